namespace Ks.Numerics

open System.Threading

/// The processes that share a run. All of them make the same calls of `Sum` and `Gather`, in the same order and from one
/// thread at a time.
type internal IRanks =
    abstract Rank: int
    abstract Count: int
    /// Replaces the numbers with their sums over the ranks.
    abstract Sum: float[] -> unit
    /// The bytes of each rank.
    abstract Gather: byte[] -> byte[][]
    abstract Send: int * byte[] -> unit
    abstract Receive: int -> byte[]
    /// The calls so far, and the bytes that they have brought to this rank.
    abstract Traffic: int64 * int64

/// Item i of any work belongs to rank i mod the number of ranks.
module internal Ranks =
    let serial: IRanks =
        { new IRanks with
            member _.Rank = 0
            member _.Count = 1
            member _.Sum _ = ()
            member _.Gather own = [| own |]
            member _.Send(_, _) = invalidOp "There is no other rank."
            member _.Receive _ = invalidOp "There is no other rank."
            member _.Traffic = 0L, 0L
        }

    /// The ranks that new work spreads over, whether this process writes the files, and its share of the processors.
    [<NoComparison; NoEquality>]
    type private Scope = { Among: IRanks; Writes: bool; Processors: int }

    /// It follows the flow of control.
    let private scope = AsyncLocal<Scope option>()

    let private here () : Scope =
        defaultArg scope.Value { Among = serial; Writes = true; Processors = System.Environment.ProcessorCount }

    let current () : IRanks = here().Among

    /// The processors that this process may use, even while it works alone.
    let processors () : int = here().Processors

    /// Only the first rank writes files.
    let writes () : bool = here().Writes

    let private scoped (inner: Scope) (body: unit -> 'T) : 'T =
        let outer = scope.Value
        scope.Value <- Some inner
        try
            body ()
        finally
            scope.Value <- outer

    /// Runs `body` with its work spread over some ranks.
    let within (ranks: IRanks) (processors: int) (body: unit -> 'T) : 'T =
        scoped { Among = ranks; Writes = ranks.Rank = 0; Processors = processors } body

    /// Runs `body` on this rank alone.
    let alone (body: unit -> 'T) : 'T =
        if current().Count = 1 then body () else scoped { here () with Among = serial } body

    let own (ranks: IRanks) (count: int) : int[] = [| ranks.Rank .. ranks.Count .. count - 1 |]

    /// The results of this rank's items, in their places among all.
    let placed (ranks: IRanks) (count: int) (results: 'T[]) : 'T option[] =
        Array.init count (fun i -> if i % ranks.Count = ranks.Rank then Some results[i / ranks.Count] else None)

    /// The value of each rank.
    let all (ranks: IRanks) (value: 'T) : 'T[] =
        if ranks.Count = 1 then
            [| value |]
        else
            ranks.Gather(Wire.encode value) |> Array.map Wire.decode<'T>

    /// This rank's items whole, and those of the others as `lighten` leaves them. They go one from each rank at a time.
    let complete (ranks: IRanks) (lighten: 'T -> 'T) (items: 'T option[]) : 'T[] =
        Array.chunkBySize ranks.Count items
        |> Array.collect (fun round ->
            if ranks.Count = 1 then
                [| round[0].Value |]
            else
                let sent = Array.tryItem ranks.Rank round |> Option.flatten |> Option.map (lighten >> Wire.encode<'T>)
                let received = ranks.Gather(defaultArg sent [||])
                round |> Array.mapi (fun rank -> Option.defaultWith (fun () -> Wire.decode<'T> received[rank])))

    /// On the first rank all the items, each made by its owner. The others get none.
    let onFirst (ranks: IRanks) (count: int) (make: int -> 'T) : 'T[] =
        if ranks.Rank > 0 then
            for item in own ranks count do
                ranks.Send(0, Wire.encode<'T>(make item))
            [||]
        else
            Array.init count (fun item ->
                if item % ranks.Count = 0 then
                    make item
                else
                    Wire.decode<'T>(ranks.Receive(item % ranks.Count)))

    /// The first rank's numbers. Ranks that round differently would otherwise part ways at some comparison.
    let ofFirst (ranks: IRanks) (numbers: float[]) : float[] =
        let shared = if ranks.Rank = 0 then numbers else Array.zeroCreate numbers.Length
        if ranks.Count > 1 then
            let sum = Array.copy shared
            ranks.Sum sum
            sum
        else
            shared
