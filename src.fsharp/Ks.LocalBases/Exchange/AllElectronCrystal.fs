/// A crystal in Gaussians with all its electrons. Its electrostatics are range-separated integrals, and its SCF mixes density
/// matrices.
module internal Ks.LocalBases.AllElectronCrystal

open Ks
open Ks.Numerics

/// The semilocal energy per cell of each spin's matrices, and its derivatives. The quadrature sees the torus as a molecule.
let private semilocal (scene: Scene) (problem: Problem) (angles: int) : Block<float>[][] -> float * Block<float>[][] =
    let cell, mesh, firsts = scene.Repeat.Value, scene.Mesh, Scene.firsts scene
    let n, size = Array.last firsts, Array.last firsts * Torus.count mesh
    Memory.require
        "basis.kpoints"
        "Use fewer k-points, or pseudopotentials."
        (100.0 * float size ** 2.0)
        (float size ** 2.0)
    let batches = AtomGrid.periodic scene.Workers.Threads cell problem.Structure.Atoms angles
    let reach = Array.concat scene.ShellsOf |> Array.map (Shell.radius 1e-10) |> Array.max
    let farthest =
        batches
        |> Seq.collect (fun batch -> batch.Points |> Seq.map (fun r -> Vec3.norm (r - scene.Centres[batch.Owner])))
        |> Seq.max
    let placed =
        scene.Centres
        |> Array.collect (Neighbours(Some cell, scene.Centres, reach + farthest)).Around
        |> Array.distinctBy (fun image -> image.Of, image.Translation)
        |> Array.mapi (fun index image ->
            let at, first =
                scene.Centres[image.Of] + Cell.toCartesian cell image.Translation,
                firsts[image.Of] + n * Torus.cellOf mesh image.Translation
            scene.ShellsOn image.Of
            |> Array.mapFold
                (fun next shell -> { On = index; At = at; First = next; Shell = shell }, next + shell.Size)
                first
            |> fst)
        |> Array.concat
    let tiles (action: Block<float> -> Block<float> -> unit) (strip: Block<float>) (whole: Block<float>) =
        for row, column in Array.allPairs [| 0 .. Torus.count mesh - 1 |] [| 0 .. Torus.count mesh - 1 |] do
            action
                (Block.columns (n * Torus.seenFrom mesh row column) n strip)
                (whole |> Block.rows (n * row) n |> Block.columns (n * column) n)
    let spread (matrices: Block<float>[]) =
        let whole = Block.zeros<float> false size size
        tiles Block.copyInto (Torus.ofZone mesh scene.Zone matrices) whole
        whole.Data
    let gathered (whole: float[]) =
        let strip = Torus.zeros mesh n
        tiles (fun own tile -> Dense.add 1.0 tile own) strip (Block.over false size size whole)
        Torus.toZone mesh scene.Zone 0.5 strip
    fun matrices ->
        let energy, potentials =
            Quadratures.integrate
                scene.Workers
                (placed, size)
                (Quadratures.exchangeCorrelation problem.Xc batches)
                (Array.map spread matrices)
        energy, Array.map gathered potentials

/// The basis, its guess, and the inner product of what it mixes.
let create
    (integrals: SplitIntegrals)
    (problem: Problem)
    (angles: int, dependence: float)
    : BlochBasis * Lazy<float[]> * (float[] -> float[] -> float) =
    let scene, spins = integrals.Setting, problem.Spins
    let engines, zone, firsts = scene.Workers, scene.Zone, Scene.firsts scene
    let n, dense = Array.last firsts, PairClouds.integrals scene integrals.Products
    let sparse = SparseMatrix.ofDense (Tiling.create [| n |] []).Entries
    let overlaps, core =
        Array.map sparse dense,
        [
            "kinetic", PairClouds.integrals scene (PairClouds.create scene Hermite.kinetic)
            "local", RangeSeparation.attraction integrals problem.Valences
        ]
    let roots, ewald =
        Lowdin.roots engines overlaps, (Ewald.compute scene.Repeat.Value problem.Valences scene.Centres).Energy
    let integrate =
        if problem.Xc.Parts.Length > 0 then
            semilocal scene problem angles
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
        let hartree, (xc, potentials) = RangeSeparation.coulomb integrals total, integrate matrices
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
                Array.mapi (fun k h -> { H = sparse h; S = overlaps[k]; Capacity = 2.0 / float spins * zone[k].Weight })
            )
        let outcome (_: ExchangeAnywhere option) (matrices: Matrices[][]) (entropyTerm: float) =
            let found = Lowdin.ofSolved engines roots pencils matrices
            let built = lazy (build found)
            Lowdin.pack found,
            { Observables.lacking "A crystal with all its electrons" with
                Energies = lazy (let parts, _, _ = built.Value in parts @ [ "entropy", entropyTerm ])
                Charges = lazy (let _, _, own = built.Value in Some(charges own))
                Warnings = Dependence.warnings (n - (kept |> Array.map Array.length |> Array.min))
            }
        pencils, List.sumBy snd energies - 2.0 / float spins * Array.sum (Array.map2 traced given hamiltonians), outcome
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
