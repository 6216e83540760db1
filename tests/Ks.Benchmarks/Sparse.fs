/// Selected inversion on Dirichlet grid Laplacians with the shift 1 + 0.1i.
module Benchmarks.Sparse

open System
open System.IO
open System.Numerics
open System.Text.Json
open Ks
open Ks.Numerics
open Peers

let private laplacian (shape: int list) =
    let strides = List.scan (*) 1 shape
    SparseMatrix.symmetric
        (List.last strides)
        (seq {
            for i in 0 .. List.last strides - 1 do
                i, i, 2.0 * float shape.Length
                for n, stride in Seq.zip shape strides do
                    if i / stride % n > 0 then
                        i, i - stride, -1.0
        })

let private phases (json: JsonElement) =
    [
        for phase in [ "analyse"; "factor"; "invert" ] -> json.GetProperty("seconds").GetProperty(phase).GetDouble()
    ]

let private trace (json: JsonElement) =
    Complex(json.GetProperty("trace").[0].GetDouble(), json.GetProperty("trace").[1].GetDouble())

/// Whole programs on one file. KS_BENCH_MUMPS names a MUMPS driver that takes `FILE RE IM` and prints the JSON of `ks selinv`.
let race () =
    let peer = Environment.GetEnvironmentVariable "KS_BENCH_MUMPS" |> Option.ofObj
    printfn
        "| Grid | Program | Analyse (s) | Factor | Invert | Total | Peak (MB) | Trace differs by |\n|---|---|--:|--:|--:|--:|--:|--:|"
    [
        for shape in [ [ 300; 300 ]; [ 30; 30; 30 ]; [ 1023; 1023 ] ] do
            Programs.inScratch (fun folder ->
                let show name (seconds: float list) (run: Programs.Run) difference =
                    printfn
                        "| %s | %s | %.2f | %.2f | %.2f | %.2f | %.0f | %s |"
                        (String.Join("×", shape))
                        name
                        seconds[0]
                        seconds[1]
                        seconds[2]
                        (List.sum seconds)
                        (float run.PeakBytes / 1e6)
                        difference
                MatrixFile.write (Path.Combine(folder, "a.mtx")) (laplacian shape)
                let json, run = Programs.runKs folder [] [ "selinv"; "a.mtx"; "--shift"; "1,0.1" ]
                let ours = phases json
                show "Ks" ours run ""
                let beats (program: string) =
                    let other = Programs.execute folder [] [ program; "a.mtx"; "1"; "0.1" ]
                    let result = JsonDocument.Parse(other.Output).RootElement
                    let theirs, difference = phases result, (trace json / trace result - 1.0).Magnitude
                    show "MUMPS" theirs other (Value.scientific difference)
                    difference < 1e-10 && ours[1] <= theirs[1] && 10.0 * List.sum ours <= List.sum theirs
                ours[2] <= 3.0 * ours[1]
                && run.PeakBytes < 3_000_000_000L
                && (shape.Head > 1000 || Option.forall beats peer))
    ]
    |> List.forall id

/// The seconds of factorization and inversion together, after nested dissection. As between the poles of PEXSI, the
/// memory is reused; the best of three counts.
let private timed (shape: int list) (threads: int list) =
    let matrix = laplacian shape
    let symbolic = Ordering.analyse 2 1 Ordering.nestedDissection matrix.Pattern
    let values =
        SparseMatrix.shifted matrix.Values (Complex(1.0, 0.1)) (SparseMatrix.identityOn matrix.Pattern).Values
    let once (engines: Engines) =
        GC.Collect()
        let found =
            (engines.Run(fun engine -> Inversion.tryInvert engine Threading.CancellationToken.None symbolic values))
                .Value
        found.FactorSeconds + found.InvertSeconds
    threads |> List.map (Some >> Engines.create >> List.replicate 3 >> List.map once >> List.min), symbolic

