/// Crystal structures from CIF files, with their symmetry operations applied.
module internal Ks.Formats.Cif

open System
open System.Text.RegularExpressions
open Ks

/// Images of a site that are closer than this many bohr are one atom on a special position.
[<Literal>]
let private Same = 0.1

/// The largest space group has 192 operations; supercells list more.
[<Literal>]
let private MostOperations = 5000

let private latticeOf (block: DataBlock) : Mat3 option =
    let value (tag: string) (fallback: float option) =
        match Star.single block [ "_cell_" + tag ], fallback with
        | Some given, _ -> Star.number $"_cell_{tag}" given
        | None, Some usual -> usual
        | None, None -> Input.rejectAt block.Start $"The cell lacks _cell_{tag}." "Add it."
    Star.single block [ "_cell_length_a"; "_cell_length_b"; "_cell_length_c" ]
    |> Option.map (fun first ->
        let lengths = [ for axis in "abc" -> float Units.angstrom * value $"length_{axis}" None ]
        let cosines =
            [
                for name in [ "alpha"; "beta"; "gamma" ] -> Double.CosPi(value $"angle_{name}" (Some 90.0) / 180.0)
            ]
        let sine = sqrt (1.0 - cosines[2] * cosines[2])
        let y = (cosines[0] - cosines[1] * cosines[2]) / sine
        let height = sqrt (1.0 - cosines[1] * cosines[1] - y * y)
        if not (height > 1e-4 && List.min lengths > 0.0) then
            Input.rejectAt first.Place "No cell has these lengths and angles." "Correct them."
        {
            A = Vec3.create lengths[0] 0.0 0.0
            B = lengths[1] * Vec3.create cosines[2] sine 0.0
            C = lengths[2] * Vec3.create cosines[1] y height
        })

/// The distinct images of a site. It first moves to the mean of those that coincide with it, which restores 1/3 from 0.3333.
let private orbit (lattice: Mat3) (maps: SymmetryMap list) (site: Vec3) : Vec3 list =
    let isSame (a: Vec3) (b: Vec3) = Vec3.norm (Mat3.combine (Vec3.wrap (a - b)) lattice) < Same
    let images (x: Vec3) = x :: [ for map in maps -> Mat3.apply map.Turn x + map.Shift ]
    let offsets =
        List.tail (images site)
        |> List.filter (isSame site)
        |> List.map (fun image -> Vec3.wrap (image - site))
    images (site + (1.0 / float (max 1 offsets.Length)) * List.sum offsets)
    |> List.fold (fun kept image -> if List.exists (isSame image) kept then kept else image :: kept) []
    |> List.rev
    |> List.map (fun x -> Vec3.init (fun axis -> x[axis] - floor (x[axis] + 1e-9)))

let private preserves (lattice: Mat3) (map: SymmetryMap) : bool =
    let turned = Mat3.multiply (Mat3.transpose map.Turn) lattice
    List.allPairs [ 0..2 ] [ 0..2 ]
    |> List.forall (fun (i, j) ->
        abs (Vec3.dot turned[i] turned[j] - Vec3.dot lattice[i] lattice[j]) <
            0.01 * Vec3.norm lattice[i] * Vec3.norm lattice[j])

/// The number of atoms in the cell, if the multiplicities or the formula say it.
let private statedAtoms (block: DataBlock) : float option =
    let ofFormula (units: Line) = Star.number "Z" units * List.sumBy snd (CifElements.formula block)
    Star.column block [ "_atom_site_symmetry_multiplicity"; "_atom_site_site_symmetry_multiplicity" ]
    |> Option.map (Array.sumBy (Star.number "a multiplicity"))
    |> Option.orElseWith (fun () -> Star.single block [ "_cell_formula_units_z" ] |> Option.map ofFormula)

/// Where no operations are listed, the group's name must settle them, with help from the cell and the number of atoms.
let private ofName
    (block: DataBlock)
    (lattice: Mat3)
    (sites: Vec3 list)
    (given: Line)
    (candidates: GroupSetting list)
    : SymmetryMap list =
    let code =
        Star.single block [ "_space_group_it_coordinate_system_code"; "_symmetry_space_group_setting" ]
        |> Option.map _.Text.ToLowerInvariant()
    let coded = candidates |> List.filter (fun setting -> code = Some(setting.Choice.ToLowerInvariant()))
    let fitting =
        (if coded.IsEmpty then candidates else coded)
        |> List.map (fun setting -> setting, (SpaceGroups.tryHall setting.Hall).Value)
        |> List.filter (snd >> List.forall (preserves lattice))
    let isOrigin (digit: char) (setting: GroupSetting, _) = setting.Choice.StartsWith digit
    match List.tryFind (isOrigin '1') fitting, List.tryFind (isOrigin '2') fitting, fitting with
    | Some(_, first), Some(_, second), _ ->
        match
            [ first; second ]
            |> List.filter (fun maps ->
                statedAtoms block = Some(float (sites |> List.sumBy (orbit lattice maps >> List.length))))
        with
        | [ only ] -> only
        | _ ->
            Input.rejectAt
                given.Place
                $"The space group {Words.quote given.Text} has two origins, and the file does not say which."
                "Append :1 or :2 to its name, or list the operations."
    | _, _, (_, maps) :: _ -> maps
    | _ ->
        let cause = if candidates.IsEmpty then "is not known" else "does not fit the cell"
        Input.rejectAt
            given.Place
            $"The space group {Words.quote given.Text} {cause}."
            "Correct it, or list the operations."

