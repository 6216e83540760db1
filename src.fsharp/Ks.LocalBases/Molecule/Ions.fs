namespace Ks.LocalBases.Molecule

open System
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// What the nuclei or the pseudo-ions do to a molecule's electrons.
[<NoComparison; NoEquality>]
type internal Ions =
    {
        /// Their long-range part, as the charges that an electron sees.
        Balls: Cloud[]
        /// The rest of the local potentials, and the nonlocal ones, as matrices.
        Local: float[]
        Nonlocal: float[]
        /// The forces of those two, from the density matrix.
        Forces: float[] -> Vec3[]
    }

module internal Ions =
    /// A pseudo-ion's charge is spread with this exponent, which leaves a remainder that ends within 5 bohr.
    [<Literal>]
    let private Spread = 1.0

    /// V(r) + Z erf(r)/r, from its form factor.
    let private remainder (pseudo: Pseudopotential) : EvenTable =
        let table = pseudo.ShortRange.Tabulate 60.0
        let q = Array.init table.Samples.Length (fun i -> float i * table.Step)
        let weight (i: int) (k: float) =
            table.Step
            * (k * k * table.Samples[i] - 4.0 * Math.PI * pseudo.Charge * (1.0 - exp (-0.25 * k * k / Spread)))
            / (2.0 * Math.PI * Math.PI)
        { Step = 0.01; Samples = Bessel.transform 0 q (Array.mapi weight q) 0.01 810 }

    let create (engines: Engines) (problem: Problem) (perSpecies: Shell[][]) (shells: Placed[], n: int) : Ions =
        let atoms, softened =
            problem.Structure.Atoms, problem.Species |> Array.filter (fun species -> not species.Pseudo.IsBare)
        for species in softened |> Array.filter _.Pseudo.Core.IsSome do
            Input.reject
                Keys.Model.pseudo
                $"The pseudopotential of {species.Name} has a model core, which molecules in Gaussians lack."
                "Use gth-pbe, or give the molecule a cell."
        let ball (atom: int) (own: Atom) =
            Hermite.ball
                own.Position
                (if softened |> Array.exists (fun species -> species.Name = own.Label) then
                     Spread
                 else
                     1e20)
                -problem.Valences[atom]
        let none =
            {
                Balls = Array.mapi ball atoms
                Local = Array.zeroCreate (n * n)
                Nonlocal = Array.zeroCreate (n * n)
                Forces = fun _ -> Array.create atoms.Length Vec3.Zero
            }
        if softened.Length = 0 then
            none
        else
            let batchesOf (species: Species) =
                let table = remainder species.Pseudo
                let fold (batch: Batch) =
                    { batch with
                        Weights =
                            Array.map2
                                (fun point weight ->
                                    weight * EvenTable.value table (Vec3.norm (point - atoms[batch.Owner].Position)))
                                batch.Points
                                batch.Weights
                    }
                species.Members
                |> Array.collect (fun atom -> AtomGrid.around atom atoms[atom].Position (80, 20) 8.0)
                |> Array.map fold
            let integrand, sites, gamma =
                Quadratures.potential (Array.collect batchesOf softened),
                LatticeSums.sites engines problem None perSpecies None,
                [| Vec3.Zero |]
            let pattern = sites.Partners.Tiles.Entries
            let nonlocal =
                SparseMatrix.onPattern pattern (engines.Run(fun engine -> (LatticeSums.nonlocal engine sites gamma)[0]))
            let forces (density: float[]) =
                let onPattern =
                    Array.map2 (fun row column -> density[row * n + column]) pattern.Rows (Pattern.columns pattern)
                LatticeSums.nonlocalDerivatives
                    engines
                    sites
                    gamma
                    [| PairMatrix.ofValues sites.Partners (Block.over false onPattern.Length 1 onPattern) |]
                |> fst
                |> Array.map2
                    (+)
                    (Quadratures.forces
                        engines
                        (shells, n)
                        integrand
                        ([| density |], 1.0)
                        (atoms.Length, fun _ _ _ -> ()))
            { none with
                Local = (snd (Quadratures.integrate engines (shells, n) integrand [| none.Local |]))[0]
                Nonlocal = (SparseMatrix.toDense false nonlocal).Data
                Forces = forces
            }
