/// Values on the lines of a file.
module internal Ks.Formats.Lines

open Ks

let vector (place: Place) (what: string) (words: string[]) : Vec3 =
    let parts = Words.take place what 3 words
    Vec3.init (fun axis -> Words.number place what parts[axis])

/// Item `index` of some lines, which must not end before it.
let lineAt (place: Place) (what: string) (lines: Line[]) (index: int) : Line =
    match Array.tryItem index lines with
    | Some line -> line
    | None ->
        let last = Array.tryLast lines |> Option.map _.Place |> Option.defaultValue place
        Input.rejectAt last $"The input ends before {what}." "Complete it; the file may have been cut short."