let private ofTriplet (lattice: Mat3) (value: Line) : SymmetryMap =
    match SpaceGroups.tryTriplet value.Text with
    | Some map when preserves lattice map -> map
    | Some _ ->
        Input.rejectAt
            value.Place
            $"The operation {Words.quote value.Text} does not fit the cell."
            "Check the cell's lengths and angles."
    | None ->
        Input.rejectAt
            value.Place
            $"{Words.quote value.Text} is not a symmetry operation."
            "Write it as in '-x, y+1/2, z'."

/// The operations of a magnetic CIF after each of its centrings, with -1 for those that reverse time.
let private magneticOperations (block: DataBlock) (lattice: Mat3) : (SymmetryMap * float) list option =
    let listed (kind: string) =
        Star.column block [ $"_space_group_symop_magn_{kind}_xyz" ]
        |> Option.map (fun values ->
            [
                for value in Array.truncate MostOperations values do
                    let parts = value.Text.Split ','
                    let reverses = parts.Length = 4 && parts[3].Contains '-'
                    ofTriplet lattice { value with Text = String.Join(',', Array.truncate 3 parts) },
                    (if reverses then -1.0 else 1.0)
            ])
    let centrings = defaultArg (listed "centering") [ { Turn = Mat3.diagonal 1.0; Shift = Vec3.Zero }, 1.0 ]
    listed "operation"
    |> Option.map (fun operations ->
        if operations.Length * centrings.Length > MostOperations then
            Input.rejectAt block.Start $"There are more than {MostOperations} magnetic operations." "List each once."
        [
            for (centring, first), (map, second) in List.allPairs centrings operations ->
                {
                    Turn = Mat3.multiply centring.Turn map.Turn
                    Shift = Mat3.apply centring.Turn map.Shift + centring.Shift
                },
                first * second
        ])

/// The moment of a site's image at x, given the site's index and position. Moments are axial vectors, listed along unit cell vectors.
let private momentAt
    (block: DataBlock)
    (lattice: Mat3)
    (maps: (SymmetryMap * float) list)
    (index: int, site: Vec3)
    (x: Vec3)
    : Vec3 =
    let label = Star.column block [ "_atom_site_label" ] |> Option.bind (Array.tryItem index) |> Option.map _.Text
    let row =
        Star.column block [ "_atom_site_moment_label" ]
        |> Option.bind (Array.tryFindIndex (fun name -> Some name.Text = label))
    let along (axis: int) =
        Option.map2 Array.tryItem row (Star.column block [ $"""_atom_site_moment_crystalaxis_{"xyz"[axis]}""" ])
        |> Option.flatten
        |> Option.map (fun value -> Star.number "a moment" value / Vec3.norm lattice[axis])
        |> Option.defaultValue 0.0
    let leadsThere (map: SymmetryMap, _) =
        Vec3.norm (Mat3.combine (Vec3.wrap (Mat3.apply map.Turn site + map.Shift - x)) lattice) < Same
    match List.tryFind leadsThere maps with
    | Some(map, sense) ->
        (sense * Mat3.determinant map.Turn) * Mat3.combine (Mat3.apply map.Turn (Vec3.init along)) lattice
    | None -> Mat3.combine (Vec3.init along) lattice

let private operations (block: DataBlock) (lattice: Mat3) (sites: Vec3 list) : SymmetryMap list =
    let hall =
        Star.single block [ "_space_group_name_hall"; "_symmetry_space_group_name_hall" ]
        |> Option.bind (_.Text >> SpaceGroups.tryHall)
    let name =
        Star.single
            block
            [
                "_space_group_name_h-m_alt"
                "_symmetry_space_group_name_h-m"
                "_space_group_name_h-m_full"
                "_space_group_name_h-m"
            ]
    match
        Star.column block [ "_space_group_symop_operation_xyz"; "_symmetry_equiv_pos_as_xyz" ],
        hall,
        name,
        Star.single block [ "_space_group_it_number"; "_symmetry_int_tables_number" ]
    with
    | Some listed, _, _, _ when listed.Length > MostOperations ->
        Input.rejectAt
            listed[0].Place
            $"There are {listed.Length} symmetry operations, above the limit of {MostOperations}."
            "List each once."
    | Some listed, _, _, _ -> [ for value in listed -> ofTriplet lattice value ]
    | None, Some maps, _, _ -> maps
    | None, None, Some given, _ -> ofName block lattice sites given (SpaceGroups.named given.Text)
    | None, None, None, Some given ->
        ofName
            block
            lattice
            sites
            given
            (SpaceGroups.settings.Value
             |> List.filter (fun setting -> float setting.Group = Star.number "a space group" given))
    | None, None, None, None -> []

