/// Large allocations.
module internal Ks.Memory

open System
open System.Runtime.InteropServices

type private Advise = delegate of nativeint * nativeint * int -> int

let private advise: Advise option =
    match OperatingSystem.IsLinux(), NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "madvise") with
    | true, (true, address) -> Some(Marshal.GetDelegateForFunctionPointer<Advise> address)
    | _ -> None

/// Asks Linux to back a large array with 2 MB pages. Otherwise its first use takes a fault for every 4 kB, which can cost
/// as much as the arithmetic on it. It is only advice, so it does no harm if the array moves.
let preferHugePages (array: 'T[]) : 'T[] =
    let page, bytes, hugePage = 1n <<< 21, nativeint array.Length * nativeint sizeof<'T>, 14
    if bytes >= 2n * page && advise.IsSome then
        let start = Marshal.UnsafeAddrOfPinnedArrayElement(array, 0)
        let first, stop = (start + page - 1n) &&& -page, (start + bytes) &&& -page
        advise.Value.Invoke(first, stop - first, hugePage) |> ignore
    array

/// The bytes that this process may use: the machine's, or its container's limit.
let available () : float = float (GC.GetGCMemoryInfo().TotalAvailableMemoryBytes)

/// Whether so many bytes fit beside what is in use. Only a close case is worth a collection to find that out.
let hasRoomFor (bytes: float) : bool =
    let fits (collects: bool) = bytes + float (GC.GetTotalMemory collects) < available ()
    fits false || (bytes < available () && fits true)

/// Refuses work that cannot fit, before it allocates. `longest` is the number of elements in the largest single array.
let require (subject: Subject) (remedy: string) (bytes: float) (longest: float) : unit =
    let available = available ()
    let gigabytes (size: float) =
        (min 1e30 (size / 1e9))
            .ToString((if size < 1e15 then "F1" else "0e0"), Globalization.CultureInfo.InvariantCulture)
    if bytes > available then
        Input.rejectFor
            Obstacle.TooLarge
            subject
            $"The job needs about {gigabytes bytes} GB of memory, and this machine has {gigabytes available} GB."
            remedy
    if longest > 0.9 * float Array.MaxLength then
        Input.rejectFor
            Obstacle.TooLarge
            subject
            $"The job needs about {gigabytes bytes} GB of memory, with one array beyond .NET's limit of 2³¹ numbers."
            remedy
