namespace Ks.Formats

open System
open System.IO
open Ks

/// Structures from files and from the `structure` keys of a job.
module internal StructureFile =
    /// The file's name in lower case, without a .gz.
    let plainName (file: TextFile) : string =
        let name = Path.GetFileName(file.Path).ToLowerInvariant()
        if name.EndsWith ".gz" then Path.GetFileNameWithoutExtension name else name

    let private formatOf (name: string) : string =
        match Path.GetExtension name with
        | ".extxyz" -> ".xyz"
        | ".axsf" -> ".xsf"
        | ".xyz"
        | ".cif"
        | ".xsf"
        | ".toml" as known -> known
        | _ when name.Contains "poscar" || name.Contains "contcar" -> ".vasp"
        | other -> other

    let isCif (file: TextFile) : bool =
        formatOf (plainName file) = ".cif"
        || (formatOf (plainName file) <> ".toml" && file.Content.Contains "_atom_site")

    /// The entries of a file that holds only a structure; None for other files.
    let tryBare (block: string option) (file: TextFile) : Entry list option =
        match formatOf (plainName file) with
        | _ when isCif file -> Some(Cif.read block file)
        | ".xyz" -> Some(Xyz.read file)
        | ".xsf" -> Some(Xsf.read file)
        | ".vasp" -> Some(Poscar.read file)
        | "" when [ "chg"; "locpot"; "elfcar" ] |> List.exists (plainName file).Contains -> Some(Poscar.read file)
        | _ -> None

    /// The writer for the format that a file's name implies.
    let writerFor (path: string) : Structure -> string =
        match formatOf (Path.GetFileName(path).ToLowerInvariant()) with
        | ".xyz" -> Writers.frame [] []
        | ".cif" -> Writers.cif
        | ".vasp" -> Writers.poscar
        | _ ->
            Input.rejectAt
                { Source = path; Line = None }
                "The name does not tell the format."
                "End it with .xyz, .extxyz, .cif or .vasp, or call it POSCAR."

    /// Warnings of what a file of this name cannot hold of a structure.
    let losses (path: string) (structure: Structure) : string list =
        let format = formatOf (Path.GetFileName(path).ToLowerInvariant())
        let keepsFixed =
            format = ".vasp"
            && structure.Atoms |> Array.forall (Writers.freeVectors (Structure.box structure) >> Option.isSome)
        let lost =
            [
                if (Structure.moments structure).IsSome then
                    "moments"
                if Structure.charge structure <> 0.0 then
                    "charge"
                if not (keepsFixed || (Structure.fixedAxes structure).IsEmpty) then
                    "fixed coordinates"
                if not structure.OpenAxes.IsEmpty then
                    "open axes"
            ]
        [
            if format <> ".xyz" && not lost.IsEmpty then
                $"""{path} cannot hold the {String.Join(", ", lost)}; extended XYZ can."""
        ]

    let private ofInline (source: Place) (find: Key -> Entry option) (atoms: Entry) : Structure =
        let scale () =
            match find Keys.Structure.unit with
            | Some entry when Decode.text entry |> Seq.exists Char.IsDigit -> Decode.quantity Quantity.lengths entry
            | Some entry -> Decode.choice "unit" Quantity.lengths entry
            | None ->
                Input.rejectAt
                    (defaultArg (find Keys.Structure.cell) atoms).Place
                    "The lengths of the structure have no unit."
                    $"Add {Keys.Structure.unit} = \"angstrom\" or \"bohr\"."
        let cell =
            find Keys.Structure.cell
            |> Option.map (fun entry ->
                let rows = Decode.tuple 3 "three vectors" entry
                Cell.ofLattice (scale () * Mat3.ofRows (fun i -> Vec3.decode rows[i])))
        let isReduced =
            find Keys.Structure.coordinates
            |> Option.exists (Decode.choice "kind of coordinates" [ "cartesian", false; "reduced", true ])
        let frame =
            match cell with
            | Some cell when isReduced -> cell.Lattice
            | None when isReduced ->
                Input.rejectAt
                    (find Keys.Structure.coordinates |> Option.fold (fun _ entry -> entry.Place) source)
                    "Reduced coordinates need a cell."
                    $"Add {Keys.Structure.cell}."
            | _ -> Mat3.diagonal (scale ())
        let atom (entry: Entry) =
            let parts = Decode.tuple 4 "a label and three coordinates, as in [\"Si\", 0, 0, 0]" entry
            Decode.text parts[0], Mat3.combine (Vec3.init (fun axis -> Decode.number parts[axis + 1])) frame
        Structure.create cell (Decode.items "a list of atoms" atoms |> Array.map atom)

    let rec private ofEntriesWithin (depth: int) (source: Place) (entries: Entry list) : Structure =
        let find (key: Key) = Entry.tryFind key entries
        let other =
            entries
            |> List.tryFind (fun entry ->
                entry.IsAny
                    [ Keys.Structure.unit; Keys.Structure.cell; Keys.Structure.coordinates; Keys.Structure.atoms ])
        match find Keys.Structure.file, find Keys.Structure.atoms, other with
        | Some _, _, Some entry ->
            Input.rejectAt
                entry.Place
                $"{entry.Key} contradicts {Keys.Structure.file}."
                "Give the structure in one way."
        | Some file, _, None ->
            let path = Path.Combine(file.Folder, Decode.text file)
            if depth > 8 then
                Input.rejectAt file.Place "The structure files refer to each other." "Name a file that holds the atoms."
            if not (File.Exists path) then
                Input.rejectAt
                    file.Place
                    $"The structure file '{path}' does not exist."
                    "Check the path; it starts at the folder of the input."
            readWithin (depth + 1) (find Keys.Structure.block |> Option.map Decode.text) (TextFile.read path)
        | None, Some atoms, _ ->
            Input.locating (Entry.placeOf source entries) (fun () -> ofInline source find atoms)
            |> Stated.apply entries
        | None, None, _ ->
            Input.rejectAt
                source
                "There is no structure."
                $"Set {Keys.Structure.file}, or {Keys.Structure.atoms} with its unit and cell."

    and private readWithin (depth: int) (block: string option) (file: TextFile) : Structure =
        match tryBare block file with
        | Some entries -> entries
        | None when (plainName file).EndsWith ".toml" -> Toml.read file
        | None when Pw.PwInput.recognizes file -> Pw.PwInput.structure file
        | None ->
            Input.rejectAt
                file.Place
                "This is not a structure in a format that Ks reads."
                "Give a CIF, an XYZ or XSF file, a POSCAR, a pw.x input or a TOML job."
        |> ofEntriesWithin depth file.Place

    let ofEntries (source: Place) (entries: Entry list) : Structure = ofEntriesWithin 0 source entries

    let parse (file: TextFile) : Structure = readWithin 0 None file

    let parseBlock (block: string) (file: TextFile) : Structure = readWithin 0 (Some block) file

namespace Ks

/// Adds `Structure.read` and `Structure.write`.
[<AutoOpen>]
module StructureReading =
    type Structure with
        /// The structure in a CIF, an XYZ, extended XYZ or XSF file, a POSCAR, a pw.x input or a TOML job.
        // fsharplint:disable-next-line MemberNames
        static member read(path: string) : Structure = Formats.StructureFile.parse (Formats.TextFile.read path)

        /// The structure in one data block of a CIF.
        // fsharplint:disable-next-line MemberNames
        static member read(path: string, block: string) : Structure =
            Formats.StructureFile.parseBlock block (Formats.TextFile.read path)

        /// Writes extended XYZ, a CIF or a POSCAR, as the file's name implies. Labels become chemical symbols. Only the first
        /// holds moments and charges, and a CIF has no fixed atoms.
        // fsharplint:disable-next-line MemberNames
        static member write (path: string) (structure: Structure) : unit =
            System.IO.File.WriteAllText(path, Formats.StructureFile.writerFor path structure)
