namespace Ks.LocalBases

open Ks
open Ks.Numerics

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
    }

/// A crystal without a density on a grid, whose SCF mixes density matrices.
module internal DenseCrystal =
    /// The basis, its guess, and the inner product of what it mixes. `subject` names it in refusals.
    let create
        (subject: string)
        (scene: Scene, problem: Problem)
        (dependence: float)
        (integrals: DenseIntegrals)
        : BlochBasis * Lazy<float[]> * (float[] -> float[] -> float) =
        let engines, zone, firsts, spins = scene.Workers, scene.Zone, Scene.firsts scene, problem.Spins
        let n, dense, core = Array.last firsts, integrals.Metric, integrals.Core
        let sparse = SparseMatrix.ofDense (Tiling.create [| n |] []).Entries
        let overlaps = Array.map sparse dense
        let roots, ewald =
            Lowdin.roots engines overlaps, (Ewald.compute scene.Repeat.Value problem.Valences scene.Centres).Energy
        let integrate =
            if problem.Xc.Parts.Length > 0 then
                integrals.Semilocal.Value
            else
                fun matrices -> 0.0, matrices |> Array.map (fun _ -> [||])
        let traced (a: Block<float>[]) (b: Block<float>[]) =
            Array.sum (Array.map3 (fun (k: KPoint) x y -> k.Weight * Dense.trace x y) zone a b)
        let summed (parts: Block<float>[] list) =
            let sums = Array.map Block.copy parts.Head
            for part in parts.Tail |> List.filter (Array.isEmpty >> not) do
                Array.iter2 (Dense.add 1.0) part sums
            sums
        // The named energies, each spin's Hamiltonians, and both spins' density matrices together.
        let build (orthonormal: Block<float>[]) =
            let matrices = Lowdin.transform engines roots.Lowering orthonormal |> Array.chunkBySize zone.Length
            let total = summed [ matrices[0]; Array.last matrices ]
            let hartree, (xc, potentials) = integrals.Hartree total, integrate matrices
            [ for name, part in core -> name, traced total part ]
            @ [ "hartree", 0.5 * traced total hartree; "xc", xc; "ewald", ewald ],
            potentials |> Array.map (fun own -> summed (hartree :: own :: List.map snd core)),
            matrices
        let charges (matrices: Block<float>[][]) =
            Array.pairwise firsts
            |> Array.mapi (fun atom (first, stop) ->
                let own = Array.map (Block.columns first (stop - first))
                problem.Valences[atom]
                - traced (own matrices[0]) (own dense)
                - traced (own (Array.last matrices)) (own dense))
        let kept = engines.Map(zone.Length, fun engine k -> Dependence.independent engine dependence overlaps[k])
        let assemble (input: float[]) =
            let energies, hamiltonians, given = build (Lowdin.unpack roots spins (input, 0))
            let pencils =
                hamiltonians
                |> Array.map (
                    Array.mapi (fun k h ->
                        { H = sparse h; S = overlaps[k]; Capacity = 2.0 / float spins * zone[k].Weight })
                )
            let outcome (_: ExchangeAnywhere option) (matrices: Matrices[][]) (entropyTerm: float) =
                let found = Lowdin.ofSolved engines roots pencils matrices
                let built = lazy (build found)
                Lowdin.pack found,
                { Observables.lacking subject with
                    Energies = lazy (let parts, _, _ = built.Value in parts @ [ "entropy", entropyTerm ])
                    Charges = lazy (let _, _, own = built.Value in Some(charges own))
                    Warnings = Dependence.warnings (n - (kept |> Array.map Array.length |> Array.min))
                }
            pencils,
            List.sumBy snd energies - 2.0 / float spins * Array.sum (Array.map2 traced given hamiltonians),
            outcome
        let guess () =
            MoleculeScf.freeAtoms engines problem scene.ShellsOf (firsts, n)
            |> Array.collect (fun atoms -> dense |> Array.map (fun like -> Block.asKind like.IsComplex atoms))
            |> Lowdin.transform engines roots.Raising
            |> Lowdin.pack
        {
            System = problem
            Means = engines
            Points = zone
            Overlaps = overlaps
            Kept = kept
            Assemble = assemble
            Screening = fun _ _ _ -> id
        },
        lazy (guess ()),
        Lowdin.inner roots (spins, zone) 0
