/// The system's MPI, bound at run time: Open MPI, the ABI that MPICH, Intel MPI and Cray MPI share, or that of MPI 5.
module internal Ks.Numerics.Mpi

open System
open System.Runtime.InteropServices
open Ks

// A handle is a pointer in Open MPI and an int in MPICH. Either fits the register or the stack slot of a nativeint.
type private InitThread = delegate of nativeint * nativeint * int * int[] -> int
type private Inquire = delegate of nativeint * int[] -> int
type private AbiVersion = delegate of int[] * int[] -> int
type private Finish = delegate of unit -> int
type private Abort = delegate of nativeint * int -> int
type private AllReduce = delegate of nativeint * nativeint * int * nativeint * nativeint * nativeint -> int
type private AllGather = delegate of byte[] * int * nativeint * byte[] * int[] * int[] * nativeint * nativeint -> int
type private Send = delegate of byte[] * int * nativeint * int * int * nativeint -> int
type private Receive = delegate of byte[] * int * nativeint * int * int * nativeint * nativeint -> int

type private Handles =
    {
        World: nativeint
        Double: nativeint
        Byte: nativeint
        Add: nativeint
        InPlace: nativeint
        NoStatus: nativeint
        /// MPI_THREAD_SERIALIZED
        Serialized: int
    }

/// A library with its own ABI may have this function too, and then gives no positive version.
let private hasStandardAbi (library: nativeint) : bool =
    match NativeLibrary.TryGetExport(library, "MPI_Abi_get_version") with
    | true, address ->
        let major = [| -1 |]
        Marshal.GetDelegateForFunctionPointer<AbiVersion>(address).Invoke(major, [| -1 |]) |> ignore
        major[0] > 0
    | _ -> false

let private handlesOf (library: nativeint) : Handles =
    match NativeLibrary.TryGetExport(library, "ompi_mpi_comm_world") with
    | true, world ->
        let find (name: string) = NativeLibrary.GetExport(library, "ompi_mpi_" + name)
        {
            World = world
            Double = find "double"
            Byte = find "byte"
            Add = find "op_sum"
            InPlace = 1n
            NoStatus = 0n
            Serialized = 2
        }
    | _ when hasStandardAbi library ->
        {
            World = 0x101n
            Double = 0x214n
            Byte = 0x247n
            Add = 0x21n
            InPlace = 1n
            NoStatus = 0n
            Serialized = 2048
        }
    | _ ->
        {
            World = 0x44000000n
            Double = 0x4c00080bn
            Byte = 0x4c00010dn
            Add = 0x58000003n
            InPlace = -1n
            NoStatus = 1n
            Serialized = 2
        }

/// A process's connection to the others. MPI allows only one in its lifetime.
[<Sealed>]
type World(library: nativeint) =
    let handles, calls, received = handlesOf library, ref 0L, ref 0L
    let bind (name: string) (kind: Type) =
        Marshal.GetDelegateForFunctionPointer(NativeLibrary.GetExport(library, "MPI_" + name), kind)
    let inquire (name: string) =
        let answer = [| 0 |]
        (bind name typeof<Inquire> :?> Inquire).Invoke(handles.World, answer) |> ignore
        answer[0]
    // MPI ends all ranks on any error of its own, so its statuses need no check.
    do
        (bind "Init_thread" typeof<InitThread> :?> InitThread).Invoke(0n, 0n, handles.Serialized, [| 0 |])
        |> ignore
    let rank, count = inquire "Comm_rank", inquire "Comm_size"
    let reduce, gather =
        bind "Allreduce" typeof<AllReduce> :?> AllReduce, bind "Allgatherv" typeof<AllGather> :?> AllGather
    let send, receive = bind "Send" typeof<Send> :?> Send, bind "Recv" typeof<Receive> :?> Receive
    let tally (bytes: int64) =
        calls.Value <- calls.Value + 1L
        received.Value <- received.Value + bytes
    let gatherSized (sizes: int[]) (own: byte[]) =
        if Array.sumBy int64 sizes > int64 Array.MaxLength then
            Input.reject
                Keys.Run.threads
                "The ranks would exchange more than 2 GB at once."
                "Use fewer ranks with more threads."
        let starts = Array.scan (+) 0 sizes
        let all = Array.zeroCreate<byte> starts[count]
        gather.Invoke(own, own.Length, handles.Byte, all, sizes, starts, handles.Byte, handles.World)
        |> ignore
        tally (int64 all.Length)
        sizes |> Array.mapi (fun other size -> Array.sub all starts[other] size)
    let receiveSized (source: int) (size: int) =
        let bytes = Array.zeroCreate<byte> size
        receive.Invoke(bytes, size, handles.Byte, source, 0, handles.World, handles.NoStatus) |> ignore
        tally (int64 size)
        bytes

    member _.Finish() : unit = (bind "Finalize" typeof<Finish> :?> Finish).Invoke() |> ignore

    /// Ends every rank with an exit status.
    member _.Abort(status: int) : unit = (bind "Abort" typeof<Abort> :?> Abort).Invoke(handles.World, status) |> ignore

    interface IRanks with
        member _.Rank = rank
        member _.Count = count
        member _.Traffic = calls.Value, received.Value

        member _.Sum numbers =
            let pinned = GCHandle.Alloc(numbers, GCHandleType.Pinned)
            reduce.Invoke(
                handles.InPlace,
                pinned.AddrOfPinnedObject(),
                numbers.Length,
                handles.Double,
                handles.Add,
                handles.World
            )
            |> ignore
            pinned.Free()
            tally (8L * int64 numbers.Length)

        member _.Gather own =
            gatherSized
                (gatherSized (Array.create count 4) (BitConverter.GetBytes own.Length)
                 |> Array.map (fun size -> BitConverter.ToInt32(size, 0)))
                own

        member _.Send(target, bytes) =
            for part in [ BitConverter.GetBytes bytes.Length; bytes ] do
                send.Invoke(part, part.Length, handles.Byte, target, 0, handles.World) |> ignore

        member _.Receive source = receiveSized source (BitConverter.ToInt32(receiveSized source 4, 0))

