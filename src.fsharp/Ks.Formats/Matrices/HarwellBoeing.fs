/// Assembled matrices in the Harwell-Boeing and Rutherford-Boeing formats (Duff, Grimes and Lewis, ACM TOMS 15, 1).
module internal Ks.Formats.HarwellBoeing

open System
open System.Numerics
open System.Text.RegularExpressions
open Ks

/// True if the third line starts with a type code such as RSA.
let recognizes (file: TextFile) : bool =
    Regex.IsMatch(
        file.Content.Substring(0, min 600 file.Content.Length),
        @"\A.*\n.*\n\s*[RCPI][SUHZR][AE]\s+\d",
        RegexOptions.IgnoreCase
    )

/// The field widths in formats such as (16I5) and (1P,4E20.12).
let private widths (line: Line) : int[] =
    match Regex.Matches(line.Text, @"\([^()]*?[IEDFG]([1-9]\d?)[^()]*\)", RegexOptions.IgnoreCase) with
    | found when found.Count >= 3 -> [| for one in found -> int one.Groups[1].Value |]
    | _ ->
        Input.rejectAt
            line.Place
            "The formats of the pointers, rows and values are missing."
            "Give three, as in (16I5) (16I5) (5E16.8)."

/// The fields of a line. They may touch, so blanks separate them only if no word is wider than a field.
let private fields (width: int) (line: Line) : string[] =
    let words = Words.split line.Text
    if
        words
        |> Array.forall (fun word -> word.Length <= width && not (word.EndsWith('E') || word.EndsWith('D')))
    then
        words
    else
        line.Text.TrimEnd().ToCharArray()
        |> Array.chunkBySize width
        |> Array.map (fun field -> String(field).Trim().Replace(" ", "+"))

let read (file: TextFile) : SparseMatrix =
    let lines = file.Lines
    let line (index: int) = Lines.lineAt file.Place "the matrix is complete" lines index
    let place, words = (line 2).Place, Words.take (line 2).Place "the type and size" 4 (Words.split (line 2).Text)
    let code, sizes = words[0].ToUpperInvariant(), words[1..] |> Array.map (Words.integer place "a size")
    if code.Length <> 3 || not ("RCI".Contains code[0] && "SUHR".Contains code[1] && code[2] = 'A') then
        Input.rejectAt
            place
            $"The matrix type {Words.quote code} is not supported."
            "Give an assembled symmetric or Hermitian matrix with values, such as RSA."
    MatrixCheck.header place (int64 sizes[0], int64 sizes[1], int64 sizes[2]) (int64 file.Content.Length / 2L)
    let hasRightSides =
        Words.split (line 1).Text
        |> Array.tryItem 4
        |> Option.bind Words.tryNumber
        |> Option.exists ((<) 0.0)
    let next, width = ref (if hasRightSides then 5 else 4), widths (line 3)
    let section (index: int) (count: int) (parse: Place -> string -> 'T) =
        let found = ResizeArray<'T>()
        while found.Count < count do
            let current = line next.Value
            found.AddRange(
                fields width[index] current |> Seq.truncate (count - found.Count) |> Seq.map (parse current.Place)
            )
            next.Value <- next.Value + 1
        found.ToArray()
    let pointers = section 0 (sizes[1] + 1) (fun at -> Words.integer at "a column pointer")
    let rows, perValue = section 1 sizes[2] (fun at -> Words.integer at "a row"), (if code[0] = 'C' then 2 else 1)
    let numbers = section 2 (perValue * sizes[2]) (fun at -> Words.number at "a value")
    let values =
        Array.init sizes[2] (fun i ->
            Complex(numbers[perValue * i], (if perValue = 2 then numbers[2 * i + 1] else 0.0)))
    let storage =
        if code[1] = 'S' then Storage.Symmetric
        elif code[1] = 'H' then Storage.Hermitian
        else Storage.Full
    MatrixCheck.build file.Place (fun _ -> file.Place) storage (MatrixCheck.ofColumns file.Place pointers rows values)
