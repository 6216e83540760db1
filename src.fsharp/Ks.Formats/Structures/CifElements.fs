/// The elements of a CIF's sites, checked against its formula.
module internal Ks.Formats.CifElements

open System
open System.Text.RegularExpressions
open Ks

/// Each element of _chemical_formula_sum with its count; empty if there is none that can be read.
let formula (block: DataBlock) : (int * float) list =
    let text = Star.single block [ "_chemical_formula_sum" ] |> Option.map _.Text |> Option.defaultValue ""
    // Old files are all in capitals, with spaces between the elements.
    let symbol = if text.Contains ' ' then "[A-Za-z]+" else "[A-Z][a-z]?"
    let parts =
        [
            for found in Regex.Matches(text, $@"(?<symbol>{symbol})(?<count>[\d.]*)") ->
                Elements.tryOfLabel found.Groups["symbol"].Value,
                defaultArg (Words.tryNumber found.Groups["count"].Value) 1.0
        ]
    if text.Contains '(' || parts |> List.exists (fst >> Option.isNone) then
        []
    else
        [ for number, same in List.groupBy fst parts -> number.Value, List.sumBy snd same ]

/// What a label can mean, the longer symbol first: HO1 is holmium or a hydrogen on an oxygen. Mineralogists write Wat, Ow and Oh for
/// the oxygen of water or a hydroxyl.
let private meanings (label: string) : int list =
    if Regex.IsMatch(label, "^(?i:wat)|^O[wh]") then
        [ 8 ]
    elif Regex.IsMatch(label, "^Hw") then
        [ 1 ]
    elif Regex.IsMatch(label, "^[A-Z]{2}") then
        List.distinct (List.choose Elements.tryOfLabel [ label; label[..0] ])
    else
        Option.toList (Elements.tryOfLabel label)

/// The atomic number of each site. `areLabels` is false for _atom_site_type_symbol, which is never ambiguous.
let ofSites (block: DataBlock) (areLabels: bool) (names: Line[]) : int[] =
    let stated, all = List.map fst (formula block), names |> Array.map (_.Text >> meanings)
    let choose (name: Line) (candidates: int list) =
        match candidates, candidates |> List.filter (fun number -> List.contains number stated) with
        | [], _ ->
            Input.rejectAt
                name.Place
                $"{Words.quote name.Text} names no element."
                "Give its symbol in _atom_site_type_symbol."
        | first :: _, _ when not areLabels -> first
        | _, only :: _ -> only
        | [ long; short ], [] when stated.IsEmpty && Array.contains [ short ] all ->
            Input.rejectAt
                name.Place
                $"The label {Words.quote name.Text} can mean {Elements.symbol long} or {Elements.symbol short}."
                "Add _atom_site_type_symbol or _chemical_formula_sum."
        | first :: _, _ -> first
    Array.map2 choose names all

/// A warning if the atoms are not in the proportions of the formula, as when the hydrogens were not located.
let check (block: DataBlock) (numbers: int list) : Entry list =
    let stated, found = formula block, [ for number, count in List.countBy id numbers -> number, float count ]
    let share (counts: (int * float) list) (number: int) =
        (counts |> List.sumBy (fun (other, count) -> if other = number then count else 0.0))
        / List.sumBy snd counts
    let show (counts: (int * float) list) =
        String.Join(' ', [ for number, count in counts -> $"{Elements.symbol number}{count}" ])
    [
        if
            not stated.IsEmpty
            && stated @ found
               |> List.exists (fun (number, _) -> abs (share stated number / share found number - 1.0) > 0.02)
        then
            Stated.warning
                block.Start
                $"The atoms are {show found}, and the file's formula is {show stated}; check for missing or misnamed sites."
    ]
