namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A map from a structure to its energy and forces. Whatever moves atoms takes one of these.
[<NoComparison; ReferenceEquality>]
type ForceProvider =
    internal
        {
            Provide: Structure -> ForceResult
            /// False if something outside may hold the atoms, so that their momentum is not conserved.
            IsUniform: bool
        }

/// The energy and forces of one structure.
and [<NoComparison; ReferenceEquality>] ForceResult =
    internal
        {
            TotalEnergy: float
            AtomForces: Vec3[]
            StressTensor: Lazy<Mat3>
            IsTrusted: bool
            /// The run behind it, if there was one.
            Ground: ScfResult option
            /// The change of the energy when one atom goes elsewhere, if that is cheaper than a new result.
            Probe: (int -> Vec3 -> float) option
            Next: ForceProvider
        }

    /// The free energy.
    member this.Energy: float<hartree> = this.TotalEnergy * 1.0<hartree>

    /// The force on each atom, one row each, in hartree/bohr.
    member this.Forces: Matrix<float> =
        Matrix<float>.Build.Dense(this.AtomForces.Length, 3, fun i j -> this.AtomForces[i][j])

    /// (1/V) ∂E/∂ε, computed on first use, if the provider has it.
    member this.Stress: Matrix<float> = Matrix<float>.Build.Dense(3, 3, fun i j -> this.StressTensor.Value[i][j])

    /// The SCF that gave this result, if one did.
    member this.Scf: ScfResult option = this.Ground

    /// False if the SCF did not converge.
    member this.Converged: bool = this.IsTrusted

    /// The same provider, warm-started from this result.
    member this.Successor: ForceProvider = this.Next

