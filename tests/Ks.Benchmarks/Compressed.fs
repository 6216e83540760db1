/// Whole runs of each compressed method against the plain one that a job would otherwise take, set-up and ground state included.
module internal Benchmarks.Compressed

open Ks
open Peers

let private cubes (element: string) (edge: float) = Crystals.cubes element edge Crystals.diamondSites (2, 2, 1) 0.03

let private atGamma =
    [
        "basis.kpoints", "[1, 1, 1]"
        "model.temperature", "0 K"
        "model.pseudo", "gth"
        "scf.tolerance", "1e-7 Ha"
    ]

let private perAtom (result: JobResult) = float result.Scf.Energy / float result.Scf.Structure.Labels.Length

/// A system with its keys, the key that picks the method, the plain method and the compressed ones, and the result to compare.
let private cases =
    [
        "Si₃₂, HSE06, both cutoffs 10 Ha",
        cubes "Si" 10.263,
        [ "model.xc", "hse06"; "basis.cutoff", "10 Ha"; "exchange.cutoff", "10 Ha" ],
        ("exchange.kind", "ace", [ "isdf" ]),
        ("Ha/atom", perAtom)
        "C₃₂, Hartree-Fock, DZVP",
        cubes "C" 6.74,
        [
            "model.xc", "hf"
            "basis.kind", "gaussian"
            "basis.name", "dzvp-gth"
            "basis.densityCutoff", "100 Ha"
        ],
        ("exchange.kind", "ace", [ "multigrid"; "rps" ]),
        ("Ha/atom", perAtom)
        "Si₃₂, COHSEX, 10 Ha",
        cubes "Si" 10.334,
        [
            "model.xc", "lda"
            "basis.cutoff", "10 Ha"
            "task", "gw"
            "gw.method", "cohsex"
            "gw.bands", "128"
        ],
        ("gw.screening", "dense", [ "low-rank" ]),
        ("eV in the gap", fun result -> result.Gw.Value.Gap.Value / Units.electronVolt)
    ]

/// Passes if every compressed method is the quicker.
let run () =
    printfn "| System | Plain | Seconds | Compressed | Seconds | Gain | Difference |\n|---|---|--:|---|--:|--:|--:|"
    [
        for name, structure, keys, (key, plain, methods), (unit, measure) in cases do
            let timed (method: string) =
                let job =
                    (key, method) :: atGamma @ keys
                    |> List.fold (fun job (key, value) -> Job.set key value job) (Job.ofStructure structure)
                System.GC.Collect()
                let result, seconds = Timing.measure (fun () -> Job.run job)
                (if result.Converged then measure result else nan), seconds
            let exact, slow = timed plain
            for method in methods do
                let found, quick = timed method
                printfn
                    $"| {name} | `{plain}` | %.1f{slow} | `{method}` | %.1f{quick} | %.2f{slow / quick} | {Value.scientific (abs (found - exact))} {unit} |"
                quick < slow
    ]
    |> List.forall id
    |> Programs.check "Each compressed method beats the plain one"
