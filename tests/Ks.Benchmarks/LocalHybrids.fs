/// Time, memory and error of every strategy of exchange in local bases.
module internal Benchmarks.LocalHybrids

open System
open MathNet.Numerics
open Ks
open Ks.LocalBases.Exchange
open Ks.Numerics
open Ks.PlaneWaves
open Peers
open Peers.ExchangeCases

/// Prints the set-up, the best of some later builds, what the strategy holds, and its error. Returns the seconds of both, and the energy.
/// The systems take turns, so that a slow spell of the machine does not pass for growth.
let private measureAll
    (options: AtomicOrbitalOptions)
    (systems: ((Structure * Filled[]) * float option) list)
    (kind: ExchangeOptions)
    =
    let prepare ((structure: Structure, filled: Filled[]), _) =
        let before = GC.GetTotalMemory true
        let own, preparing = Timing.measure (fun () -> strategy options kind (model Xc.hartreeFock structure))
        let build () = Timing.measure (fun () -> energy own filled)
        let _, first = build ()
        build, (preparing, first, float (GC.GetTotalMemory true - before) / 1e6)
    let builds, costs = List.unzip (List.map prepare systems)
    let rounds = if costs |> List.forall (fun (_, first, _) -> first < 5.0) then 5 else 2
    let best =
        List.init rounds (fun _ -> List.map (fun build -> build ()) builds)
        |> List.transpose
        |> List.map (List.minBy snd)
    [
        for ((structure, _), exact), (preparing, first, held), (found, building) in List.zip3 systems costs best do
            let atoms, setup = float structure.Atoms.Length, preparing + max 0.0 (first - building)
            let error = exact |> Option.fold (fun _ known -> $"%.1e{(found - known) / atoms}") ""
            printfn $"| `{kind.Strategy.Name}` | {atoms} | %.1f{setup} | %.3f{building} | %.0f{held} | {error} |"
            setup, building, found
    ]

let private measure options system exact kind = List.exactlyOne (measureAll options [ system, exact ] kind)

/// The whole matrix by FFT, from 64 of its columns.
let private oracle (options: AtomicOrbitalOptions) (structure: Structure, filled: Filled[]) =
    let engines, problem = Engines.create None, Problem.ofModel (model Xc.hartreeFock structure)
    let fields, plan, _ =
        engines.Run(fun engine ->
            OrbitalSystems.fieldsOf
                options
                engines
                problem
                [| options.Set.Value.ShellsOf engine problem.Species[0].Pseudo |])
    let space = WaveExchange.space fields plan.Value.Stage [| 1; 1; 1 |]
    let sums = (WaveExchange.expansions space plan.Value.Stage)[0]
    engines.Run(fun engine ->
        let occupied = [| Columns.combine engine sums filled[0].Coefficients, filled[0].Shares |]
        let sample () =
            ExactExchange.apply<float> engine space occupied (space.Ground.Orbitals[0], Block.columns 0 64 sums)
        let seconds = List.min (List.init 2 (fun _ -> snd (Timing.measure sample))) * float sums.Columns / 64.0
        printfn $"| `direct` | {structure.Atoms.Length} | | %.2f{seconds} | | |")

let private crystals () =
    let options, x = basis (BasisSet.gaussian "dzvp-gth") (1, 1, 1), Exchange.defaults
    let gains (cells: int * int * int) =
        let system =
            diamond cells,
            ground (AtomicOrbitals.withDensityCutoff 100.0<hartree> options) 1e-3<hartree> (diamond cells)
        let plainSetup, plain, exact = measure options system None (Exchange.withAce x)
        oracle options system
        if cells <> (2, 2, 2) then
            measure options system (Some exact) (Exchange.withRangeSeparation None x) |> ignore
        [
            for kind in [ Exchange.withMultigrid (1e-3, 3e-5) x; Exchange.withPseudospectral 4.0 x ] do
                let setup, building, _ = measure options system (Some exact) kind
                kind.Strategy.Name, (plainSetup + 10.0 * plain) / (setup + 10.0 * building)
        ]
    [
        for name, gain in List.last (List.map gains [ 1, 1, 1; 1, 1, 2; 2, 2, 2 ]) ->
            fun () ->
                Programs.check
                    $"At 64 atoms, the set-up and ten builds of {name} are %.1f{gain} times as fast as those of ace"
                    (gain >= 10.0)
    ]

let private chains () =
    let options, x, sizes =
        basis (confined "sz" (fun number -> if number = 1 then 4.7<bohr> else 3.8<bohr>)) (1, 1, 1)
        |> AtomicOrbitals.withDensityCutoff 40.0<hartree>,
        Exchange.withCutoff 40.0<hartree> Exchange.defaults,
        [ 16; 32; 64 ]
    let kinds =
        [
            Exchange.withContraction (Some 6.5<bohr>) x
            Exchange.withPairFit 6 (Some 1e-5) x
            Exchange.withSphericalWaves (4, 10) (Some 10.0<bohr>) x
        ]
    let systemOf (count: int) =
        let system = chain count, ground options 1e-3<hartree> (chain count)
        let exact =
            if count = sizes.Head then
                Some(energy (strategy options x (model Xc.hartreeFock (fst system))) (snd system))
            else
                None
        system, exact
    let exponent (times: float list) =
        (Fit.Polynomial([| for size in sizes -> log (float size) |], Array.ofList (List.map log times), 1))[1]
    [
        for kind, own in List.zip kinds (List.map (measureAll options (List.map systemOf sizes)) kinds) do
            let build, whole =
                exponent [ for _, building, _ in own -> building ],
                exponent [ for setup, building, _ in own -> setup + building ]
            fun () ->
                Programs.check
                    $"On chains, {kind.Strategy.Name} grows with the exponent %.2f{build}, and %.2f{whole} with its set-up"
                    (max build whole <= 1.2)
    ]

let private table (parts: (unit -> (unit -> bool) list) list) =
    printfn "| Strategy | Atoms | Set-up (s) | Build (s) | Held (MB) | Error (Ha/atom) |\n|---|--:|--:|--:|--:|--:|"
    parts
    |> List.collect (fun part -> part ())
    |> List.map (fun verdict -> verdict ())
    |> List.forall id

/// Diamond in DZVP and chains of water in single-ζ orbitals, each with its LDA orbitals.
let run () = table [ crystals; chains ]

let chainsAlone () = table [ chains ]
