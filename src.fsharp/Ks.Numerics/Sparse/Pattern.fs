namespace Ks.Numerics

open System

/// The lower triangle of a symmetric pattern, by columns. Each column starts with its diagonal entry, and its rows ascend.
[<NoComparison; ReferenceEquality>]
type internal Pattern =
    {
        Starts: int[]
        Rows: int[]
    }

    member this.Order: int = this.Starts.Length - 1

module internal Pattern =
    /// Sorts items by a key below `keys`, keeping equal ones in order. Returns where each key starts, and the items.
    let bucket (keys: int) (count: int) (keyOf: int -> int) : int[] * int[] =
        let starts, items = Array.zeroCreate<int>(keys + 2), Array.zeroCreate<int> count
        for item in 0 .. count - 1 do
            let slot = keyOf item + 2
            starts[slot] <- starts[slot] + 1
        for key in 2 .. keys + 1 do
            starts[key] <- starts[key] + starts[key - 1]
        for item in 0 .. count - 1 do
            let slot = keyOf item + 1
            items[starts[slot]] <- item
            starts[slot] <- starts[slot] + 1
        Array.sub starts 0 (keys + 1), items

    /// The pattern that holds the diagonal and these pairs, from either triangle, and the entry of each pair.
    let ofPairs (order: int) (rows: int[]) (columns: int[]) : Pattern * int[] =
        let count = rows.Length
        let high (item: int) = if item < count then max rows[item] columns[item] else item - count
        let low (item: int) = if item < count then min rows[item] columns[item] else item - count
        let _, byRow = bucket order (count + order) high
        let bounds, sorted = bucket order (count + order) (fun i -> low byRow[i])
        let starts, kept, places =
            Array.zeroCreate (order + 1), Array.zeroCreate (count + order), Array.zeroCreate count
        let mutable size = 0
        for column in 0 .. order - 1 do
            for i in bounds[column] .. bounds[column + 1] - 1 do
                let item = byRow[sorted[i]]
                if i = bounds[column] || kept[size - 1] <> high item then
                    kept[size] <- high item
                    size <- size + 1
                if item < count then
                    places[item] <- size - 1
            starts[column + 1] <- size
        { Starts = starts; Rows = Array.sub kept 0 size }, places

    /// The column of each entry.
    let columns (pattern: Pattern) : int[] =
        let result = Array.zeroCreate pattern.Rows.Length
        for column in 0 .. pattern.Order - 1 do
            Array.fill result pattern.Starts[column] (pattern.Starts[column + 1] - pattern.Starts[column]) column
        result

    /// The entry of a pair from either triangle, or a negative number.
    let find (pattern: Pattern) (i: int) (j: int) : int =
        let start = pattern.Starts[min i j]
        Array.BinarySearch(pattern.Rows, start, pattern.Starts[min i j + 1] - start, max i j)

    let requireWithin (pattern: Pattern) (row: int) (column: int) : unit =
        if min row column < 0 || max row column >= pattern.Order then
            raise (
                ArgumentOutOfRangeException(
                    nameof row,
                    $"({row}, {column}) lies outside a matrix of order {pattern.Order}."
                )
            )

    let isSame (a: Pattern) (b: Pattern) : bool =
        obj.ReferenceEquals(a, b)
        || (MemoryExtensions.SequenceEqual(ReadOnlySpan a.Starts, ReadOnlySpan b.Starts)
            && MemoryExtensions.SequenceEqual(ReadOnlySpan a.Rows, ReadOnlySpan b.Rows))