let private ofBlock (block: DataBlock) : Entry list =
    let lattice, isReduced = latticeOf block, (Star.column block [ "_atom_site_fract_x" ]).IsSome
    let required (tags: string list) =
        Star.column block tags
        |> Option.defaultWith (fun () -> Input.rejectAt block.Start $"The atoms lack {tags.Head}." "Add that column.")
    let names = required [ "_atom_site_type_symbol"; "_atom_site_label" ]
    let aligned (values: Line[]) =
        if values.Length <> names.Length then
            Input.rejectAt
                values[0].Place
                $"There are {values.Length} of these values for {names.Length} atoms."
                "Put them in one loop."
        values
    let coordinates =
        [|
            for axis in "xyz" ->
                aligned (required [ (if isReduced then "_atom_site_fract_" else "_atom_site_cartn_") + string axis ])
        |]
    for name, share in
        Star.column block [ "_atom_site_occupancy" ]
        |> Option.fold (fun _ -> aligned >> Array.zip names) [||] do
        if share.Text <> "." && share.Text <> "?" && abs (Star.number "an occupancy" share - 1.0) > 0.011 then
            Input.rejectAt
                share.Place
                $"The site of {Words.quote name.Text} has the partial occupancy {share.Text}."
                "Choose an ordered arrangement, in a supercell if need be."
    let numbers = CifElements.ofSites block (Star.column block [ "_atom_site_type_symbol" ]).IsNone names
    let given =
        List.init names.Length (fun i -> Vec3.init (fun axis -> Star.number "a coordinate" (coordinates[axis][i])))
    match lattice with
    | None when isReduced ->
        Input.rejectAt
            block.Start
            "The atoms have fractional coordinates, and there is no cell."
            "Add _cell_length_a and the rest."
    | None ->
        Stated.structure
            block.Start
            None
            [
                for i, r in List.indexed given -> names[i].Place, Elements.symbol numbers[i], float Units.angstrom * r
            ]
    | Some vectors ->
        let sites =
            if isReduced then
                given
            else
                [ for r in given -> Cell.toReduced { Lattice = vectors } (float Units.angstrom * r) ]
        let magnetic, atoms = magneticOperations block vectors, ResizeArray<int * Vec3>()
        let maps =
            match magnetic with
            | Some listed -> List.map fst listed
            | None -> operations block vectors sites
        for i, site in List.indexed sites do
            // Some files list every atom and the operations as well.
            let isListed (other: int, x: Vec3) =
                numbers[other] = numbers[i] && Vec3.norm (Mat3.combine (Vec3.wrap (x - site)) vectors) < Same
            if maps.Length <= 1 || not (Seq.exists isListed atoms) then
                atoms.AddRange [ for x in orbit vectors maps site -> i, x ]
            Input.locating (fun _ -> names[i].Place) (fun () -> Structure.checkSize (Subject "") (float atoms.Count))
        [
            yield!
                Stated.structure
                    block.Start
                    (Some(block.Start, vectors))
                    [ for i, x in atoms -> names[i].Place, Elements.symbol numbers[i], Mat3.combine x vectors ]
            yield! CifElements.check block [ for i, _ in atoms -> numbers[i] ]
            for first in Option.toList (Star.single block [ "_atom_site_moment_label" ]) do
                Stated.vectorMoments
                    first.Place
                    [| for i, x in atoms -> momentAt block vectors (defaultArg magnetic []) (i, sites[i]) x |]
        ]

/// The structure of the named block, or of the only one that has atoms.
let read (wanted: string option) (file: TextFile) : Entry list =
    let blocks =
        Star.read file
        |> List.filter (fun block -> (Star.column block [ "_atom_site_fract_x"; "_atom_site_cartn_x" ]).IsSome)
    let titles = String.Join(", ", blocks |> List.truncate 12 |> List.map (_.Title >> Words.quote))
    match
        blocks
        |> List.filter (fun block ->
            wanted |> Option.forall (fun title -> title.Equals(block.Title, StringComparison.OrdinalIgnoreCase)))
    with
    | [ only ] -> ofBlock only
    | [] when blocks.IsEmpty -> Input.rejectAt file.Place "The file has no atoms." "Give a CIF with _atom_site_fract_x."
    | [] ->
        Input.rejectAt
            file.Place
            $"No block with atoms is called {Words.quote wanted.Value}."
            $"Choose one of {titles}."
    | _ :: second :: _ ->
        Input.rejectAt
            second.Start
            $"The file holds several structures: {titles}."
            $"Choose one with {Keys.Structure.block}."
