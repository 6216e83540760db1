/// Trajectories in extended XYZ, and tables of numbers, read as they are needed.
module internal Ks.Formats.Frames

open System
open Ks

/// Each frame, with its `time` in femtoseconds if it has one. A last frame that a killed run cut short is passed over.
let read (path: string) : (Structure * float option) seq =
    seq {
        use lines = (TextFile.lines path).GetEnumerator()
        let first = ref None
        while lines.MoveNext() do
            let top = lines.Current
            if not (String.IsNullOrWhiteSpace top.Text) then
                let count = Words.integer top.Place "the number of atoms" (Words.split top.Text).[0]
                Input.locating (fun _ -> top.Place) (fun () -> Structure.checkSize "" (float count))
                let rest =
                    [|
                        for _ in 0..count do
                            if lines.MoveNext() then
                                lines.Current
                    |]
                let isWhole =
                    rest.Length = count + 1
                    && (count < 2 || (Words.split rest[count].Text).Length >= (Words.split rest[count - 1].Text).Length)
                if isWhole || first.Value.IsNone || lines.MoveNext() then
                    let frame = StructureFile.ofEntries top.Place (Xyz.ofLines top.Place (Array.append [| top |] rest))
                    if first.Value |> Option.exists ((<>) frame.Labels) then
                        Input.rejectAt
                            top.Place
                            "This frame has other atoms than the first."
                            "Keep their number and order."
                    first.Value <- Some frame.Labels
                    frame, Xyz.property "time" rest[0].Text |> Option.bind Words.tryNumber
    }

/// The rows of a table, each with between `least` and `most` numbers; further columns are left out. Comments start with # or !,
/// and lines of text may come before the first row.
let table (least: int, most: int) (what: string) (path: string) : float[][] =
    let rows =
        TextFile.lines path
        |> Seq.map (fun line ->
            line.Place,
            Words.split (String.map (fun c -> if c = ',' || c = ';' then ' ' else c) (Words.before "#!" line.Text)))
        |> Seq.filter (fun (_, words) -> words.Length > 0)
        |> Seq.skipWhile (fun (_, words) -> (Words.tryNumber words[0]).IsNone)
        |> Array.ofSeq
    if rows.Length < 4 then
        Input.rejectAt
            { Source = path; Line = None }
            $"The file has {rows.Length} rows of numbers."
            $"Give a table of {what}."
    let width = Math.Clamp((snd rows[0]).Length, least, most)
    rows
    |> Array.map (fun (place, words) -> Words.take place what width words |> Array.map (Words.number place "an entry"))
