namespace Ks.Formats

open System
open System.IO
open System.Text.RegularExpressions
open Ks

/// The map x → Turn·x + Shift of reduced coordinates.
type internal SymmetryMap = { Turn: Mat3; Shift: Vec3 }

/// One setting of a space group.
type internal GroupSetting = { Group: int; Choice: string; Hall: string; Symbols: string[] }

/// Symmetry operations from their written forms.
module internal SpaceGroups =
    let private identity: SymmetryMap = { Turn = Mat3.diagonal 1.0; Shift = Vec3.Zero }

    /// Reads a triplet such as "1/2+x, -y, x-z+0.25".
    let tryTriplet (text: string) : SymmetryMap option =
        let term = @"(?<sign>[+-]?)(?<top>\d+\.?\d*|\.\d+)?(/(?<bottom>[1-9]\d?))?\*?(?<axis>[xyz])?"
        let row (part: string) =
            let terms =
                Regex.Split(part, @"(?=[+-])")
                |> Array.filter ((<>) "")
                |> Array.map (fun piece -> Regex.Match(piece, $"^{term}$"))
            let size (found: Match) =
                let number (name: string) = defaultArg (Words.tryNumber found.Groups[name].Value) 1.0
                (if found.Groups["sign"].Value = "-" then -1.0 else 1.0) * number "top" / number "bottom"
            let sum (axis: string) =
                terms |> Array.filter (fun found -> found.Groups["axis"].Value = axis) |> Array.sumBy size
            if terms |> Array.forall (fun found -> found.Groups["top"].Success || found.Groups["axis"].Success) then
                // A third that was written as 0.333 is still a third.
                let shift, exact = sum "", round (24.0 * sum "") / 24.0
                Some(Vec3.create (sum "x") (sum "y") (sum "z"), if abs (shift - exact) < 4e-3 then exact else shift)
            else
                None
        match Regex.Replace(text.ToLowerInvariant(), @"[\s']", "").Split ',' |> Array.truncate 4 |> Array.map row with
        | [| Some(a, x); Some(b, y); Some(c, z) |] when abs (Mat3.determinant { A = a; B = b; C = c }) = 1.0 ->
            Some { Turn = { A = a; B = b; C = c }; Shift = Vec3.create x y z }
        | _ -> None

    /// The group that some operations generate. Translations are multiples of a twelfth.
    let private closure (generators: SymmetryMap list) : SymmetryMap list =
        let compose (a: SymmetryMap) (b: SymmetryMap) =
            let turn, shift = Mat3.multiply a.Turn b.Turn, Mat3.apply a.Turn b.Shift + a.Shift
            {
                Turn = Mat3.init (fun i j -> turn[i][j] + 0.0)
                Shift = Vec3.init (fun axis -> float ((int (round (12.0 * shift[axis])) % 12 + 12) % 12) / 12.0)
            }
        let rec grow (known: SymmetryMap list) =
            let more =
                List.distinct (
                    known
                    @ [
                        for a in generators do
                            for b in known -> compose a b
                    ]
                )
            if more.Length = known.Length || more.Length > 192 then more else grow more
        grow [ identity ]

    let private centring (letter: char) : Vec3 list =
        let v = Vec3.create
        match letter with
        | 'a' -> [ v 0.0 0.5 0.5 ]
        | 'b' -> [ v 0.5 0.0 0.5 ]
        | 'c' -> [ v 0.5 0.5 0.0 ]
        | 'i' -> [ v 0.5 0.5 0.5 ]
        | 'r' -> [ (1.0 / 3.0) * v 2.0 1.0 1.0 ]
        | 'f' -> [ v 0.0 0.5 0.5; v 0.5 0.0 0.5 ]
        | _ -> []

    /// One matrix symbol of Hall's, given the order and the axis of the one before.
    let private generator (index: int) (before: int, beforeAxis: int) (found: Match) : SymmetryMap * (int * int) =
        let order, marks = int found.Groups["order"].Value, found.Groups["marks"].Value
        let implied =
            if index = 0 || order = 1 then 'z'
            elif order = 3 && index = 2 then '*'
            elif before = 2 || before = 4 then 'x'
            else '\''
        let mark = marks |> Seq.tryFind (fun c -> "xyz'\"*".Contains c) |> Option.defaultValue implied
        let axis = if "xyz".Contains mark then "xyz".IndexOf mark else (if mark = '*' then 2 else beforeAxis)
        let aboutZ =
            match mark, order with
            | '*', _ -> "z,x,y"
            | '\'', _ -> "-y,-x,-z"
            | '"', _ -> "y,x,-z"
            | _ -> [| "x,y,z"; "-x,-y,z"; "-y,x-y,z"; "-y,x,z"; ""; "x-y,x,z" |][order - 1]
        let turn, sense = (tryTriplet aboutZ).Value.Turn, if found.Value.StartsWith '-' then -1.0 else 1.0
        let shift (c: char) =
            Vec3.init (fun i ->
                if c = 'n' || c = "abc"[i] then 0.5
                elif c = 'd' || c = "uvw"[i] then 0.25
                elif Char.IsDigit c && i = axis then float (int c - int '0') / float order
                else 0.0)
        {
            Turn = Mat3.init (fun i j -> sense * turn[(i + 2 - axis) % 3][(j + 2 - axis) % 3])
            Shift = Seq.sumBy shift marks
        },
        (order, axis)

    /// The operations of a Hall symbol (Acta Cryst. A 37, 517), such as "-F 4vw 2vw 3".
    let tryHall (symbol: string) : SymmetryMap list option =
        let matrix = """(?<matrix>-?[12346][xyz'"*1-5abcnuvwd]{0,5})"""
        let whole =
            Regex.Match(
                symbol.Trim().ToLowerInvariant(),
                $@"^(?<minus>-?)(?<lattice>[pabcirf])( +{matrix}){{1,4}}( *\(( *(?<origin>-?\d{{1,2}})){{3}} *\))?$"
            )
        if not whole.Success then
            None
        else
            let parts =
                [
                    for part in whole.Groups["matrix"].Captures ->
                        Regex.Match(part.Value, @"^-?(?<order>\d)(?<marks>.*)")
                ]
            let own, _ =
                List.indexed parts |> List.mapFold (fun before (index, part) -> generator index before part) (1, 2)
            let origin =
                Vec3.init (fun i ->
                    if whole.Groups["origin"].Success then
                        float whole.Groups["origin"].Captures.[i].Value / 12.0
                    else
                        0.0)
            own
            @ [ for shift in centring whole.Groups["lattice"].Value[0] -> { identity with Shift = shift } ]
            @ (if whole.Groups["minus"].Value = "-" then
                   [ { identity with Turn = Mat3.diagonal -1.0 } ]
               else
                   [])
            |> List.map (fun map -> { map with Shift = map.Shift + origin - Mat3.apply map.Turn origin })
            |> closure
            |> Some
            |> Option.filter (fun group -> group.Length <= 192)

    let settings: Lazy<GroupSetting list> =
        lazy
            (use reader = new StreamReader(typeof<SymmetryMap>.Assembly.GetManifestResourceStream "space-groups.txt")
             [
                 for line in
                     reader
                         .ReadToEnd()
                         .Split('\n', StringSplitOptions.RemoveEmptyEntries ||| StringSplitOptions.TrimEntries) do
                     if not (line.StartsWith '#') then
                         let fields = line.Split '|'
                         {
                             Group = int fields[0]
                             Choice = fields[1]
                             Hall = fields[2]
                             Symbols = fields[3].ToLowerInvariant().Split ' '
                         }
             ])

    /// The settings that a Hermann-Mauguin symbol can mean, such as "P 21/n", "Fm3m" or "F d -3 m :2", the standard one first.
    let named (symbol: string) : GroupSetting list =
        let parts = Regex.Replace(symbol.ToLowerInvariant(), @"[\s_()]", "").Split ':'
        let meaning (name: string) (choice: string) =
            let spellings (setting: GroupSetting) =
                setting.Symbols
                |> Array.collect (fun known ->
                    [|
                        known
                        (if setting.Group >= 195 then known.Replace("-3", "3") else known)
                        (if setting.Group <= 15 then Regex.Replace(known, "^(.)1(.+)1$", "$1$2") else known)
                    |])
            settings.Value
            |> List.filter (fun setting ->
                Array.contains name (spellings setting) && setting.Choice.ToLowerInvariant().StartsWith choice)
        // The ICSD appends S and Z for the two origins, and H and R for the axes, at times with a further letter.
        let suffixed (suffix: string, choice: string) =
            if parts[0].EndsWith(suffix, StringComparison.Ordinal) then
                meaning parts[0].[.. parts[0].Length - suffix.Length - 1] choice
            else
                []
        meaning parts[0] (defaultArg (Array.tryItem 1 parts) "")
        :: List.map suffixed [ "s", "1"; "z", "2"; "h", "h"; "r", "r"; "rs", "r"; "hs", "h"; "hr", "h" ]
        |> List.tryFind (List.isEmpty >> not)
        |> Option.defaultValue []
