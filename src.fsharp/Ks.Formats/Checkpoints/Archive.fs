/// Checkpoints as HDF5 files: a dataset for each item, with the format's version and a checksum as attributes of the root.
module internal Ks.Formats.Archive

open System
open System.IO
open System.Runtime.InteropServices
open System.Security.Cryptography
open System.Text
open PureHDF
open Ks

[<Literal>]
let FormatVersion = 1

/// SHA-256 over the items by path: the line "path kind count", and then the numbers in little-endian order or the text in UTF-8.
let checksum (shelf: CheckpointData) : string =
    use hash = IncrementalHash.CreateHash HashAlgorithmName.SHA256
    let add (name: string) (kind: string) (values: 'T[]) =
        hash.AppendData(Encoding.UTF8.GetBytes $"{name} {kind} {values.Length}\n")
        for first in 0..1000000 .. values.Length - 1 do
            hash.AppendData(MemoryMarshal.AsBytes(ReadOnlySpan(values, first, min 1000000 (values.Length - first))))
    for KeyValue(name, item) in shelf do
        match item with
        | Stored.Reals values -> add name "reals" values
        | Stored.Integers values -> add name "integers" values
        | Stored.Words text -> add name "words" (Encoding.UTF8.GetBytes text)
    Convert.ToHexStringLower(hash.GetHashAndReset())

let encode (version: int) (shelf: CheckpointData) (stream: Stream) : unit =
    let file = H5File()
    let enter (group: H5Group) (name: string) =
        if not (group.ContainsKey name) then
            group[name] <- H5Group()
        group[name] :?> H5Group
    for KeyValue(path, item) in shelf do
        let names = path.Split '/'
        let group = Array.fold enter (file :> H5Group) names[.. names.Length - 2]
        group[Array.last names] <-
            match item with
            | Stored.Reals values -> box values
            | Stored.Integers values -> box values
            | Stored.Words text -> box text
    file.Attributes["formatVersion"] <- version
    file.Attributes["checksum"] <- checksum shelf
    file.Write stream

/// Replaces a file whole or not at all, even if the disk fills or the machine stops. Each write mends the draft of one that was killed.
let replace (path: string) (content: Stream -> unit) : unit =
    let draft = path + ".tmp"
    try
        File.Delete draft
        using (new FileStream(draft, FileMode.CreateNew)) (fun stream ->
            content stream
            stream.Flush true)
        File.Move(draft, path, true)
    finally
        File.Delete draft

let write (path: string) (shelf: CheckpointData) : unit = replace path (encode FormatVersion shelf)

/// Whether a file starts as HDF5 does.
let isHdf5 (path: string) : bool =
    use stream = File.OpenRead path
    let start = Array.zeroCreate<byte> 4
    stream.ReadAtLeast(start, 4, false) = 4 && start = [| 0x89uy; byte 'H'; byte 'D'; byte 'F' |]

let rec private items (length: int64) (depth: int) (group: IH5Group) : (string * Stored) list =
    [
        for child in group.Children() do
            match child with
            | :? IH5Group as inner when depth < 8 ->
                yield! CheckpointData.under child.Name (items length (depth + 1) inner)
            // A damaged size must not be allocated.
            | :? IH5Dataset as data when
                data.Space.Dimensions |> Array.fold (fun product n -> product * float n) 1.0 <= float length
                ->
                child.Name,
                match data.Type.Class with
                | H5DataTypeClass.FloatingPoint -> Stored.Reals(data.Read<float[]>())
                | H5DataTypeClass.FixedPoint -> Stored.Integers(data.Read<int[]>())
                | _ -> Stored.Words(data.Read<string>() |> Option.ofObj |> Option.defaultValue "")
            | _ -> raise (InvalidDataException())
    ]

let read (path: string) : CheckpointData =
    let refuse (cause: string) (remedy: string) = Input.rejectAt { Source = path; Line = None } cause remedy
    if not (File.Exists path) then
        refuse "The checkpoint does not exist." "Check the path, or start without one."
    try
        if not (isHdf5 path) then
            refuse "This is not a checkpoint, or its start is corrupted." "Give a file that --checkpoint wrote."
        use file = H5File.OpenRead path
        if not (file.AttributeExists "formatVersion") then
            refuse
                "This HDF5 file is not a checkpoint of Ks, or it is corrupted."
                "Give a file that --checkpoint wrote."
        let version = file.Attribute("formatVersion").Read<int>()
        if version > FormatVersion then
            refuse
                $"The checkpoint has the newer format {version}, and this Ks reads up to {FormatVersion}."
                "Use a later Ks."
        let shelf = Map(items (FileInfo path).Length 0 file)
        if version < 1 || checksum shelf <> file.Attribute("checksum").Read<string>() then
            refuse
                "The checkpoint is corrupted: its checksum does not match."
                "Use an intact copy, or start without one."
        shelf
    with
    | :? InputException -> reraise ()
    | :? UnauthorizedAccessException as error ->
        refuse $"The file cannot be read: {error.Message}" "Check its permissions."
    // PureHDF raises exceptions of many kinds, and plain ones.
    | _ -> refuse "The checkpoint is truncated or corrupted." "Use an intact copy, or start without one."
