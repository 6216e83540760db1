namespace Ks

open System
open System.IO
open System.Net.Sockets
open System.Threading
open Ks.Nuclei

/// How a session with a driver ended.
[<NoComparison; ReferenceEquality>]
type IPiResult =
    internal
        {
            Served: int
            Latest: ForceResult option
            Trouble: string option
            /// What the driver may have counted on in vain.
            Lacks: Set<string>
        }

    /// The number of structures that were computed.
    member this.Steps: int = this.Served

    /// The result for the last of them.
    member this.Last: ForceResult option = this.Latest

    /// The step and the cause, if an SCF failed or the driver broke off within a message.
    member this.Failure: string option = this.Trouble

    /// Whether the stress or the driver's cell was left out.
    member this.Warnings: string list = List.ofSeq this.Lacks

/// A client of the socket protocol of i-PI (Kapil et al., Comput. Phys. Commun. 236, 214), which ASE speaks too.
[<RequireQualifiedAccess>]
module IPi =
    /// The socket for "unix:NAME", which by the protocol's convention is /tmp/ipi_NAME, or for "HOST:PORT", not yet connected.
    let internal connector (address: string) : CancellationToken -> Socket =
        let split = address.LastIndexOf ':'
        let target: Net.EndPoint =
            match UInt16.TryParse(address.Substring(split + 1)) with
            | _ when address.StartsWith "unix:" && address.Length > 5 && Text.Encoding.UTF8.GetByteCount address < 100 ->
                UnixDomainSocketEndPoint("/tmp/ipi_" + address.Substring 5)
            | true, port when split > 0 && port > 0us && not (address.StartsWith "unix:") ->
                Net.DnsEndPoint(address.Substring(0, split).Trim('[', ']'), int port)
            | _ ->
                Input.rejectAt
                    { Source = "--ipi"; Line = None }
                    $"'{address}' is not an address."
                    "Write unix:NAME or HOST:PORT."
        fun token ->
            let socket =
                if target :? UnixDomainSocketEndPoint then
                    new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified)
                else
                    new Socket(SocketType.Stream, ProtocolType.Tcp, NoDelay = true)
            try
                socket.ConnectAsync(target, token).AsTask().GetAwaiter().GetResult()
                socket
            with :? SocketException as error ->
                socket.Dispose()
                Input.rejectAt
                    { Source = "--ipi"; Line = None }
                    $"No driver listens at {address} ({error.SocketErrorCode})."
                    "Start it first."

    /// Matrices go over the socket with the cell's vectors as columns. A molecule keeps to itself; any cell that it was sent comes second.
    let private receive (reader: BinaryReader) (structure: Structure) : Structure * Cell option =
        let matrices = Array.init 18 (fun _ -> reader.ReadDouble())
        let count = reader.ReadInt32()
        if count <> structure.Atoms.Length then
            Input.rejectAt
                { Source = "--ipi"; Line = None }
                $"The driver sent {count} atoms, and the input has {structure.Atoms.Length}."
                "Give both the same atoms in the same order."
        let positions, sent =
            Array.init (3 * count) (fun _ -> reader.ReadDouble()), Mat3.init (fun i j -> matrices[3 * j + i])
        // Another program's bohr differs in the ninth digit.
        let cell (own: Cell) =
            if Descent.largest (Vec3.flatten (Mat3.rows (sent + -1.0 * own.Lattice))) < 1e-6 then
                own
            else
                Cell.ofLattice sent
        Structure.create
            (Option.map cell structure.Periodic)
            (structure.Atoms |> Array.mapi (fun i atom -> atom.Label, Freedom.vectorAt positions i)),
        (if structure.Periodic.IsNone && Mat3.determinant sent <> 0.0 then
             Some { Lattice = sent }
         else
             None)

    /// Stands in for a stress that the method lacks, in hartree/bohr³. Zero would pass for a relaxed cell, and ASE refuses NaN even if
    /// it needs no stress. So it is absurdly large, and of a shape that no scan has.
    let private falseStress: Mat3 = Mat3.init (fun i j -> if i = j then float (i + 1) else float (3 * (i + j) - 7))

    let private tryStress (found: ForceResult) : Mat3 option =
        try
            Some found.StressTensor.Value
        with :? InputException ->
            None

    /// Whether the step from one cell to another follows that false stress.
    let private followsFalseStress (before: Structure) (after: Structure) : bool =
        Option.map2
            (fun (a: Cell) (b: Cell) ->
                let strain = Mat3.multiply (Mat3.transpose (Mat3.dual a.Lattice)) b.Lattice + Mat3.diagonal -1.0
                let x, y = Vec3.flatten (Mat3.rows strain), Vec3.flatten (Mat3.rows falseStress)
                let inner = Numerics.Vectors.inner
                a <> b && inner x y < -0.9 * sqrt (inner x x * inner y y))
            before.Periodic
            after.Periodic
        |> Option.defaultValue false

    /// Whether a molecule would bond with its images in the driver's cell.
    let private isCondensed (cell: Cell) (molecule: Structure) : bool =
        [ 0..2 ] |> List.exists (fun axis -> Structure.vacuumAcross cell molecule axis < 5.0)

    let private forces (virial: Mat3) (found: ForceResult) : byte[] =
        let bytes (values: float[]) = values |> Array.collect BitConverter.GetBytes
        Array.concat
            [
                bytes [| found.TotalEnergy |]
                BitConverter.GetBytes found.AtomForces.Length
                bytes (Vec3.flatten found.AtomForces)
                bytes (Vec3.flatten (Mat3.rows virial))
                BitConverter.GetBytes 0
            ]

    [<Literal>]
    let private NoStress =
        "This method has no stress, so the driver was sent an absurdly large one; do not use its pressure."

    /// Answers a driver at "unix:NAME" or "HOST:PORT" until it says EXIT or hangs up. `observe` is told of each result.
    let serve
        (address: string)
        (observe: ForceResult -> unit)
        (token: CancellationToken)
        (structure: Structure)
        (provider: ForceProvider)
        : IPiResult =
        use socket = connector address token
        use stream = new NetworkStream(socket)
        use reader = new BinaryReader(stream)
        use _ = token.Register(fun () -> socket.Close())
        let send (header: string) (body: byte[]) =
            stream.Write(ReadOnlySpan(Array.append (Text.Encoding.ASCII.GetBytes(header.PadRight 12)) body))
        let fail (state: IPiResult) (cause: string) = { state with Trouble = Some $"Step {state.Served + 1}: {cause}" }
        let lacking (applies: bool) (warning: string) (state: IPiResult) =
            if applies then { state with Lacks = state.Lacks.Add warning } else state
        let answer (state: IPiResult, current: Structure, isReady: bool) =
            match Text.Encoding.ASCII.GetString(reader.ReadBytes 12) with
            | ""
            | "EXIT        " -> Error state
            | "STATUS      " ->
                send (if isReady then "HAVEDATA" else "READY") [||]
                Ok(state, current, isReady)
            | "INIT        " ->
                reader.ReadInt32() |> ignore
                for _ in 1 .. reader.ReadInt32() do
                    reader.ReadByte() |> ignore
                Ok(state, current, isReady)
            | "POSDATA     " ->
                let moved, dropped = receive reader current
                let state =
                    state
                    |> lacking
                        dropped.IsSome
                        "The input has no cell, so the driver's was not used; give the input one to make it periodic."
                let outcome =
                    if dropped |> Option.exists (fun cell -> isCondensed cell moved) then
                        Error "The driver's atoms fill their cell, and the input is a molecule. Give the input a cell."
                    elif state.Lacks.Contains NoStress && followsFalseStress current moved then
                        Error "The driver relaxes the cell, and this method has no stress. Keep the cell fixed."
                    else
                        Freedom.attempt (state.Latest |> Option.fold (fun _ -> _.Next) provider) moved
                match outcome with
                | Ok found ->
                    observe found
                    Ok({ state with Served = state.Served + 1; Latest = Some found }, moved, true)
                | Error cause -> Error(fail state cause)
            | "GETFORCE    " when isReady ->
                let found = state.Latest.Value
                let stress = if current.Periodic.IsSome then tryStress found else Some Mat3.Zero
                let volume = float (Structure.box current).Volume
                send "FORCEREADY" (forces (-volume * defaultArg stress falseStress) found)
                Ok(lacking stress.IsNone NoStress state, current, false)
            | other when other.Length < 12 -> Error(fail state "The driver hung up within a message.")
            | other ->
                Error(
                    fail
                        state
                        $"The driver sent '{String.filter Char.IsLetterOrDigit other}', which the protocol does not allow here."
                )
        let guarded ((state, _, _) as given) =
            try
                answer given
            with
            | :? IOException
            | :? ObjectDisposedException -> Error(fail state "The driver hung up within a message.")
        let rec loop (given: IPiResult * Structure * bool) =
            match guarded given with
            | Ok next -> loop next
            | Error last -> last
        let result = loop ({ Served = 0; Latest = None; Trouble = None; Lacks = Set.empty }, structure, false)
        token.ThrowIfCancellationRequested()
        result
