namespace Ks

/// How protons sit between oxygens over a trajectory.
[<NoComparison; ReferenceEquality>]
type IceStatistics =
    internal
        {
            Shares: Estimate[]
            RingCount: int
            Ranked: float
        }

    /// The share of oxygens with exactly two protons nearer to them than to another. Random protons give 0.375.
    member this.IceRule: Estimate = this.Shares[0]

    /// The share that is neutral when a proton in the middle of its bond counts half for each end.
    member this.Neutral: Estimate = this.Shares[1]

    /// The share of protons in the middle.
    member this.Central: Estimate = this.Shares[2]

    /// For rings of six bonds: the probabilities that the longest run of protons in one state, going round, is 1 to 6 long.
    member this.RingBlocks: Estimate list = if this.RingCount = 0 then [] else List.ofArray this.Shares[3..]

    /// Spearman's correlation between a proton's distances from the middle along its bond and across it.
    member this.Correlation: float = this.Ranked

/// Ice rules and proton correlations (Lin, Morrone and Car, J. Stat. Phys. 145, 365).
[<RequireQualifiedAccess>]
module IceRules =
    /// A proton, its two oxygens, and the vector from the first to the second.
    type private Bond = { Proton: int; From: int; To: int; Span: Vec3 }

    /// Each proton's nearest oxygen, and the nearest one on its other side.
    let private bondsOf (frame: Structure) (fold: Vec3 -> Vec3) : Bond[] =
        let ofElement (number: int) =
            [| 0 .. frame.Atoms.Length - 1 |] |> Array.filter (fun i -> frame.Atoms[i].Number = number)
        let oxygens = ofElement 8
        let bond (proton: int) =
            let around =
                oxygens
                |> Array.map (fun o -> o, fold (frame.Atoms[o].Position - frame.Atoms[proton].Position))
                |> Array.sortBy (snd >> Vec3.norm)
            around
            |> Array.tryFind (fun (_, d) ->
                Vec3.dot d (snd around[0]) < -0.7 * Vec3.norm d * Vec3.norm (snd around[0]) && Vec3.norm d < 4.7)
            |> Option.map (fun (other, d) ->
                { Proton = proton; From = fst around[0]; To = other; Span = d - snd around[0] })
        Array.choose bond (ofElement 1)

    let private folding (frame: Structure) : Vec3 -> Vec3 =
        frame.Periodic |> Option.fold (fun _ cell -> Lattice.folding cell.Lattice) id

    let internal hasBonds (frame: Structure) : bool = (bondsOf frame (folding frame)).Length > 0

    /// The closed walks over six different bonds, each once: a bond and the sense in which it is walked.
    let private ringsOf (bonds: Bond[]) : (int * float)[][] =
        let leaving =
            bonds
            |> Array.indexed
            |> Array.collect (fun (i, b) -> [| b.From, (i, 1.0); b.To, (i, -1.0) |])
            |> Array.groupBy fst
            |> dict
        let rec extend (first: int) (at: int) (sum: Vec3) (walk: (int * float) list) =
            [
                if walk.Length = 6 then
                    if Vec3.norm sum < 1e-6 then
                        Array.ofList (List.rev walk)
                else
                    for _, (i, sense) in leaving[at] do
                        if i > first && not (List.exists (fst >> (=) i) walk) then
                            yield!
                                extend
                                    first
                                    (if sense > 0.0 then bonds[i].To else bonds[i].From)
                                    (sum + sense * bonds[i].Span)
                                    ((i, sense) :: walk)
            ]
        bonds
        |> Array.mapi (fun i bond -> Array.ofList (extend i bond.To bond.Span [ i, 1.0 ]))
        |> Array.concat

    /// A proton within `middle` of its bond's centre is central. The bonds are those of the first frame; for paths give centroids.
    let statistics (middle: float<bohr>) (frames: Structure seq) : IceStatistics =
        let sums, pairs, network = Blocking(), ResizeArray(), ref None
        for frame in frames do
            let fold = folding frame
            let bonds, rings =
                network.Value |> Option.defaultWith (fun () -> let own = bondsOf frame fold in own, ringsOf own)
            if bonds.Length = 0 then
                Input.reject
                    (Subject "trajectory")
                    "The first frame has no proton between two oxygens."
                    "Give a trajectory of ice or water."
            network.Value <- Some(bonds, rings)
            let offset (bond: Bond) =
                let from (oxygen: int) = fold (frame.Atoms[bond.Proton].Position - frame.Atoms[oxygen].Position)
                let axis, d = from bond.From - from bond.To, 0.5 * (from bond.From + from bond.To)
                Vec3.dot d axis / Vec3.norm axis, Vec3.norm (Vec3.cross d axis) / Vec3.norm axis
            let offsets = Array.map offset bonds
            let states (reach: float) =
                offsets
                |> Array.map (fun (along, _) -> if abs along < reach then 0.0 else System.Math.CopySign(1.0, along))
            let share (isSo: 'T -> bool) (all: 'T[]) = float (Array.filter isSo all).Length / float (max 1 all.Length)
            let neutral (own: float[]) =
                Array.zip bonds own
                |> Array.collect (fun (bond, state) ->
                    [| bond.From, 0.5 * (1.0 - state); bond.To, 0.5 * (1.0 + state) |])
                |> Array.groupBy fst
                |> share (fun (_, held) -> Array.sumBy snd held = 2.0)
            let three = states (float middle)
            let longest (ring: (int * float)[]) =
                let state (j: int) = three[fst ring[j % 6]] * snd ring[j % 6]
                List.max
                    [
                        for start in 0..5 ->
                            List.length (List.takeWhile (fun j -> state (start + j) = state start) [ 0..5 ])
                    ]
            let runs = Array.map longest rings
            sums.Add
                [|
                    neutral (states 0.0)
                    neutral three
                    share ((=) 0.0) three
                    for length in 1..6 do
                        share ((=) length) runs
                |]
            if pairs.Count < 1000000 then
                pairs.AddRange(offsets |> Array.map (fun (along, across) -> abs along, across))
        match network.Value with
        | None -> Input.reject (Subject "trajectory") "The trajectory has no frame." "Give one or more."
        | Some(_, rings) -> { Shares = sums.Estimates; RingCount = rings.Length; Ranked = Tunnelling.spearman pairs }
