/// Selected inversion over several ranks (Lin's thesis, Princeton, 2011, §4.4). Each factors its own subtrees and keeps only those
/// columns of L. Schur complements go up to the fronts above them, and the parts of the inverse that a subtree needs come down.
module internal Ks.Numerics.Subtrees

open System.Threading

/// The rank of each supernode, and whether it lies above the subtrees. Children divide their parent's ranks in proportion to their
/// work (Pothen and Sun, SIAM J. Sci. Comput. 14, 1253), and a front goes to the rank in the middle of its range.
let assign (count: int) (symbolic: Symbolic) : int[] * bool[] =
    let nodes = symbolic.Supernodes
    let ranges, isAbove = Array.create nodes.Length (0.0, float count), Array.create nodes.Length false
    let divide (low: float, high: float) (children: int[]) =
        let sums = children |> Array.scan (fun sum child -> sum + 1.0 + nodes[child].Work) 0.0
        let at (i: int) = low + (high - low) * sums[i] / Array.last sums
        children |> Array.iteri (fun i child -> ranges[child] <- at i, at (i + 1))
    divide (0.0, float count) symbolic.Roots
    for s in nodes.Length - 1 .. -1 .. 0 do
        let low, high = ranges[s]
        // A range that reaches less than a twentieth into another rank is not worth the messages.
        isAbove[s] <- (nodes[s].Parent < 0 || isAbove[nodes[s].Parent]) && int (low + 0.05) < int (high - 0.05)
        if isAbove[s] then
            divide ranges[s] nodes[s].Children
        else
            nodes[s].Children |> Array.iter (fun child -> ranges[child] <- ranges[s])
    ranges |> Array.map (fun (low, high) -> min (count - 1) (int (0.5 * (low + high)))), isAbove

/// The block in pooled memory, as the fronts expect it.
let private pooled (block: Block<float>) : Block<float> =
    let own = Panel.rent block.IsComplex block.Rows block.Columns
    Block.copyInto block own
    own

/// The checked inverse, on every rank. All ranks walk the upper fronts in one order, so none waits for one that waits for it.
let tryInvert
    (ranks: IRanks)
    (engine: Engine)
    (token: CancellationToken)
    (symbolic: Symbolic)
    (values: Block<float>)
    : Inversion.Checked option =
    let nodes, (owners, isAbove) = symbolic.Supernodes, assign ranks.Count symbolic
    let above = Array.init nodes.Length id |> Array.filter (Array.get isAbove)
    let ifOwn (wantsAbove: bool) (visit: Engine -> int -> unit) (worker: Engine) (s: int) =
        token.ThrowIfCancellationRequested()
        if owners[s] = ranks.Rank && isAbove[s] = wantsAbove then
            visit worker s
    let pass (source: int, target: int) (give: unit -> 'T) (keep: 'T -> unit) =
        if owners[source] <> owners[target] && owners[source] = ranks.Rank then
            ranks.Send(owners[target], Wire.encode (give ()))
        elif owners[source] <> owners[target] && owners[target] = ranks.Rank then
            keep (Wire.decode (ranks.Receive owners[source]))
    let invert (factor: Factor) () =
        let result, pending =
            Block.zeros values.IsComplex symbolic.Entries.Length values.Columns, Array.zeroCreate nodes.Length
        let descend (worker: Engine) = Inversion.descend worker factor pending result
        for s in Array.rev above do
            ifOwn true descend engine s
            for child in nodes[s].Children do
                let shared () = factor.Fronts[child].Order - factor.Fronts[child].Pivots.Count
                pass
                    (s, child)
                    (fun () ->
                        [| for part in pending[child] -> Block.copy (Block.trailing (part.Rows - shared ()) part) |])
                    (fun parts -> pending[child] <- Array.map pooled parts)
        Traversal.downward engine symbolic (ifOwn false descend)
        ranks.Sum result.Data
        result
    let factorize (threshold: float) =
        let factor, updates = Multifrontal.empty symbolic values [||], Array.zeroCreate nodes.Length
        let eliminate (worker: Engine) = Multifrontal.eliminate worker threshold values factor updates
        Traversal.upward engine symbolic (ifOwn false eliminate)
        for s in above do
            for child in nodes[s].Children do
                let outline (front: FrontFactor) =
                    { front with Lower = [| for side in front.Lower -> { side with Data = [||] } |] }
                pass
                    (child, s)
                    (fun () -> outline factor.Fronts[child], Block.copy updates[child])
                    (fun (front, update) ->
                        factor.Fronts[child] <- front
                        updates[child] <- pooled update)
            ifOwn true eliminate engine s
        let nullity =
            symbolic.Roots
            |> Array.sumBy (fun root -> if owners[root] = ranks.Rank then factor.Fronts[root].Delayed else 0)
        let own =
            Multifrontal.logDeterminant
                { factor with
                    Fronts =
                        [|
                            for s in 0 .. nodes.Length - 1 do
                                if owners[s] = ranks.Rank then
                                    factor.Fronts[s]
                        |]
                    Scaling = if ranks.Rank = 0 then factor.Scaling else [||]
                }
        let logarithm = [| own.Real; own.Imaginary |]
        ranks.Sum logarithm
        if Array.sum (Ranks.all ranks nullity) > 0 then
            None
        else
            Some(System.Numerics.Complex(logarithm[0], logarithm[1]), invert factor)
    if ranks.Count = 1 then
        Inversion.tryInvert engine token symbolic values
    else
        Inversion.checking factorize symbolic values
