namespace Ks.Formats

open System
open System.Globalization
open System.Numerics
open Ks

/// Reads the words of a large text one by one without copying them.
[<Sealed>]
type internal Scanner(file: TextFile, commentMarks: string) =
    let text = file.Content
    let mutable start = 0
    let mutable stop = 0

    let skipBlanks () =
        start <- stop
        while start < text.Length
              && (text[start] <= ' ' || text[start] = ',' || commentMarks.Contains text[start]) do
            start <-
                if commentMarks.Contains text[start] then
                    (match text.IndexOf('\n', start) with
                     | -1 -> text.Length
                     | next -> next)
                else
                    start + 1

    let advance (what: string) =
        skipBlanks ()
        if start >= text.Length then
            Input.rejectAt
                (file.PlaceAt stop)
                $"The file ends where {what} should follow."
                "It may have been cut short; check it against its header."
        stop <- start
        while stop < text.Length && text[stop] > ' ' && text[stop] <> ',' do
            stop <- stop + 1

    /// The offset of the last word.
    member _.Offset: int = start

    member _.Place: Place = file.PlaceAt start

    /// The characters not yet read.
    member _.Remaining: int = text.Length - stop

    /// True if only blanks and comments remain.
    member _.AtEnd() : bool =
        skipBlanks ()
        start >= text.Length

    /// The words of the next line that has any.
    member _.Line(what: string) : string[] =
        advance what
        stop <-
            match text.IndexOf('\n', start) with
            | -1 -> text.Length
            | next -> next
        Words.split ((Words.before commentMarks (text.Substring(start, stop - start))).Replace(',', ' '))

    member this.Integer(what: string) : int =
        advance what
        match
            Int32.TryParse(
                text.AsSpan(start, stop - start),
                NumberStyles.AllowLeadingSign,
                CultureInfo.InvariantCulture
            )
        with
        | true, value -> value
        | _ -> Words.integer this.Place what (text.Substring(start, stop - start))

    member _.Number(what: string) : float =
        advance what
        match Double.TryParse(text.AsSpan(start, stop - start), NumberStyles.Float, CultureInfo.InvariantCulture) with
        | true, value when Double.IsFinite value -> value
        | _ ->
            let word = text.Substring(start, stop - start)
            Words.tryNumber word |> Option.defaultWith (fun () -> Words.number (file.PlaceAt start) what word)

    member this.Value(isComplex: bool) : Complex =
        let real = this.Number "a value"
        Complex(real, (if isComplex then this.Number "an imaginary part" else 0.0))

/// Checks that the matrix readers share.
module internal MatrixCheck =
    /// Refuses a header that promises more than its file can hold, before anything is allocated for it.
    let header (place: Place) (rows: int64, columns: int64, entries: int64) (room: int64) : unit =
        if rows <> columns then
            Input.rejectAt place $"The matrix is {rows}×{columns}, not square." "Give a square matrix."
        if rows < 1L || entries < 0L then
            Input.rejectAt place $"The header gives {rows} rows and {entries} entries." "Correct it."
        if entries > room then
            Input.rejectAt
                place
                $"The header promises {entries} entries, and the file has room for at most {max 0L room}."
                "It may have been cut short; check it against its header."
        if rows > 2L * entries + 1000000L then
            Input.rejectAt place $"The header gives {rows} rows for only {entries} entries." "Correct it."

    /// The entries of compressed columns, whose pointers and rows count from 1.
    let ofColumns (place: Place) (pointers: int[]) (rows: int[]) (values: Complex[]) : Triplets =
        let order, columns = pointers.Length - 1, Array.zeroCreate rows.Length
        if
            pointers[0] <> 1
            || pointers[order] <> rows.Length + 1
            || Array.pairwise pointers |> Array.exists (fun (a, b) -> a > b)
        then
            Input.rejectAt
                place
                $"The column pointers do not ascend from 1 to {rows.Length + 1}."
                "The file is damaged; write it again."
        for column in 0 .. order - 1 do
            Array.fill columns (pointers[column] - 1) (pointers[column + 1] - pointers[column]) column
        {
            Size = order
            RowOf = rows |> Array.map (fun row -> row - 1)
            ColumnOf = columns
            ValueOf = values
        }

    /// The matrix, with errors placed at their entry.
    let build (file: Place) (placeOf: int -> Place) (storage: Storage) (triplets: Triplets) : SparseMatrix =
        let locate (subject: string) =
            if subject.StartsWith "entries." then placeOf (int (subject.Substring 8)) else file
        Input.locating locate (fun () -> SparseMatrix.ofTriplets 1 storage triplets)
