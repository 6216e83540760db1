namespace Ks.LocalBases.Orbitals

open System
open System.Numerics
open Ks
open Ks.Numerics

/// Which atoms' functions meet. A matrix on it is one dense strip for each atom: its rows, against the columns of its partners.
[<NoComparison; NoEquality>]
type internal Partners =
    {
        Tiles: Tiling
        /// By atom, ascending, itself included; and where each one's columns start in the strip.
        Others: int[][]
        Columns: int[][]
    }

module internal PairMatrix =
    let partners (sizes: int[]) (near: int[][]) : Partners =
        let others = near |> Array.mapi (fun atom own -> Array.sort (Array.distinct (Array.append [| atom |] own)))
        {
            Tiles =
                Tiling.create
                    sizes
                    (seq {
                        for atom, own in Array.indexed others do
                            for other in own -> atom, other
                    })
            Others = others
            Columns = others |> Array.map (Array.scan (fun at other -> at + sizes[other]) 0)
        }

    /// Those of a dense matrix.
    let allMeeting (sizes: int[]) : Partners = partners sizes (Array.create sizes.Length [| 0 .. sizes.Length - 1 |])

    let zeros (partners: Partners) (isComplex: bool) : Block<float>[] =
        partners.Columns
        |> Array.mapi (fun atom starts -> Block.zeros isComplex (partners.Tiles.Size atom) (Array.last starts))

    /// A view of the tile between two atoms, if they meet.
    let tile (partners: Partners) (matrix: Block<float>[]) (row: int) (column: int) : Block<float> voption =
        match Array.BinarySearch(partners.Others[row], column) with
        | index when index >= 0 ->
            ValueSome(Block.columns partners.Columns[row].[index] (partners.Tiles.Size column) matrix[row])
        | _ -> ValueNone

    /// target ← target + factor · source, where a real target takes the real part.
    let add (factor: Complex) (source: Block<float>) (target: Block<float>) : unit =
        for j in 0 .. source.Columns - 1 do
            if source.IsComplex = target.IsComplex && factor.Imaginary = 0.0 then
                Vectors.combine factor.Real (source.Column j) 1.0 (target.Column j)
            else
                for i in 0 .. source.Rows - 1 do
                    Block.set target i j (Block.get target i j + factor * Block.get source i j)

    /// Calls `action entry own i j mirror` for each entry of the lower triangle: it is (i, j) of one tile and (j, i) of the other.
    let inline private visit
        (partners: Partners)
        (matrix: Block<float>[])
        ([<InlineIfLambda>] action: int -> Block<float> -> int -> int -> Block<float> -> unit)
        : unit =
        let bounds = partners.Tiles.Bounds
        for column in 0 .. matrix.Length - 1 do
            for row in partners.Others[column] |> Array.filter (fun other -> other >= column) do
                let own, mirror = (tile partners matrix row column).Value, (tile partners matrix column row).Value
                for j in 0 .. own.Columns - 1 do
                    let first = if row = column then j else 0
                    let start = Pattern.find partners.Tiles.Entries (bounds[row] + first) (bounds[column] + j)
                    for i in first .. own.Rows - 1 do
                        action (start + i - first) own i j mirror

    /// The Hermitian part, as values on the pattern.
    let toValues (partners: Partners) (matrix: Block<float>[]) : Block<float> =
        let values = Block.zeros matrix[0].IsComplex partners.Tiles.Entries.Rows.Length 1
        visit partners matrix (fun entry own i j mirror ->
            Block.set values entry 0 (0.5 * (Block.get own i j + Complex.Conjugate(Block.get mirror j i))))
        values

    let ofValues (partners: Partners) (values: Block<float>) : Block<float>[] =
        let matrix = zeros partners values.IsComplex
        visit partners matrix (fun entry own i j mirror ->
            Block.set mirror j i (Complex.Conjugate(Block.get values entry 0))
            Block.set own i j (Block.get values entry 0))
        matrix

    /// The sum of several threads' matrices at each k-point, as values on the pattern.
    let total (partners: Partners) (parts: Block<float>[][][]) : Block<float>[] =
        parts
        |> Array.map (Array.map (toValues partners))
        |> Array.reduce (Array.map2 (fun a b -> { a with Data = Vectors.sum 1.0 a.Data 1.0 b.Data }))
