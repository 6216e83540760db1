namespace Ks

open System
open System.IO
open Ks.Formats

/// Reads and writes sparse matrices.
[<RequireQualifiedAccess>]
module MatrixFile =
    let internal parse (path: string) (bytes: byte[]) : SparseMatrix =
        let ofText () =
            let file = TextFile.ofBytes path bytes
            let head = file.Content.Substring(0, min 300 file.Content.Length).TrimStart()
            if head.StartsWith '%' && head.Contains("MatrixMarket", StringComparison.OrdinalIgnoreCase) then
                MatrixMarket.read file
            elif HarwellBoeing.recognizes file then
                HarwellBoeing.read file
            elif
                head.Length > 0
                && Char.IsDigit head[0]
                && not (path.Contains(".mtx", StringComparison.OrdinalIgnoreCase))
            then
                CompressedColumns.readText file
            else
                Input.rejectAt
                    file.Place
                    "This is not a matrix in a format that Ks reads."
                    "Give a Matrix Market file with its %%MatrixMarket banner, or a Harwell-Boeing, ELSI or PEXSI file."
        CompressedColumns.tryBinary { Source = path; Line = None } bytes |> Option.defaultWith ofText

    /// The matrix in a Matrix Market, Harwell-Boeing, ELSI or PEXSI file, which may be gzipped. Where both triangles are given and differ,
    /// it is general.
    let read (path: string) : SparseMatrix = parse path (TextFile.readBytes 1000 path)

    let internal writeTo (stream: Stream) (name: string) (matrix: SparseMatrix) : unit =
        (if name.EndsWith(".csc", StringComparison.OrdinalIgnoreCase) then
             CompressedColumns.writeElsi
         else
             MatrixMarket.write)
            stream
            matrix

    /// Writes ELSI's format if the name ends in .csc, and otherwise Matrix Market.
    let write (path: string) (matrix: SparseMatrix) : unit =
        use stream = File.Create path
        writeTo stream path matrix
