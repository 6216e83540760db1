namespace Ks.Formats

open System
open System.IO
open System.IO.Compression
open System.Text
open Ks

/// A line of a file without its line ending.
type internal Line = { Place: Place; Text: string }

/// A decoded file with "\n" line endings.
type internal TextFile =
    {
        Path: string
        Content: string
    }

    /// The file as a whole.
    member this.Place: Place = { Source = this.Path; Line = None }

    /// The line that holds the character at an offset.
    member this.PlaceAt(offset: int) : Place =
        {
            Source = this.Path
            Line = Some(1 + MemoryExtensions.Count(this.Content.AsSpan(0, min offset this.Content.Length), '\n'))
        }

    member this.Lines: Line[] =
        this.Content.TrimEnd().Split '\n'
        |> Array.mapi (fun i text -> { Place = { Source = this.Path; Line = Some(i + 1) }; Text = text })

/// The one place where files are read and decoded.
module internal TextFile =
    let private readAll (megabytes: int) (place: Place) (stream: Stream) : byte[] =
        use collected = new MemoryStream()
        let buffer = Array.zeroCreate<byte> 65536
        let mutable count = stream.Read(buffer, 0, buffer.Length)
        while count > 0 do
            if collected.Length > 1000000L * int64 megabytes then
                Input.rejectAt
                    place
                    $"The file is larger than the limit of {megabytes} MB."
                    "Check that it is the file you meant."
            collected.Write(buffer, 0, count)
            count <- stream.Read(buffer, 0, buffer.Length)
        collected.ToArray()

    /// A byte-order mark decides; without one, zero bytes mean UTF-16, and what is not valid UTF-8 is Latin-1.
    let private decode (bytes: byte[]) : string =
        let zerosAt (parity: int) =
            bytes.Length >= 4 && bytes[parity] = 0uy && bytes[parity + 2] = 0uy && bytes[1 - parity] <> 0uy
        let unmarked: Encoding =
            if zerosAt 1 then Encoding.Unicode
            elif zerosAt 0 then Encoding.BigEndianUnicode
            elif Unicode.Utf8.IsValid(ReadOnlySpan bytes) then Encoding.UTF8
            else Encoding.Latin1
        use reader = new StreamReader(new MemoryStream(bytes), unmarked, true)
        reader.ReadToEnd()

    let ofString (path: string) (content: string) : TextFile =
        if content.Contains '\000' then
            Input.rejectAt { Source = path; Line = None } "This is a binary file." "Give a text file."
        let unified = content.Replace("\r\n", "\n").Replace('\r', '\n').Replace('\u00A0', ' ').Replace('\u2212', '-')
        { Path = path; Content = unified.TrimEnd '\u001A' }

    let ofBytes (path: string) (bytes: byte[]) : TextFile = ofString path (decode bytes)

    /// The bytes of a file, plain or gzipped, up to a limit.
    let readBytes (megabytes: int) (path: string) : byte[] =
        let place = { Source = path; Line = None }
        if Directory.Exists path then
            Input.rejectAt place "This is a folder." "Give the path of a file."
        try
            use stream = File.OpenRead path
            match readAll megabytes place stream with
            | bytes when bytes.Length > 2 && bytes[0] = 0x1Fuy && bytes[1] = 0x8Buy ->
                use unpacked = new GZipStream(new MemoryStream(bytes), CompressionMode.Decompress)
                readAll megabytes place unpacked
            | bytes -> bytes
        with
        | :? FileNotFoundException
        | :? DirectoryNotFoundException -> Input.rejectAt place "The file does not exist." "Check the path."
        | :? IOException
        | :? InvalidDataException
        | :? ArgumentException
        | :? UnauthorizedAccessException as error ->
            Input.rejectAt place $"The file cannot be read: {error.Message}" "Check the file and its permissions."

    /// The largest pseudopotentials and structures have a few megabytes.
    let read (path: string) : TextFile = ofBytes path (readBytes 256 path)

    /// The lines of a file. One too large to hold is read as it is needed, and must then be plain UTF-8.
    let lines (path: string) : Line seq =
        if File.Exists path && FileInfo(path).Length > 20000000L && not (path.EndsWith ".gz") then
            File.ReadLines path
            |> Seq.mapi (fun i text -> { Place = { Source = path; Line = Some(i + 1) }; Text = text })
        else
            (ofBytes path (readBytes 1000 path)).Lines

    /// The full path with every link in it followed.
    let rec private resolved (depth: int) (path: string) : string =
        let full = Path.GetFullPath path
        match Path.GetDirectoryName full with
        | null -> full
        | folder ->
            let parent = resolved depth folder
            let here = Path.Combine(parent, Path.GetFileName full)
            match FileInfo(here).LinkTarget with
            | target when isNull target || depth > 40 -> here
            | target -> resolved (depth + 1) (Path.Combine(parent, target))

    /// Whether two paths lead to one file, which need not exist yet. Devices such as /dev/null take any number of writers.
    let isSame (a: string) (b: string) : bool =
        let isDevice (path: string) = Path.GetDirectoryName(Path.GetFullPath path) = "/dev"
        a <> "" && b <> "" && not (isDevice a) && resolved 0 a = resolved 0 b

    /// Of several ranks only the first writes.
    let writing (path: string) (action: unit -> unit) : unit =
        try
            if Numerics.Ranks.writes () then
                action ()
        with
        | :? IOException
        | :? ArgumentException
        | :? UnauthorizedAccessException as error ->
            Input.rejectAt
                { Source = path; Line = None }
                $"The file cannot be written: {error.Message}"
                "Choose another path."

    let private draftOf (path: string) : string = $"{path}.{Environment.ProcessId}.tmp"

    /// Refuses a path whose folder takes no new file, before any time is spent on what would go there.
    let checkFolder (path: string) : unit =
        writing path (fun () ->
            if not (Directory.Exists(Path.GetDirectoryName(Path.GetFullPath path))) then
                raise (IOException "Its folder does not exist.")
            File.Create(draftOf path, 1, FileOptions.DeleteOnClose).Dispose())

    /// An earlier file is replaced whole or not at all.
    let write (path: string) (content: TextWriter -> unit) : unit =
        writing path (fun () ->
            try
                using (new StreamWriter(draftOf path)) content
                File.Move(draftOf path, path, true)
            finally
                if File.Exists(draftOf path) then
                    File.Delete(draftOf path))

    /// Copies a file that is about to be replaced to the first free name among FILE.1, FILE.2 and so on, and returns that.
    let keepAside (path: string) : string option =
        if Numerics.Ranks.writes () && File.Exists path && FileInfo(path).Length > 0L then
            let spare = Seq.initInfinite (fun n -> $"{path}.{n + 1}") |> Seq.find (Path.Exists >> not)
            writing spare (fun () -> File.Copy(path, spare))
            Some spare
        else
            None

    /// Empties a file that will grow, and keeps a copy of what it held.
    let restart (path: string) : unit =
        keepAside path |> ignore
        write path ignore

    /// Adds to the end of a file, which is whole after each call.
    let append (path: string) (text: string) : unit = writing path (fun () -> File.AppendAllText(path, text))
