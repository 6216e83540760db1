/// GTH parameters in the layout that ABINIT (pspcod 10) and pw.x read. Text after the numbers of a line is a comment.
module internal Ks.Formats.GthFile

open System
open Ks

/// The functional for ABINIT's code, as pw.x reads it.
let functionalOf (code: int) : string =
    match code with
    | 1
    | 2
    | -1009 -> "lda"
    | -20 -> "teter"
    | 7
    | -1012 -> "pw92"
    | 11
    | -101130 -> "pbe"
    | -116133 -> "pbesol"
    | 18
    | -106131 -> "blyp"
    | other -> $"pspxc {other}"

let read (file: TextFile) : Pseudopotential =
    // The first line is a title, and may be blank.
    let lines = file.Lines |> Array.tail |> Array.filter (fun line -> not (String.IsNullOrWhiteSpace line.Text))
    let cursor = ref 0
    let next (what: string) (count: float[] -> int) =
        let line = Lines.lineAt file.Place what lines cursor.Value
        let words = Words.split (line.Text.Replace(',', ' '))
        cursor.Value <- cursor.Value + 1
        let needed = count (words |> Array.map Words.tryNumber |> Array.takeWhile Option.isSome |> Array.choose id)
        line.Place, Words.take line.Place what needed words |> Array.map (Words.number line.Place what)
    let require (place: Place) (isValid: bool) (cause: string) =
        if not isValid then
            Input.rejectAt place cause "Ks reads ABINIT's layouts with pspcod 8 and 10, and CP2K's."
    // A radius, a count of at most `most`, and that many values.
    let counted (what: string) (most: int) =
        let place, values =
            next what (fun found -> if found.Length < 2 then 2 else 2 + int (Math.Clamp(found[1], 0.0, float most)))
        require
            place
            (values[1] = float (values.Length - 2))
            $"The count in {what} is {values[1]}, outside 0 to {most}."
        require
            place
            (values[0] < 10.0 && (values[0] > 0.01 || (most = 3 && values.Length = 2)))
            $"The radius in {what} is {values[0]} bohr."
        values[0], values[2..]
    let atomPlace, atom = next "the atomic number and valence" (fun _ -> 2)
    require
        atomPlace
        ((Elements.tryOfNumber (int atom[0])).IsSome && atom[1] > 0.0 && atom[1] <= atom[0])
        "The atomic number or the valence is impossible."
    let codePlace, codes = next "the format and functional codes" (fun _ -> 2)
    require codePlace (codes[0] = 10.0) $"The format code is {codes[0]}, and Ks reads only 10."
    let localRadius, coefficients = counted "the local part" 4
    let countPlace, count = next "the number of nonlocal channels" (fun _ -> 1)
    require countPlace (List.contains count[0] [ 0.0 .. 4.0 ]) $"There are {count[0]} nonlocal channels."
    let channel (l: int) =
        let radius, top = counted $"channel {l}" 3
        let rows (first: int) (what: string) =
            [|
                for row in first .. top.Length - 1 do
                    yield! snd (next what (fun _ -> top.Length - row))
            |]
        let triangle = Array.append top (rows 1 $"the couplings of channel {l}")
        if l > 0 then
            rows 0 $"the spin-orbit couplings of channel {l}" |> ignore
        { Radius = radius; Triangle = triangle }
    {
        LocalRadius = localRadius
        Coefficients = coefficients
        Channels = Array.init (int count[0]) channel
    }
    |> Gth.create (int atom[0], atom[1]) (file.Path, functionalOf (int codes[1]))
