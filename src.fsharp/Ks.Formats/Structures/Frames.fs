/// Trajectories in extended XYZ, read as they are needed.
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
                Input.locating (fun _ -> top.Place) (fun () -> Structure.checkSize (Subject "") (float count))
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
