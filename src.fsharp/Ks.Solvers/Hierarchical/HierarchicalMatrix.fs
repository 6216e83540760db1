namespace Ks.Solvers

open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics

/// The block between two boxes as a product of factors. Its transpose is the mirror block.
[<NoComparison; NoEquality>]
type internal BoxPair = { Target: int; Origin: int; Factors: (Form * Block<float>) list }

/// What the blocks of a level act on.
[<RequireQualifiedAccess; NoComparison; NoEquality>]
type internal Frame =
    /// The points of each box.
    | Points
    /// An orthonormal basis for each box.
    | Bases of Block<float>[]
    /// The same, given for each child in the basis of that child.
    | Transfers of Block<float>[]

[<NoComparison; NoEquality>]
type internal Layer = { Depth: int; Frame: Frame; Pairs: BoxPair[] }

/// Products with the layers of a hierarchical matrix (Lin, Lu and Ying, J. Comput. Phys. 230, 4071).
module internal Layers =
    let rowsOf (level: int) (box: int) (x: Block<float>) : Block<float> =
        let size = x.Rows / Quadtree.count level
        Block.rows (box * size) size x

    let flip (form: Form, factor: Block<float>) : Form * Block<float> =
        (if form.IsPlain then Form.Transposed else Form.Plain), factor

    let times (engine: Engine) (factor: Form * Block<float>) (x: Block<float>) : Block<float> =
        Dense.product { engine with Threads = 1 } factor (Form.Plain, x)

    let private addTimes (engine: Engine) (factor: Form * Block<float>) (x: Block<float>) (sum: Block<float>) : unit =
        if x.Rows > 0 && sum.Rows > 0 then
            Dense.multiply { engine with Threads = 1 } 1.0 factor (Form.Plain, x) 1.0 sum

    /// For each box, its blocks with the boxes that they act on.
    let byTarget (layer: Layer) : (int * (Form * Block<float>) list) list[] =
        let lists = Array.create (Quadtree.count layer.Depth) []
        for pair in layer.Pairs do
            lists[pair.Target] <- (pair.Origin, pair.Factors) :: lists[pair.Target]
            if pair.Origin <> pair.Target then
                lists[pair.Origin] <- (pair.Target, List.rev (List.map flip pair.Factors)) :: lists[pair.Origin]
        lists

    let private isZero (x: Block<float>) : bool =
        Seq.forall (fun j -> System.MemoryExtensions.IndexOfAnyExcept(x.Column j, 0.0) < 0) (seq { 0 .. x.Columns - 1 })

    /// The sum of some layers, coarsest first, times X: up the tree into the bases, across, and down again.
    let apply (engine: Engine) (layers: Layer list) (x: Block<float>) : Block<float> =
        let y = Block.zeros<float> false x.Rows x.Columns
        let perBox (layer: Layer) (task: int -> 'T) = Threads.init engine.Threads (Quadtree.count layer.Depth) task
        let up (layer: Layer) (finer: Block<float>[] list) =
            perBox layer (fun box ->
                match layer.Frame with
                | Frame.Points -> rowsOf layer.Depth box x
                | Frame.Bases bases -> times engine (Form.Transposed, bases[box]) (rowsOf layer.Depth box x)
                | Frame.Transfers transfers ->
                    let sum = Block.zeros false transfers[4 * box].Columns x.Columns
                    for child in 4 * box .. 4 * box + 3 do
                        addTimes engine (Form.Transposed, transfers[child]) finer.Head[child] sum
                    sum)
            :: finer
        let down (inherited: Block<float>[] option) (layer: Layer) (inputs: Block<float>[]) =
            let blocks, isEmpty = byTarget layer, perBox layer (fun box -> isZero inputs[box])
            let sums =
                perBox layer (fun box ->
                    let sum =
                        match inherited with
                        | Some parts -> parts[box]
                        | None when layer.Frame.IsPoints -> rowsOf layer.Depth box y
                        | None -> Block.zeros false inputs[box].Rows x.Columns
                    for origin, factors in blocks[box] do
                        if not isEmpty[origin] then
                            addTimes engine factors.Head (List.foldBack (times engine) factors.Tail inputs[origin]) sum
                    match layer.Frame with
                    | Frame.Bases bases -> addTimes engine (Form.Plain, bases[box]) sum (rowsOf layer.Depth box y)
                    | _ -> ()
                    sum)
            match layer.Frame with
            | Frame.Transfers transfers ->
                Some(transfers |> Array.mapi (fun child own -> times engine (Form.Plain, own) sums[child / 4]))
            | _ -> None
        List.fold2 down None layers (List.foldBack up layers []) |> ignore
        y

    /// The rows of a matrix in the order of these points.
    let gather (points: int[]) (x: Matrix<float>) : Block<float> =
        let values, n = x.AsColumnMajorArray() |> Option.ofObj |> Option.defaultWith x.ToColumnMajorArray, points.Length
        let block = Block.zeros<float> false n x.ColumnCount
        for j in 0 .. x.ColumnCount - 1 do
            for i in 0 .. n - 1 do
                block.Data[j * n + i] <- values[j * n + points[i]]
        block

    let scatter (points: int[]) (x: Block<float>) : Matrix<float> =
        let values = Array.zeroCreate<float>(x.Rows * x.Columns)
        for j in 0 .. x.Columns - 1 do
            for i in 0 .. x.Rows - 1 do
                values[j * x.Rows + points[i]] <- x.Data[x.Offset + j * x.Stride + i]
        CreateMatrix.Dense(x.Rows, x.Columns, values)

namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Solvers

/// A symmetric matrix on a periodic square grid whose blocks between distant boxes have low rank. `Peeling.build` makes one.
[<NoComparison; ReferenceEquality>]
type HierarchicalMatrix =
    internal
        {
            /// The far layers from level 3 on, and last the near field.
            Layers: Layer list
            GridPoints: int[]
            Probed: int
            Engines: Engines
        }

    /// The vectors that the original operator was applied to.
    member this.Products: int = this.Probed

    /// The numbers that it holds.
    member this.StoredNumbers: int64 =
        let size (block: Numerics.Block<float>) = int64 block.Rows * int64 block.Columns
        let ofFrame (frame: Frame) =
            match frame with
            | Frame.Points -> 0L
            | Frame.Bases blocks
            | Frame.Transfers blocks -> Array.sumBy size blocks
        this.Layers
        |> List.sumBy (fun layer ->
            ofFrame layer.Frame + (layer.Pairs |> Array.sumBy (_.Factors >> List.sumBy (snd >> size))))

    /// The mean rank of the blocks, or of the shared bases, on each level from 3 on.
    member this.Ranks: float list =
        [
            for layer in List.take (this.Layers.Length - 1) this.Layers ->
                layer.Pairs |> Array.averageBy (fun pair -> float (snd pair.Factors.Head).Columns)
        ]

    /// Its product with the columns of a matrix.
    member this.Apply(vectors: Matrix<float>) : Matrix<float> =
        if vectors.RowCount <> this.GridPoints.Length then
            Input.reject
                (Subject "vectors")
                $"The vectors have {vectors.RowCount} rows, and the grid has {this.GridPoints.Length} points."
                "Make the two agree."
        this.Engines.Run(fun engine -> Layers.apply engine this.Layers (Layers.gather this.GridPoints vectors))
        |> Layers.scatter this.GridPoints
