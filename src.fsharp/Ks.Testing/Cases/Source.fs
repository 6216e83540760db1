/// Writes values as F#.
module internal Ks.Testing.Source

open System.Globalization

let number (value: float) : string =
    let text = (value + 0.0).ToString("R", CultureInfo.InvariantCulture).Replace('E', 'e')
    if text.Contains '.' || text.Contains 'e' then text else text + ".0"

/// A list on the current line if it is short, and otherwise on indented lines of its own.
let list (items: string seq) : string =
    let widest = items |> Seq.fold (fun most item -> max most item.Length) 1
    match items |> Seq.chunkBySize (max 1 (100 / (widest + 2))) |> Seq.map (String.concat "; ") |> List.ofSeq with
    | [] -> " []"
    // The compiler takes a lone tuple without parentheses for a slip.
    | [ line ] when Seq.length items = 1 && line.Contains ',' -> $" [ ({line}) ]"
    | [ line ] -> $" [ {line} ]"
    | lines -> " [\n" + String.concat "" [ for line in lines -> $"    {line}\n" ] + "  ]"

/// Indents all lines but the first, for an expression that starts `width` columns in.
let hanging (width: int) (source: string) : string = source.Replace("\n", "\n" + String.replicate width " ")