/// The exponents of time and of arithmetic in the number of points, and the gain from a second thread.
let scaling () =
    printfn
        "| Lattice | Sides | Time exponent | Work exponent | Largest (s) | Two threads gain |\n|---|---|--:|--:|--:|--:|"
    [
        for dimensions, sides, expected in
            [ 1, [ 100000; 400000; 1600000 ], 1.0; 2, [ 400; 600; 900 ], 1.5; 3, [ 28; 35; 44 ], 2.0 ] do
            let runs =
                [
                    for side in sides ->
                        timed (List.replicate dimensions side) (if side = List.last sides then [ 2; 1 ] else [ 2 ])
                ]
            let exponent (values: float list) =
                let struct (_, slope) =
                    MathNet.Numerics.Fit.Line(
                        [| for side in sides -> float dimensions * log (float side) |],
                        [| for value in values -> log value |]
                    )
                slope
            let work (symbolic: Symbolic) =
                symbolic.Supernodes
                |> Array.sumBy (fun node ->
                    pown (float (node.Width + node.Rows.Length)) 3 - pown (float node.Rows.Length) 3)
            let time, operations, largest =
                exponent [ for seconds, _ in runs -> seconds.Head ],
                exponent (List.map (snd >> work) runs),
                fst (List.last runs)
            printfn
                "| %dD | %d to %d | %.2f | %.2f | %.2f | %.2f |"
                dimensions
                sides.Head
                (List.last sides)
                time
                operations
                largest[0]
                (largest[1] / largest[0])
            time < expected + 0.2
            && abs (operations - expected) < 0.2
            && (dimensions = 1 || largest[1] > 1.6 * largest[0])
    ]
    |> List.forall id

/// A sheet of shaken graphene, of n × n rectangular cells.
let private graphene (n: int) =
    let random, edge = Random 1, 2.46 * float Units.angstrom
    let cell = Cell.ofLattice (Mat3.init (fun i j -> if i = j then [| edge; sqrt 3.0 * edge; 14.0 |][i] else 0.0))
    let flat =
        Structure.crystal
            cell
            [ for x, y in [ 0.0, 0.0; 0.5, 1.0 / 6.0; 0.5, 0.5; 0.0, 2.0 / 3.0 ] -> "C", (x, y, 0.5) ]
        |> Crystal.supercell (n, n, 1)
    let shaken (atom: Atom) =
        { atom with
            Position = atom.Position + Vec3.init (fun _ -> 0.1 * (random.NextDouble() - 0.5))
        }
    { flat with Atoms = Array.map shaken flat.Atoms }

/// A whole PEXSI solve of a complex Hermitian pencil against a real one of the same structure, on one thread.
let kpoints () =
    let firstPencil (structure: Structure) (keys: (string * string) list) (k: string) =
        let settings = [ "basis.kpoints", $"[[{k}, 1]]"; "scf.maxSteps", "1" ] @ keys
        let result =
            (Job.run (List.fold (fun job (key, value) -> Job.set key value job) (Job.ofStructure structure) settings))
                .Scf
        DensityMatrix.problem
            (result.Occupations.Head.RowSums().Sum())
            (1000.0<kelvin> * Units.boltzmann)
            result.Hamiltonians.Head
        |> DensityMatrix.withOverlap result.Overlaps.Head
        |> DensityMatrix.withThreads 1
    // The number of trial Fermi energies depends on the spectrum, so the timed solves start from a first one's. The best counts.
    let seconds (problem: DensityProblem) =
        let warm = (DensityMatrix.solve (Pexsi.solver Pexsi.defaults) problem).NextSolver
        List.init 4 (fun _ -> Timing.measure (fun () -> (DensityMatrix.solve warm problem).Density.Order))
        |> List.minBy snd
    printfn "| System | Order | Γ (s) | A k-point (s) | Ratio |\n|---|--:|--:|--:|--:|"
    [
        for name, structure, keys in
            [
                "Graphene, 256 atoms, single ζ",
                graphene 8,
                [
                    "basis.kind", "nao"
                    "basis.name", "sz"
                    "basis.radius", "4.5 bohr"
                    "basis.densityCutoff", "40 Ha"
                    "model.xc", "lda"
                ]
                "Copper wire, 256 atoms, tight binding",
                Crystal.supercell (2, 2, 64) (Crystal.fcc "Cu" 6.8<bohr>),
                [ "basis.kind", "tightbinding" ]
            ] do
            let problems =
                List.map (firstPencil structure (("solver.kind", "diagonalize") :: keys)) [ "0, 0, 0"; "0.3, 0.2, 0" ]
            let orders, times = List.unzip (List.map seconds problems)
            printfn "| %s | %d | %.2f | %.2f | %.2f |" name orders.Head times[0] times[1] (times[1] / times[0])
            times[1] <= 2.5 * times[0]
    ]
    |> List.forall id