let private variable (name: string) : string option =
    Environment.GetEnvironmentVariable name |> Option.ofObj |> Option.filter ((<>) "")

/// The number in the first of some environment variables that has one.
let private numberIn (names: string list) : int option =
    names
    |> List.choose variable
    |> List.tryPick (fun text ->
        match Int32.TryParse text with
        | true, number when number > 0 -> Some number
        | _ -> None)

/// The host and the processors that this process may run on.
let private seat () : string =
    let processors =
        if IO.File.Exists "/proc/self/status" then
            IO.File.ReadAllLines "/proc/self/status"
            |> Array.filter _.StartsWith("Cpus_allowed_list", StringComparison.Ordinal)
        else
            [||]
    Environment.MachineName + String.concat "" processors

/// The threads for one of several ranks: Slurm's number, or else its share of the processors that it has in common with others.
/// All ranks must ask.
let threadsPerRank (ranks: IRanks) : int =
    let own = Text.Encoding.UTF8.GetBytes(seat ())
    let sharing = (ranks.Gather own |> Array.filter ((=) own)).Length
    max 1 (defaultArg (numberIn [ "SLURM_CPUS_PER_TASK" ]) (Environment.ProcessorCount / sharing))

/// The library that suits the launcher. Open MPI's own sets OMPI variables, and those of MPICH's family set PMI ones.
let library () : (string * nativeint) option =
    let openMpi = Libraries.withFolders [ "libmpi.so.40"; "libmpi.40.dylib" ]
    let mpich =
        Libraries.withFolders
            [
                "libmpi.so.12"
                "libmpich.so.12"
                "libmpi_gnu.so.12"
                "libmpi_cray.so.12"
                "libmpi.12.dylib"
                "libmpi_abi.so.1"
                "libmpi_abi.so.0"
            ]
    match variable "KS_MPI" with
    | Some "none" -> []
    | Some path -> [ path ]
    | None when (variable "OMPI_COMM_WORLD_SIZE").IsSome -> openMpi
    | None when (variable "PMI_SIZE").IsSome -> mpich @ openMpi
    | None -> openMpi @ mpich
    |> List.tryPick (fun name ->
        match NativeLibrary.TryLoad name with
        | true, handle -> Some(name, handle)
        | _ -> None)

/// Connects to the other processes, if a launcher has started several.
let connect () : World option =
    let place = { Source = "KS_MPI"; Line = None }
    match numberIn [ "OMPI_COMM_WORLD_SIZE"; "PMI_SIZE"; "SLURM_STEP_NUM_TASKS" ] with
    | Some launched when launched > 1 && variable "KS_MPI" <> Some "none" ->
        let remedy = "Set KS_MPI to the path of the launcher's libmpi, or to none for independent copies."
        match
            library ()
            |> Option.filter (fun (_, handle) -> fst (NativeLibrary.TryGetExport(handle, "MPI_Init_thread")))
        with
        | None -> Input.rejectAt place $"{launched} processes were started, and no MPI library could be loaded." remedy
        | Some(name, handle) ->
            let world = World handle
            if (world :> IRanks).Count <> launched then
                world.Finish()
                Input.rejectAt place $"{launched} processes were started, and {name} does not see them all." remedy
            Some world
    | _ -> None
