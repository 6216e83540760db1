namespace Ks

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// Makes energy terms, for `Model.withTerm` and `ModelProblem.create`. Their functions must be safe to call from several threads. Ks
/// presumes no symmetry of a term, but for `ofDensity` and those that pass through `symmetric`.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module EnergyTerm =
    let private codeOf (name: string) : UserCode = UserCode(Keys.Model.table, "term", name)

    let private create (name: string) (kind: TermContext -> TermKind) : EnergyTerm =
        let resolve (context: TermContext) =
            let made = kind context
            { ModelTerm.create name Keys.Model.table made with
                IsTranslationInvariant = false
                HasStress = made.IsOfGeometry || made.IsOfOccupations
                HasResponse = false
                IsOwn = true
            }
        { Called = name; NeedsAxes = true; Resolve = resolve }

    /// Promises that a term stays the same when the whole system is moved or rotated. Symmetry then reduces the k-points, and the term has a
    /// stress, which comes from differences of its energy.
    let symmetric (term: EnergyTerm) : EnergyTerm =
        let promise (made: ModelTerm) =
            { made with
                IsTranslationInvariant = true
                HasStress = true
                HasResponse = made.TermKind.IsOfGeometry
            }
        { term with Resolve = term.Resolve >> promise }

    let private pointwise (name: string) (perVolume: Vec3 -> float -> float * float) : EnergyTerm =
        let code = codeOf name
        let guarded (r: Vec3) (density: float) =
            let energy, slope = code.Call(fun () -> perVolume r density)
            if not (Double.IsFinite(energy + slope)) then
                code.Reject(
                    $"gave {energy} with the derivative {slope}, for a density of %.3g{density} at (%.3g{r.X}, %.3g{r.Y}, %.3g{r.Z}).",
                    "Return finite numbers."
                )
            energy, slope
        create name (fun _ -> TermKind.OfDensity guarded)

    /// ∫ e(ρ), from a function that gives e and ∂e/∂ρ in Hartree atomic units. It is called only for positive ρ.
    let ofDensity (name: string) (energy: float -> float * float) : EnergyTerm =
        symmetric (pointwise name (fun _ density -> if density > 0.0 then energy density else 0.0, 0.0))

    /// ∫ V ρ, for the potential energy V of an electron at Cartesian positions within the cell, or around a molecule.
    let ofPotential (name: string) (potential: float<bohr> * float<bohr> * float<bohr> -> float<hartree>) : EnergyTerm =
        pointwise name (fun r density ->
            let value = float (potential (r.X * 1.0<bohr>, r.Y * 1.0<bohr>, r.Z * 1.0<bohr>))
            value * density, value)

    /// A term of the atoms alone: from a structure, the energy and the force on each atom, one row each. Its stress comes from differences
    /// of the energy. Every basis takes it.
    let ofGeometry (name: string) (compute: Structure -> float<hartree> * Matrix<float>) : EnergyTerm =
        let code = codeOf name
        create name (fun context ->
            TermKind.OfGeometry(fun _ given ->
                let structure = context.AsMeant given
                let energy, forces = Structure.energyAndForces code compute structure
                let deformed (by: Mat3) = fst (Structure.energyAndForces code compute (Structure.deform by structure))
                energy, forces, lazy (ModelTerm.virialByDifferences deformed)))

    /// A term of the whole density: from a grid and each spin's density on it, the energy and each spin's potential δE/δρ. Without spin
    /// there is one density, the total. The term must not depend on where the atoms are, as it adds no forces of its own.
    let ofSpinDensities
        (name: string)
        (compute: FourierGrid -> float[,,] list -> float<hartree> * float[,,] list)
        : EnergyTerm =
        let code = codeOf name
        let guarded (grid: FourierGrid) (densities: float[][]) =
            let energy, potentials =
                code.Call(fun () -> compute grid [ for density in densities -> Interchange.toGrid grid.Sizes density ])
            code.RequireFinite("energy", [| float energy |])
            code.RequireShape("a list of potentials", [ potentials.Length ], [ densities.Length ])
            float energy,
            [| for potential in potentials -> Interchange.ofUserGrid code "potential" grid.Sizes potential |]
        create name (fun _ -> TermKind.OfSpinDensities guarded)

    /// ½ ∫∫ (ρ - b) v (ρ - b), from the Fourier transform of v as a function of |G|² and a background b at Cartesian positions. Coulomb's
    /// is 4π/G², and 0 at G = 0.
    let ofInteraction
        (name: string)
        (kernel: float -> float)
        (background: float<bohr> * float<bohr> * float<bohr> -> float)
        : EnergyTerm =
        let sampled = Runtime.CompilerServices.ConditionalWeakTable<FourierGrid, float[,,]>()
        ofSpinDensities name (fun grid densities ->
            let n1, n2, n3 = grid.Shape
            let ions =
                sampled.GetValue(
                    grid,
                    fun _ -> Array3D.init n1 n2 n3 (fun i j l -> background (grid.Position(i, j, l)))
                )
            let charge =
                ions
                |> Array3D.mapi (fun i j l b -> List.sumBy (fun (spin: float[,,]) -> spin[i, j, l]) densities - b)
            let potential = grid.Filter(kernel, charge)
            0.5<hartree>
            * grid.VolumeElement
            * Vectors.inner (Interchange.ofGrid charge) (Interchange.ofGrid potential),
            [ for _ in densities -> potential ])

    /// A sum over atomic shells and spins, in plane waves: from one spin's occupation matrix n of one shell, the energy and ∂E/∂n. Shells are
    /// named as in `Hubbard.create`, and their orbitals are orthogonalized.
    let ofOccupations
        (name: string)
        (shells: string seq)
        (compute: Matrix<float> -> float<hartree> * Matrix<float>)
        : EnergyTerm =
        let code, named = codeOf name, [ for shell in shells -> shell, () ]
        let functional (size: int) (n: float[]) =
            let energy, slope = code.Call(fun () -> compute (CreateMatrix.DenseOfRowArrays(Array.splitInto size n)))
            code.RequireShape("a derivative", [ slope.RowCount; slope.ColumnCount ], [ size; size ])
            let numbers = (0.5 * (slope + slope.Transpose())).ToRowMajorArray()
            code.RequireFinite("energy or derivative", Array.append [| float energy |] numbers)
            float energy, numbers
        create name (fun context ->
            // The SCF's error weighs the matrices as a U of 5 eV would.
            let found =
                AtomicShells.select Keys.Hubbard.energies.At named (fun () size -> functional size, 0.2) context
            if found.Length = 0 then
                code.Reject("names no shell of this structure.", "Name one, as in Ni-3d.")
            TermKind.OfOccupations
                {
                    OccupiedShells = Array.map snd found
                    IsOrthogonalized = true
                    Describe = fun _ -> [], []
                })

    /// Σ f ⟨ψ|V|ψ⟩ in plane waves: from the waves of a k-point and a spin, counted from 0, the product of V with columns of coefficients. V must be
    /// Hermitian and unchanged by time reversal, which Ks checks, and must not depend on where the atoms are.
    let ofOrbitals (name: string) (operator: FourierGrid -> int -> Matrix<Complex> -> Matrix<Complex>) : EnergyTerm =
        let code = codeOf name
        let guarded (waves: FourierGrid) (spin: int) =
            let apply = code.Call(fun () -> operator waves spin)
            fun (vectors: Block<float>) ->
                code.Call(fun () -> apply (Interchange.toMatrix vectors))
                |> Interchange.ofUser code "product" (vectors.Rows, vectors.Columns)
        let verified (waves: FourierGrid) (spin: int) =
            let apply, random = guarded waves spin, Random 1
            let x =
                CreateMatrix.Dense(
                    waves.Count,
                    2,
                    fun _ _ -> Complex(random.NextDouble() - 0.5, random.NextDouble() - 0.5)
                )
            let times (action: Block<float> -> Block<float>) = Interchange.ofMatrix >> action >> Interchange.toMatrix
            let image = times apply x
            let overlaps, slack = x.ConjugateTransposeThisAndMultiply image, 1e-9 * image.FrobeniusNorm()
            if (overlaps - overlaps.ConjugateTranspose()).FrobeniusNorm() > slack * x.FrobeniusNorm() then
                code.Reject("has an operator that is not Hermitian.", "Add its adjoint.")
            if ((times (guarded waves.Reversed spin) (x.Conjugate())).Conjugate() - image).FrobeniusNorm() > slack then
                code.Reject(
                    "has an operator that time reversal changes.",
                    "Ks pairs k with -k, so make it real in space."
                )
            apply
        create name (fun _ -> TermKind.OfOrbitals verified)
