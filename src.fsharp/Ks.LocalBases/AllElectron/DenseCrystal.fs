namespace Ks.LocalBases.AllElectron

open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// The outcome of a step: the density matrices by spin and k-point, the energy-density matrix of both spins, and the forces of the terms
/// that do not depend on the electrons.
[<NoComparison; NoEquality>]
type internal DenseState =
    {
        Matrices: Lazy<Block<float>[][]>
        EnergyDensity: Lazy<Block<float>[]>
        OtherForces: Lazy<Vec3[]>
    }

/// The operators of a crystal as dense matrices at each k-point.
[<NoComparison; NoEquality>]
type internal DenseIntegrals =
    {
        Metric: Block<float>[]
        /// The named parts that do not depend on the electrons.
        Core: (string * Block<float>[]) list
        /// The potential of both spins' density matrix, without its mean.
        Hartree: Block<float>[] -> Block<float>[]
        /// The energy of each spin's matrices, and its derivatives.
        Semilocal: Lazy<Block<float>[][] -> float * Block<float>[][]>
        Findings: DenseState -> Finding list
    }

/// A crystal without a density on a grid, whose SCF mixes density matrices.
module internal DenseCrystal =
    let private traced (zone: KPoint[]) (a: Block<float>[]) (b: Block<float>[]) : float =
        Array.sum (Array.map3 (fun (k: KPoint) x y -> k.Weight * Dense.trace x y) zone a b)

    let private summed (parts: Block<float>[] list) : Block<float>[] =
        let sums = Array.map Block.copy parts.Head
        for part in parts.Tail do
            Array.iter2 (Dense.add 1.0) part sums
        sums

    /// States and operators are matrices by spin and k-point. Exact exchange is added to the SCF.
    let terms
        (subject: string)
        (geometry: ExchangeGeometry, problem: Problem)
        (integrals: DenseIntegrals)
        : Term<Block<float>[][], Block<float>[][]> list =
        let traced = traced geometry.Zone
        let ofMatrices (name: string) (evaluate: Block<float>[][] -> float * Block<float>[][]) =
            let at (matrices: Block<float>[][]) =
                let energy, potentials = evaluate matrices
                { Contribution.zero with
                    Energy = lazy energy
                    Operator = lazy [ potentials ]
                    Offset = lazy (energy - problem.Spin.Capacity * Array.sum (Array.map2 traced matrices potentials))
                }
            Some [ Term.create name at ]
        let ofTotal (name: string) (share: float) (potential: Block<float>[] -> Block<float>[]) =
            ofMatrices name (fun matrices ->
                let total = summed [ matrices[0]; Array.last matrices ]
                let v = potential total
                share * traced total v, Array.create matrices.Length v)
        Term.discretize subject geometry.Engines problem (fun term ->
            match term.TermKind with
            | TermKind.Kinetic
            | TermKind.Local ->
                ofTotal term.Title 1.0 (fun _ -> snd (integrals.Core |> List.find (fst >> (=) term.Title)))
            | TermKind.Hartree when not problem.IsIsolated -> ofTotal term.Title 0.5 integrals.Hartree
            | TermKind.Hartree ->
                Input.reject
                    Keys.Boundary.kind
                    $"{subject} is periodic."
                    "Leave the cell out, or use pseudopotentials."
            | TermKind.ExchangeCorrelation when problem.Xc.Parts.Length = 0 ->
                Some [ Term.create term.Title (fun _ -> Contribution.zero) ]
            | TermKind.ExchangeCorrelation -> ofMatrices term.Title integrals.Semilocal.Value
            | TermKind.IonIon ->
                let sum = Ewald.compute geometry.Repeat.Value problem.Valences geometry.Centres
                Some
                    [
                        Term.create term.Title (fun _ ->
                            Contribution.constant (lazy (sum.Energy, sum.Forces, sum.Virial)))
                    ]
            | TermKind.Nonlocal
            | TermKind.ExactExchange -> Some []
            | _ -> None)

    /// The basis, its guess, and the inner product of what it mixes. `subject` names it in refusals.
    let create
        (subject: string)
        (geometry: ExchangeGeometry, problem: Problem)
        (dependence: float)
        (integrals: DenseIntegrals)
        : BlochBasis * Lazy<float[]> * (float[] -> float[] -> float) =
        let engines, zone, firsts, spins =
            geometry.Engines, geometry.Zone, ExchangeGeometry.firsts geometry, problem.Spin.Channels
        let n, dense = Array.last firsts, integrals.Metric
        let sparse = SparseMatrix.ofDense (Tiling.create [| n |] []).Entries
        let overlaps = Array.map sparse dense
        let roots, all, traced = Lowdin.roots engines overlaps, terms subject (geometry, problem) integrals, traced zone
        let raised (orthonormal: Block<float>[]) =
            Lowdin.transform engines roots.Lowering orthonormal |> Array.chunkBySize zone.Length
        let charges (matrices: Block<float>[][]) =
            Array.pairwise firsts
            |> Array.mapi (fun atom (first, stop) ->
                let own = Array.map (Block.columns first (stop - first))
                problem.Valences[atom]
                - traced (own matrices[0]) (own dense)
                - traced (own (Array.last matrices)) (own dense))
            |> Array.map Array.singleton
            |> Symmetry.symmetrizeOnAtoms geometry.Repeat.Value geometry.Group (fun _ -> id)
            |> Array.concat
        let kept = engines.Map(zone.Length, fun engine k -> Dependence.independent engine dependence overlaps[k])
        let assemble (input: float[]) =
            let parts, offset = Term.hamiltonian (Term.at (raised (Lowdin.unpack roots spins (input, 0))) all)
            let pencils =
                Array.init spins (fun spin -> summed [ for part in parts -> part[spin] ])
                |> Array.map (
                    Array.mapi (fun k h ->
                        { H = sparse h; S = overlaps[k]; Capacity = problem.Spin.Capacity * zone[k].Weight })
                )
            let outcome (_: ExchangeAnywhere option) (matrices: Matrices[][]) (entropyTerm: float) =
                let found = Lowdin.ofSolved engines roots pencils matrices
                let built = lazy (raised found)
                let parts = lazy (Term.at built.Value all)
                let weighted (k: int) =
                    let ofSpin (own: Matrices[]) =
                        SparseMatrix.toDense dense[k].IsComplex { overlaps[k] with Values = own[k].EnergyDensity }
                    Block.times (1.0 / zone[k].Weight) (Dense.total (Array.map ofSpin matrices))
                let state =
                    {
                        Matrices = built
                        EnergyDensity = lazy (Array.init zone.Length weighted)
                        OtherForces = lazy (Term.forces problem.Valences.Length parts.Value)
                    }
                Lowdin.pack found,
                { Results.empty subject with
                    Energies = lazy (Term.energies entropyTerm parts.Value)
                    Warnings = lazy (Dependence.warnings (n - (kept |> Array.map Array.length |> Array.min)))
                }
                |> Results.add (
                    Finding.deferred Features.charges (lazy (charges built.Value)) :: integrals.Findings state
                )
            pencils, offset, outcome
        let guess () =
            MoleculeScf.freeAtoms engines problem geometry.ShellsOf (firsts, n)
            |> Array.collect (fun atoms -> dense |> Array.map (fun like -> Block.asKind like.IsComplex atoms))
            |> Lowdin.transform engines roots.Raising
            |> Lowdin.pack
        {
            System = problem
            Engines = engines
            Points = zone
            Overlaps = overlaps
            Kept = kept
            Assemble = assemble
            Screening = fun _ _ _ -> id
        },
        lazy (guess ()),
        Lowdin.inner roots (spins, zone) 0
