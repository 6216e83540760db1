/// The compressed-column files of the ELSI and PEXSI libraries. Indices count from 1, and binary files are little-endian.
module internal Ks.Formats.CompressedColumns

open System
open System.IO
open System.Numerics
open Ks

[<Literal>]
let private ElsiMark = 170915

[<Literal>]
let private ElsiUnset = -910910L

/// These files do not say whether they hold one triangle or both.
let private build (place: Place) (triplets: Triplets) : SparseMatrix =
    let hasUpper = Array.exists2 (<) triplets.RowOf triplets.ColumnOf
    MatrixCheck.build place (fun _ -> place) (if hasUpper then Storage.Full else Storage.Symmetric) triplets

let private requireLength (place: Place) (bytes: byte[]) (expected: int64) : unit =
    if int64 bytes.Length <> expected then
        Input.rejectAt
            place
            $"The file has {bytes.Length} bytes where its header implies {expected}."
            "It may have been cut short; write it again."

let private integers (bytes: byte[]) (offset: int) (count: int) : int[] =
    Array.init count (fun i -> BitConverter.ToInt32(bytes, offset + 4 * i))

let private values (bytes: byte[]) (offset: int) (count: int) (isComplex: bool) : Complex[] =
    let at (i: int) = BitConverter.ToDouble(bytes, offset + 8 * i)
    Array.init count (fun i -> if isComplex then Complex(at (2 * i), at (2 * i + 1)) else Complex(at i, 0.0))

/// 16 header words, n column starts, the rows and the values. Words have 64 bits, or 32 in older files.
let private readElsi (place: Place) (bytes: byte[]) : SparseMatrix =
    let size =
        if BitConverter.ToInt32(bytes, 4) = 0 && BitConverter.ToInt32(bytes, 12) <= 0 then
            8
        else
            4
    let word (i: int) =
        if size = 8 then
            BitConverter.ToInt64(bytes, 8 * i)
        else
            int64 (BitConverter.ToInt32(bytes, 4 * i))
    if bytes.Length < 16 * size then
        requireLength place bytes (int64 (16 * size))
    let isComplex, n, count = word 2 = 1L, word 3, word 5
    MatrixCheck.header place (n, n, count) (int64 bytes.Length / 12L)
    requireLength place bytes ((16L + n) * int64 size + count * (if isComplex then 20L else 12L))
    let pointers =
        Array.init (int n + 1) (fun j ->
            if j = int n then int count + 1 else int (Math.Clamp(word (16 + j), 0L, count + 2L)))
    let start = (16 + int n) * size
    build
        place
        (MatrixCheck.ofColumns
            place
            pointers
            (integers bytes start (int count))
            (values bytes (start + 4 * int count) (int count) isComplex))

/// n and the count, then pointers, rows and values, each after its length.
let private readPexsi (place: Place) (bytes: byte[]) : SparseMatrix =
    let n, count = BitConverter.ToInt32(bytes, 0), BitConverter.ToInt32(bytes, 4)
    MatrixCheck.header place (int64 n, int64 n, int64 count) (int64 bytes.Length / 12L)
    let start = 24L + 4L * (int64 n + int64 count)
    let isComplex = int64 bytes.Length = start + 16L * int64 count && count > 0
    requireLength place bytes (start + int64 count * (if isComplex then 16L else 8L))
    build
        place
        (MatrixCheck.ofColumns
            place
            (integers bytes 12 (n + 1))
            (integers bytes (20 + 4 * n) count)
            (values bytes (int start) count isComplex))

/// The matrix of a binary file; None if the bytes start as neither format does.
let tryBinary (place: Place) (bytes: byte[]) : SparseMatrix option =
    if bytes.Length < 16 then
        None
    elif
        BitConverter.ToInt32(bytes, 8) = BitConverter.ToInt32(bytes, 0) + 1
        && bytes[3] < 8uy
        && bytes[2] < 128uy
        && bytes[13..15] = [| 0uy; 0uy; 0uy |]
    then
        Some(readPexsi place bytes)
    elif BitConverter.ToInt32(bytes, 0) = ElsiMark then
        Some(readElsi place bytes)
    else
        None

/// PEXSI's text: "n n count 0", or "n count" in older files, and then pointers, rows and values.
let readText (file: TextFile) : SparseMatrix =
    let scanner = Scanner(file, "#")
    let line = scanner.Line "the size"
    let sizes =
        Words.take scanner.Place "the size" (Math.Clamp(line.Length, 2, 3)) line
        |> Array.map (Words.integer scanner.Place "a size")
    let n, count = sizes[0], Array.last sizes
    MatrixCheck.header
        scanner.Place
        (int64 n, int64 sizes[sizes.Length - 2], int64 count)
        (int64 scanner.Remaining / 4L)
    let pointers, rows =
        Array.init (n + 1) (fun _ -> scanner.Integer "a column pointer"),
        Array.init count (fun _ -> scanner.Integer "a row")
    let numbers = ResizeArray<float>()
    while not (scanner.AtEnd()) do
        numbers.Add(scanner.Number "a value")
    if numbers.Count <> count && numbers.Count <> 2 * count then
        Input.rejectAt
            scanner.Place
            $"There are {numbers.Count} numbers for {count} real or complex entries."
            "It may have been cut short; check it against its header."
    let entry (i: int) =
        if numbers.Count = count then
            Complex(numbers[i], 0.0)
        else
            Complex(numbers[2 * i], numbers[2 * i + 1])
    build file.Place (MatrixCheck.ofColumns file.Place pointers rows (Array.init count entry))

/// ELSI's format, with both triangles.
let writeElsi (stream: Stream) (matrix: SparseMatrix) : unit =
    use writer = new BinaryWriter(stream)
    let rows, columns = matrix.Pattern.Rows, Numerics.Pattern.columns matrix.Pattern
    let mirrors = Array.init rows.Length id |> Array.filter (fun entry -> rows[entry] <> columns[entry])
    let pairs =
        Array.append
            (mirrors |> Array.map (fun entry -> struct (columns[entry], rows[entry])))
            (Array.map2 (fun i j -> struct (i, j)) rows columns)
    let starts, order =
        Numerics.Pattern.bucket matrix.Order pairs.Length (fun i -> let struct (_, column) = pairs[i] in column)
    let known =
        Map
            [
                0, int64 ElsiMark
                2, (if matrix.IsComplex then 1L else 0L)
                3, int64 matrix.Order
                5, int64 pairs.Length
            ]
    for i in 0..15 do
        writer.Write(defaultArg (known.TryFind i) ElsiUnset)
    for j in 0 .. matrix.Order - 1 do
        writer.Write(int64 starts[j] + 1L)
    let sorted = order |> Array.map (fun i -> pairs[i])
    for struct (row, _) in sorted do
        writer.Write(row + 1)
    for struct (row, column) in sorted do
        writer.Write matrix[row, column].Real
        if matrix.IsComplex then
            writer.Write matrix[row, column].Imaginary
