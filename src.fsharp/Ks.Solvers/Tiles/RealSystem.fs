namespace Ks.Solvers

open Ks
open Ks.Numerics

/// All pencils of a request as the blocks of one real symmetric pencil. A complex one enters in its real form.
[<NoComparison; NoEquality>]
type internal RealSystem =
    {
        Shape: Pattern
        Hamiltonian: float[]
        Overlap: float[]
        /// The electrons that each row stands for in a trace.
        Weights: float[]
        /// The first row of each pencil, and then the order.
        Blocks: int[]
        /// From values on the pattern for occupations up to 1, to those of each pencil for its capacity.
        Split: float[] -> Block<float>[]
    }

    member this.Order: int = this.Shape.Order

module internal RealSystem =
    let ofRequest (request: DensityRequest) : RealSystem =
        let pencils = request.Pencils
        let forms =
            pencils
            |> Array.map (fun pencil ->
                if pencil.H.IsComplex || pencil.S.IsComplex then
                    Some(RealForm.create pencil.H.Pattern)
                else
                    None)
        let patterns = forms |> Array.mapi (fun i -> Option.fold (fun _ form -> form.Doubled) pencils[i].H.Pattern)
        let blocks = patterns |> Array.scan (fun at own -> at + own.Order) 0
        let entries = patterns |> Array.scan (fun at own -> at + own.Rows.Length) 0
        let joined (part: int -> 'T[]) = Array.collect part [| 0 .. pencils.Length - 1 |]
        let values (pick: Pencil -> SparseMatrix) =
            joined (fun i ->
                let real = forms[i] |> Option.fold (fun own form -> RealForm.expand form own) (pick pencils[i]).Values
                real.Column(0).ToArray())
        let part (all: float[]) (i: int) =
            let own = Descent.times pencils[i].Capacity all[entries[i] .. entries[i + 1] - 1]
            forms[i]
            |> Option.fold (fun real form -> RealForm.contract form real) (Block.over false own.Length 1 own)
        {
            Shape =
                {
                    Starts = Array.append [| 0 |] (joined (fun i -> Array.map ((+) entries[i]) patterns[i].Starts[1..]))
                    Rows = joined (fun i -> Array.map ((+) blocks[i]) patterns[i].Rows)
                }
            Hamiltonian = values _.H
            Overlap = values _.S
            Weights =
                joined (fun i ->
                    Array.create patterns[i].Order (pencils[i].Capacity / (if forms[i].IsSome then 2.0 else 1.0)))
            Blocks = blocks
            Split = fun all -> Array.init pencils.Length (part all)
        }

    /// The answer from the density, the energy density and the grand potential on the pattern.
    let answer
        (system: RealSystem)
        (level: float)
        (density: float[], energy: float[], grand: float[])
        (notes: SolverNotes)
        (successor: DensitySolver)
        : DensityAnswer =
        {
            Matrices =
                Array.map3
                    (fun own weighted free -> { Density = own; EnergyDensity = weighted; FreeEnergy = free })
                    (system.Split density)
                    (system.Split energy)
                    (system.Split grand)
            Level = level
            States = None
            PoleCount = 0
            Trials = 0
            Residual = 0.0
            Notes = notes
            Successor = successor
        }

    /// Compact groups of up to `size` rows. Each grows by the row that couples to it most strongly, and the next starts
    /// beside the earlier ones.
    let clusters (size: int) (system: RealSystem) : int[][] =
        let graph, scale = Graph.ofPattern system.Shape, 1e-300 + Descent.largest system.Hamiltonian
        let isTaken, isQueued = Array.create graph.Size false, Array.create graph.Size false
        let pulls, front = Array.zeroCreate<float> graph.Size, System.Collections.Generic.Queue<int>()
        let grow (seed: int) =
            let members, candidates = ResizeArray<int>(), ResizeArray [ seed ]
            while members.Count < size && candidates.Count > 0 do
                let mutable best = 0
                for i in 1 .. candidates.Count - 1 do
                    if pulls[candidates[i]] > pulls[candidates[best]] then
                        best <- i
                let row = candidates[best]
                candidates.RemoveAt best
                members.Add row
                isTaken[row] <- true
                for edge in graph.Offsets[row] .. graph.Offsets[row + 1] - 1 do
                    let other = graph.Neighbours[edge]
                    if not isTaken[other] then
                        let entry = Pattern.find system.Shape row other
                        if pulls[other] = 0.0 then
                            candidates.Add other
                        pulls[other] <-
                            pulls[other] + 1e-30 + abs system.Hamiltonian[entry] / scale + abs system.Overlap[entry]
            for row in candidates do
                pulls[row] <- 0.0
                if not isQueued[row] then
                    isQueued[row] <- true
                    front.Enqueue row
            members.ToArray()
        let found = ResizeArray<int[]>()
        for row in 0 .. graph.Size - 1 do
            front.Enqueue row
            while front.Count > 0 do
                let seed = front.Dequeue()
                if not isTaken[seed] then
                    found.Add(grow seed)
        found.ToArray()
