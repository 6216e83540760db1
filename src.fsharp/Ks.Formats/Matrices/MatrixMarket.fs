/// The Matrix Market exchange format of NIST, in coordinate and in array form.
module internal Ks.Formats.MatrixMarket

open System
open System.Globalization
open System.IO
open Ks

/// Whether the entries are listed with their indices, whether they are complex, and their storage.
let private banner (file: TextFile) : bool * bool * Storage =
    let start = file.Content.IndexOf '%'
    let place = file.PlaceAt start
    let words =
        Words.before "\n" (file.Content.Substring(start, min 300 (file.Content.Length - start)))
        |> _.TrimStart('%')
        |> Words.split
        |> Words.take place "the banner" 5
    let choose (kind: string) (choices: (string * 'T) list) (index: int) =
        Input.locating (fun _ -> place) (fun () -> Input.choose (Subject "") kind choices words[index])
    choose "layout" [ "coordinate", true; "array", false ] 2,
    choose "kind of value" [ "real", false; "integer", false; "double", false; "complex", true ] 3,
    choose "symmetry" [ "general", Storage.Full; "symmetric", Storage.Symmetric; "hermitian", Storage.Hermitian ] 4

let read (file: TextFile) : SparseMatrix =
    let (isIndexed, isComplex, storage), scanner = banner file, Scanner(file, "%")
    let line = scanner.Line "the size"
    let sizes =
        Words.take scanner.Place "the size" (if isIndexed then 3 else 2) line
        |> Array.map (Words.number scanner.Place "a size" >> min 2e9 >> int64)
    let n = sizes[0]
    let promised =
        if isIndexed then sizes[2]
        elif storage.IsFull then n * n
        else n * (n + 1L) / 2L
    MatrixCheck.header scanner.Place (n, sizes[1], promised) (int64 scanner.Remaining / (if isIndexed then 6L else 2L))
    let count = int promised
    let rows, columns, values, offsets =
        Array.zeroCreate count, Array.zeroCreate count, Array.zeroCreate count, Array.zeroCreate count
    for item in 0 .. count - 1 do
        if isIndexed then
            rows[item] <- scanner.Integer "a row" - 1
            columns[item] <- scanner.Integer "a column" - 1
        elif item > 0 then
            let wraps = int64 rows[item - 1] = n - 1L
            columns[item] <- columns[item - 1] + (if wraps then 1 else 0)
            rows[item] <-
                if not wraps then rows[item - 1] + 1
                elif storage.IsFull then 0
                else columns[item]
        values[item] <- scanner.Value isComplex
        offsets[item] <- scanner.Offset
    if not (scanner.AtEnd()) then
        Input.rejectAt
            scanner.Place
            $"There is more than the {count} entries that the header promises."
            "Make the two agree, and check the kind of value in the banner."
    MatrixCheck.build
        file.Place
        (Array.get offsets >> file.PlaceAt)
        storage
        { Size = int n; RowOf = rows; ColumnOf = columns; ValueOf = values }

let write (stream: Stream) (matrix: SparseMatrix) : unit =
    use writer = new StreamWriter(stream, NewLine = "\n")
    let kind =
        if matrix.IsGeneral then (if matrix.IsComplex then "complex general" else "real general")
        elif matrix.Conjugates then "complex hermitian"
        elif matrix.IsComplex then "complex symmetric"
        else "real symmetric"
    let show (value: float) = value.ToString("R", CultureInfo.InvariantCulture)
    writer.WriteLine("%%MatrixMarket matrix coordinate " + kind)
    let count = matrix.Values.Columns * (matrix.Values.Rows - matrix.Order) + matrix.Order
    writer.WriteLine $"{matrix.Order} {matrix.Order} {count}"
    for row, column, value in matrix.Entries do
        writer.Write(String.Join(' ', string (row + 1), string (column + 1), show value.Real))
        writer.WriteLine(if matrix.IsComplex then " " + show value.Imaginary else "")
