/// From the `exchange` keys to the options of exact exchange.
module internal Ks.Jobs.ExchangeChoice

open Ks

let mixesOrbitals (given: Given) : bool = given.Choose(Keys.Exchange.loop, "loop", [ "nested", false; "pc-diis", true ])

/// Each strategy by its names, with the keys that it alone reads.
let private strategies (given: Given) : (string * (Subject list * (ExchangeOptions -> ExchangeOptions))) list =
    let valueOr (usual: 'T) (key: Key<'T>) = defaultArg (given.TryFind key) usual
    let rank, threshold, degree, range =
        Keys.Exchange.rank, Keys.Exchange.threshold, Keys.Exchange.degree, Keys.Exchange.range
    let points = given.Choose(Keys.Exchange.points, "choice of points", IsdfPoints.names)
    [
        "auto", ([], id)
        "ace", ([], Exchange.withAce)
        "occ-ri", ([], Exchange.withAce)
        "scdm", ([], Exchange.withScdm)
        "direct", ([], Exchange.withDirect)
        "isdf", ([ rank; Keys.Exchange.points ], Exchange.withIsdf (valueOr 10.0 rank) points)
        "rps", ([ rank ], Exchange.withPseudospectral (valueOr 6.0 rank))
        "multigrid",
        ([ Keys.Exchange.coarse; threshold ],
         Exchange.withMultigrid (given.Value Keys.Exchange.coarse, valueOr 3e-5 threshold))
        "range-separated", ([ Keys.Exchange.omega ], Exchange.withRangeSeparation (given.TryFind Keys.Exchange.omega))
        "cri", ([ range ], Exchange.withContraction (given.TryFind range))
        "lri",
        ([ degree; threshold; range ],
         Exchange.withPairFit (valueOr 6 degree) (Some(valueOr 1e-7 threshold))
         >> Given.apply given range Exchange.withRange)
        "lri-k", ([ degree ], Exchange.withPairFit (valueOr 6 degree) None)
        "spherical-waves",
        ([ degree; Keys.Exchange.waves; range ],
         Exchange.withSphericalWaves (valueOr 4 degree, given.Value Keys.Exchange.waves) (given.TryFind range))
    ]

let read (given: Given) : ExchangeOptions =
    let all = strategies given
    let keys, choose = given.Choose(Keys.Exchange.kind, "kind of exchange", all)
    let chosen = choose Exchange.defaults
    Given.forbid
        given
        (all |> List.collect (snd >> fst) |> List.except keys)
        $"{Keys.Exchange.kind} = {chosen.Strategy.Name}"
    { chosen with
        Extrapolates = given.Value Keys.Exchange.extrapolate
        MixesOrbitals = mixesOrbitals given
    }
    |> Given.choose given Keys.Exchange.divergence ("rule", Divergence.names) Exchange.withDivergence
    |> Given.apply given Keys.Exchange.qmesh (fun n -> Exchange.withQMesh (n[0], n[1], n[2]))
    |> Given.apply given Keys.Exchange.cutoff Exchange.withCutoff
    |> Given.apply given Keys.Exchange.accuracy Exchange.withAccuracy
