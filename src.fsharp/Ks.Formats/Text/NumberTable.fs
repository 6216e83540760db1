/// Columns of numbers, as programs and spreadsheets write them.
module internal Ks.Formats.NumberTable

open System
open System.Text.RegularExpressions
open Ks

let private decimalComma: Regex = Regex @"^[^,.]*(\d,\d[^,.]*)?$"

/// A comma separates cells, unless something else does and each comma stands between the digits of a cell.
let private cells (text: string) : string[] =
    let plain = (Words.before "#!" text).Replace("\",\"", ";").Replace(';', ' ').Replace('"', ' ')
    let parts = Words.split plain
    if parts.Length > 1 && Array.forall (fun (part: string) -> decimalComma.IsMatch part) parts then
        parts |> Array.map _.Replace(',', '.')
    else
        Words.split (plain.Replace(',', ' '))

/// Whether a line above the first row is a row too, with a flaw in its first cell. A title starts with a plain word.
let private isFlawed (first: string[]) (line: string[]) : bool =
    line.Length >= max 2 first.Length
    && Array.forall (Words.tryNumber >> Option.isSome) line[1..]
    && (line.Length > first.Length
        || not (Regex.IsMatch(line[0], @"^(?i)(?!nan$|inf$|infinity$)\p{L}+[:=]?$")))

/// The rows, each with between `least` and `most` numbers; further columns are left out. Comments start with # or !, and lines of
/// text may come before the first row.
let read (least: int, most: int) (what: string) (path: string) : float[][] =
    let lines =
        TextFile.lines path
        |> Seq.map (fun line -> line.Place, cells line.Text)
        |> Seq.filter (fun (_, words) -> words.Length > 0)
        |> Array.ofSeq
    let titles, rows =
        lines
        |> Array.splitAt (lines |> Seq.takeWhile (fun (_, words) -> (Words.tryNumber words[0]).IsNone) |> Seq.length)
    if rows.Length < 4 then
        Input.rejectAt
            { Source = path; Line = None }
            $"The file has {rows.Length} rows of numbers."
            $"Give a table of {what}."
    let width = Math.Clamp((snd rows[0]).Length, least, most)
    let flawed = titles |> Array.rev |> Array.takeWhile (snd >> isFlawed (snd rows[0])) |> Array.rev
    Array.append flawed rows
    |> Array.map (fun (place, words) -> Words.take place what width words |> Array.map (Words.number place "an entry"))