/// Makes and uses force providers.
[<RequireQualifiedAccess>]
module ForceProvider =
    let internal result (energy: float) (forces: Vec3[]) (next: ForceProvider) : ForceResult =
        {
            TotalEnergy = energy
            AtomForces = forces
            StressTensor =
                lazy (Input.reject Keys.Relax.cell "This force provider has no stress." "Keep the cell fixed.")
            IsTrusted = true
            Ground = None
            Probe = None
            Next = next
        }

    /// A provider of your own: from a structure, its energy and the force on each atom, one row each.
    let rec ofFunction (compute: Structure -> float<hartree> * Matrix<float>) : ForceProvider =
        let provide (structure: Structure) =
            let code = UserCode(Subject "forces", "force provider", "ofFunction")
            let energy, forces = Structure.energyAndForces code compute structure
            result energy forces (ofFunction compute)
        { Provide = provide; IsUniform = false }

    /// Atoms that do not meet, each in a field that gives its energy and force.
    let rec internal ofField (field: Vec3 -> struct (float * Vec3)) : ForceProvider =
        let provide (structure: Structure) =
            let parts, energyOf =
                structure.Atoms |> Array.map (fun atom -> field atom.Position),
                fun (struct (energy: float, _: Vec3)) -> energy
            { result
                  (Array.sumBy energyOf parts)
                  (parts |> Array.map (fun (struct (_, force)) -> force))
                  (ofField field) with
                Probe = Some(fun atom r -> energyOf (field r) - energyOf parts[atom])
            }
        { Provide = provide; IsUniform = false }

    /// A finished run as later ones use it. The bonding is what it added to the atoms' own densities.
    [<NoComparison; NoEquality>]
    type private Past =
        {
            Coordinates: float[]
            Box: Cell
            Bonding: float[]
            /// The Miller indices of the bonding, in a basis that can carry it to another cell.
            Frequencies: int[] option
            WarmStarts: Finding list
            FirstError: float
        }

    /// The weights, with sum 1, that best make the new positions from the earlier ones (Alfè, Comput. Phys. Commun. 118, 31). Along
    /// a trajectory they extrapolate a polynomial. Fewer runs are used where all would magnify their errors too much.
    let rec private weights (target: float[]) (earlier: float[] list) : float list =
        match earlier with
        | last :: (_ :: _ as older) ->
            let apart = CreateMatrix.DenseOfColumnArrays [ for own in older -> Vectors.sum 1.0 own -1.0 last ]
            let normal = apart.TransposeThisAndMultiply apart
            let shares =
                (normal + (1e-12 * normal.Trace() + 1e-20) * CreateMatrix.DenseIdentity older.Length)
                    .Solve(apart.TransposeThisAndMultiply(CreateVector.Dense(Vectors.sum 1.0 target -1.0 last)))
            if shares.L1Norm() < 14.0 then
                (1.0 - shares.Sum()) :: List.ofSeq shares
            else
                weights target (List.take older.Length earlier)
        | _ -> [ for _ in earlier -> 1.0 ]

    /// The positions and the cell. The square of its size is there so that a scan of volumes extrapolates a parabola.
    let private coordinatesOf (box: Cell) (structure: Structure) : float[] =
        [|
            yield! Vec3.flatten (structure.Atoms |> Array.map _.Position)
            yield! Vec3.flatten (Mat3.rows box.Lattice)
            0.1 * float box.Volume ** (2.0 / 3.0)
        |]

    /// The bonding of an earlier run in a discretization whose densities have this length. It is strained with the cell.
    let private bondingIn (basis: Discretization) (length: int) (past: Past) : float[] option =
        match past.Frequencies, basis.Portable with
        | _ when past.Box = basis.Box -> Some past.Bonding |> Option.filter (fun bonding -> bonding.Length = length)
        | Some known, Some portable when past.Bonding.Length > 0 ->
            let density, parts = Variables.split basis.Variables past.Bonding
            let wanted = portable.Frequencies.Value, Array.zeroCreate (length - List.sumBy Array.length parts)
            Some(Variables.join (Restart.carried (known, density) (past.Box.Volume / basis.Box.Volume) wanted) parts)
        | _ -> None

    /// A run's result, and the provider that starts from it and up to three runs before it.
    let rec private finished
        (options: ScfOptions)
        (before: Past list)
        (atomic: float[])
        (found: ScfResult)
        : ForceResult =
        let last = found.Last.Evaluation
        let forces = Results.get Keys.Basis.kind Features.forces last.Results
        let past =
            {
                Coordinates = coordinatesOf found.Last.Basis.Box found.Structure
                Box = found.Last.Basis.Box
                Frequencies = found.Last.Basis.Portable |> Option.map _.Frequencies.Value
                Bonding = if found.Last.Basis.MixesDensity then Vectors.sum -1.0 atomic 1.0 last.Output else [||]
                WarmStarts = Finding.warmStarts last.Results.Findings
                FirstError = found.History.Head.Residual
            }
        { result (float found.Energy) forces.OnAtoms (warmed options found.Last.Basis (past :: List.truncate 3 before)) with
            StressTensor = lazy (Results.get Keys.Output.stress Features.stress last.Results)
            IsTrusted = found.Converged
            Ground = Some found
        }

    and private warmed (options: ScfOptions) (basis: Discretization) (history: Past list) : ForceProvider =
        let provide (structure: Structure) =
            if structure.Labels <> basis.Problem.Structure.Labels then
                Input.reject
                    Keys.Structure.atoms
                    "The atoms are not those that the force provider was made for."
                    "Keep their labels and order."
            // A molecule keeps its box, or the energy would change with the box's size.
            let cell = defaultArg structure.Periodic basis.Box
            let known = if cell = basis.Box || basis.Portable.IsSome then history else List.truncate 1 history
            let shares =
                Seq.zip (weights (coordinatesOf cell structure) (known |> List.map _.Coordinates)) known
                |> List.ofSeq
            let moved =
                basis.Moved
                    [ for share, past in shares -> share, past.WarmStarts ]
                    { structure with Periodic = Some cell }
            let atomic = moved.Guess.Value
            let usable =
                [
                    for share, past in shares do
                        for bonding in Option.toList (bondingIn moved atomic.Length past) -> share, bonding
                ]
            let start = usable |> List.fold (fun sum (share, bonding) -> Vectors.sum share bonding 1.0 sum) atomic
            let expected =
                if usable.Length > 1 then
                    Some(max options.Tolerance (0.3 * history.Head.FirstError))
                else
                    None
            let last = (Scf.run { options with Expected = expected } { moved with Guess = lazy start }).Last
            // The SCF may have gone on in another spin state, whose densities differ in kind.
            let reference =
                if last.Basis.Problem.FoundState = moved.Problem.FoundState then
                    atomic
                else
                    last.Basis.Guess.Value
            let own = { last.Basis with Problem = { last.Basis.Problem with Structure = structure } }
            finished options (if usable.IsEmpty then [] else history) reference { Last = { last with Basis = own } }
        { Provide = provide; IsUniform = basis.Problem.IsHomogeneous }

    /// Runs an SCF for each structure, with the model and the settings of a discretization. Densities, and orbitals in plane
    /// waves, are extrapolated from the last runs.
    let ofScf (options: ScfOptions) (basis: Discretization) : ForceProvider = warmed options basis []

    /// The provider that starts from a finished run, and gives that run again for its own structure.
    let internal ofResult (options: ScfOptions) (found: ScfResult) : ForceProvider =
        let own = finished options [] found.Last.Basis.Guess.Value found
        { own.Next with
            Provide = fun structure -> if structure = found.Structure then own else own.Next.Provide structure
        }

    /// The change of the energy of a structure when one atom goes elsewhere. It is NaN if an SCF fails.
    let internal probe (structure: Structure) (found: ForceResult) : int -> Vec3 -> float =
        let anew (atom: int) (position: Vec3) =
            let other =
                found.Next.Provide
                    { structure with
                        Atoms = Array.updateAt atom { structure.Atoms[atom] with Position = position } structure.Atoms
                    }
            if other.IsTrusted then other.TotalEnergy - found.TotalEnergy else nan
        defaultArg found.Probe anew

    /// The energy and forces of a structure.
    let evaluate (structure: Structure) (provider: ForceProvider) : ForceResult = provider.Provide structure

    /// -∂E/∂R of one atom by central differences over 0.01 bohr, which err by 2e-5 of the energy's third derivative.
    let internal slope (atom: int) (structure: Structure) (provider: ForceProvider) : Vec3 =
        let step = 0.01
        let energy (axis: int) (distance: float) =
            let shift, own = Vec3.init (fun i -> if i = axis then distance else 0.0), structure.Atoms[atom]
            let result =
                provider.Provide
                    { structure with
                        Atoms = Array.updateAt atom { own with Position = own.Position + shift } structure.Atoms
                    }
            if result.IsTrusted then result.TotalEnergy else nan
        Vec3.init (fun axis -> (energy axis -step - energy axis step) / (2.0 * step))

    /// The force that a provider leaves out on one atom, counted from 0: the central difference of its energy, minus its
    /// force. For a basis that follows the atoms this is the Pulay force. It is NaN if an SCF does not converge.
    let pulay (atom: int) (structure: Structure) (provider: ForceProvider) : Vector<float> =
        if atom < 0 || atom >= structure.Atoms.Length then
            Input.reject (Subject "atom") $"There is no atom {atom}." $"Count from 0 to {structure.Atoms.Length - 1}."
        let centre = provider.Provide structure
        CreateVector.Dense(Vec3.toArray (slope atom structure centre.Next - centre.AtomForces[atom]))
