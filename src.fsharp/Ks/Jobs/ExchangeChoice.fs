/// From the `exchange` keys to the options of exact exchange.
module internal Ks.Jobs.ExchangeChoice

open Ks
open Ks.Formats

let mixesOrbitals (entries: Entry list) : bool =
    Keys.tryFind entries "exchange.loop"
    |> Option.exists (Decode.choice "loop" [ "nested", false; "pc-diis", true ])

/// Each strategy by its names, with the keys that are its own.
let private strategies (entries: Entry list) : (string * (string list * (ExchangeOptions -> ExchangeOptions))) list =
    let given (key: string) (decode: Entry -> 'T) = Keys.tryFind entries ("exchange." + key) |> Option.map decode
    let number (key: string) (usual: float) = defaultArg (given key Decode.number) usual
    let whole (key: string) (usual: int) = defaultArg (given key Decode.integer) usual
    let range, points =
        given "range" (fun entry -> Decode.quantity Decode.lengths entry * 1.0<bohr>),
        defaultArg (given "points" (Decode.choice "choice of points" IsdfPoints.names)) IsdfPoints.kMeans
    [
        "auto", ([], id)
        "ace", ([], Exchange.withAce)
        "occ-ri", ([], Exchange.withAce)
        "direct", ([], Exchange.withDirect)
        "isdf", ([ "rank"; "points" ], Exchange.withIsdf (number "rank" 10.0) points)
        "rps", ([ "rank" ], Exchange.withPseudospectral (number "rank" 6.0))
        "multigrid", ([ "coarse"; "threshold" ], Exchange.withMultigrid (number "coarse" 1e-3, number "threshold" 3e-5))
        "range-separated", ([ "omega" ], Exchange.withRangeSeparation (given "omega" Decode.number))
        "cri", ([ "range" ], Exchange.withContraction range)
        "lri", ([ "degree"; "threshold" ], Exchange.withPairFit (whole "degree" 6) (Some(number "threshold" 1e-7)))
        "lri-k", ([ "degree" ], Exchange.withPairFit (whole "degree" 6) None)
        "spherical-waves",
        ([ "degree"; "waves"; "range" ], Exchange.withSphericalWaves (whole "degree" 4, whole "waves" 12) range)
    ]

let read (entries: Entry list) : ExchangeOptions =
    let all = strategies entries
    let own, choose =
        Keys.tryFind entries "exchange.kind"
        |> Option.fold (fun _ -> Decode.choice "kind of exchange" all) (snd all.Head)
    let chosen = choose Exchange.defaults
    Keys.forbid
        entries
        (all |> List.collect (snd >> fst) |> List.except own |> List.map ((+) "exchange."))
        $"exchange.kind = {chosen.Strategy.Name}"
    { chosen with
        Extrapolates = Keys.tryFind entries "exchange.extrapolate" |> Option.exists Decode.flag
        MixesOrbitals = mixesOrbitals entries
    }
    |> Keys.apply entries "exchange.divergence" (Decode.choice "rule" Divergence.names) Exchange.withDivergence
    |> Keys.apply entries "exchange.qmesh" Keys.sizes (fun n -> Exchange.withQMesh (n[0], n[1], n[2]))
    |> Keys.apply entries "exchange.cutoff" Decode.energy Exchange.withCutoff
