/// The exchange energy of localized orbitals (Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463). Each pair that matters is
/// transformed only on a box around its product, which is Hockney's method.
module internal Ks.Localization.ScreenedExchange

open System
open System.Numerics
open Ks
open Ks.Numerics

/// -½ Σ (ij|ji) over one spin's orbitals i of the first cell and all j, without G = 0; the share of pairs that were solved, and
/// the points that they took as a share of solving all on the whole grid.
type Estimate = { Energy: float; Pairs: float; Work: float }

/// The shortest periodic run that holds all the flags, by start and length.
let private run (flags: bool[]) : int * int =
    match [| 0 .. flags.Length - 1 |] |> Array.filter (Array.get flags) with
    | [||] -> 0, 0
    | marked ->
        let last, next =
            Array.pairwise (Array.append marked [| marked[0] + flags.Length |])
            |> Array.maxBy (fun (a, b) -> b - a)
        next % flags.Length, flags.Length + 1 - (next - last)

/// The entries of a column that are kept, with their three indices.
let private kept (shape: int[]) (threshold: float) (values: Complex[]) : struct (int * int * int * Complex)[] =
    let floor = threshold * (values |> Array.maxBy _.Magnitude).Magnitude
    [|
        for i in 0 .. values.Length - 1 do
            if values[i].Magnitude >= floor then
                struct (i % shape[0], i / shape[0] % shape[1], i / (shape[0] * shape[1]), values[i])
    |]

let private centred (length: int) (index: int) : int = if 2 * index > length then index - length else index

/// A function of three indices at each frequency of a grid, as `Series.whole` orders them.
let private tabulate (shape: int[]) (value: int -> int -> int -> float) : Block<float> =
    Block.init true (shape[0] * shape[1] * shape[2]) 1 (fun i _ ->
        Complex(
            value
                (centred shape[0] (i / (shape[1] * shape[2])))
                (centred shape[1] (i / shape[2] % shape[1]))
                (centred shape[2] (i % shape[2])),
            0.0
        ))

/// `values` holds the orbitals of one cell on the grid of a supercell of `cells` cells. Entries below `truncation` times an
/// orbital's largest are dropped, and so are pairs with ∫ |φ_i φ_j| below `least`.
let energy
    (engines: Engines)
    (supercell: Cell)
    (cells: int[])
    (shape: int[], values: Block<float>)
    (truncation: float, least: float)
    : Estimate =
    let points, n, reciprocal = values.Rows, values.Columns, Cell.reciprocal supercell
    let element, count = float supercell.Volume / float points, Array.reduce (*) cells
    let sparse =
        Threads.init engines.Threads n (fun j ->
            kept shape truncation (Array.init points (fun i -> Block.get values i j)))
    let coulomb =
        tabulate shape (fun h k l ->
            let g = Mat3.combine (Vec3.create (float h) (float k) (float l)) reciprocal
            if (h, k, l) = (0, 0, 0) then
                0.0
            else
                4.0 * Math.PI / (Vec3.dot g g * float supercell.Volume))
    let periodic, indexOf =
        engines.Run(fun engine -> Series.values engine (Series.whole shape) coulomb),
        fun (x: int) (y: int) (z: int) ->
            (x + shape[0]) % shape[0]
            + shape[0] * ((y + shape[1]) % shape[1] + shape[1] * ((z + shape[2]) % shape[2]))
    let floors =
        sparse
        |> Array.map (
            Array.fold
                (fun least (struct (_, _, _, value)) ->
                    min least (value.Real * value.Real + value.Imaginary * value.Imaginary))
                infinity
        )
    let product (pair: int) =
        let i, j, t = pair % n, pair / n % n, pair / (n * n)
        let dx, dy, dz =
            t % cells[0] * shape[0] / cells[0],
            t / cells[0] % cells[1] * shape[1] / cells[1],
            t / (cells[0] * cells[1]) * shape[2] / cells[2]
        let found = ResizeArray()
        for struct (x, y, z, own) in sparse[i] do
            let other = Block.get values (indexOf (x - dx) (y - dy) (z - dz)) j
            if other.Real * other.Real + other.Imaginary * other.Imaginary >= floors[j] then
                found.Add(struct (x, y, z, element * Complex.Conjugate own * other))
        found.ToArray()
    // Twice the product's extent keeps it from meeting its images; the kernel stays the periodic one.
    let boxOf (pair: int) =
        let entries, flags = product pair, shape |> Array.map Array.zeroCreate<bool>
        for struct (x, y, z, _) in entries do
            flags[0].[x] <- true
            flags[1].[y] <- true
            flags[2].[z] <- true
        if
            entries.Length = 0
            || (entries |> Array.sumBy (fun (struct (_, _, _, value)) -> value.Magnitude)) < least
        then
            None
        else
            let starts, lengths = Array.unzip (Array.map run flags)
            Some(
                pair,
                starts,
                Array.map2 (fun whole length -> min whole (Axis.smoothLength 8 (2 * length))) shape lengths
            )
    let boxes = Threads.init engines.Threads (n * n * count) boxOf |> Array.choose id
    let solve (box: int[], members: (int * int[] * int[])[]) =
        let support, size = Series.whole box, Array.reduce (*) box
        let kernel =
            engines.Run(fun engine ->
                Series.values engine support (tabulate box (fun x y z -> (Block.get periodic (indexOf x y z) 0).Real)))
        let weights, batches =
            Array.init (2 * size) (fun i -> kernel.Data[i - i % 2] / float size), Array.chunkBySize 4 members
        let ofBatch (engine: Engine) (index: int) =
            let densities = Block.zeros<float> true size batches[index].Length
            for column, (pair, start, _) in Array.indexed batches[index] do
                let from (axis: int) (at: int) = (at - start[axis] + shape[axis]) % shape[axis]
                for struct (x, y, z, value) in product pair do
                    Block.set densities ((from 0 x * box[1] + from 1 y) * box[2] + from 2 z) column value
            let spectra = Series.values engine support densities
            Array.sum (
                Array.init spectra.Columns (fun j ->
                    Vectors.weightedDot (Span weights) (spectra.Column j) (spectra.Column j))
            )
        Array.sum (engines.Map(batches.Length, ofBatch))
    let all = float (n * n * count)
    {
        Energy = -0.5 * (boxes |> Array.groupBy (fun (_, _, box) -> box) |> Array.sumBy solve)
        Pairs = float boxes.Length / all
        Work = (boxes |> Array.sumBy (fun (_, _, box) -> float (Array.reduce (*) box))) / (all * float points)
    }
