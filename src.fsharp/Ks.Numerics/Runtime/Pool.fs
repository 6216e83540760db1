/// Arrays that are lent and given back. .NET's pool rounds a length up to a power of two and holds on to every size that it has seen,
/// which for the fronts of a large matrix comes to gigabytes. So large arrays fit closely, and the collector may take idle ones.
module internal Ks.Numerics.Pool

open System

[<Literal>]
let private MostShared = 1048576

let private idle = ResizeArray<WeakReference<float[]>>()

let private takeIdle (length: int) : float[] option =
    let target (weak: WeakReference<float[]>) =
        match weak.TryGetTarget() with
        | true, array -> array
        | _ -> [||]
    lock idle (fun () ->
        idle.RemoveAll(fun weak -> (target weak).Length = 0) |> ignore
        idle
        |> Seq.map (fun weak -> weak, target weak)
        |> Seq.tryFind (fun (_, array) -> array.Length >= length && array.Length - length <= length / 4)
        |> Option.map (fun (weak, array) ->
            idle.Remove weak |> ignore
            array))

/// An array of at least this length, with arbitrary contents.
let rent (length: int) : float[] =
    if length <= MostShared then
        Ks.Memory.preferHugePages (Buffers.ArrayPool<float>.Shared.Rent length)
    else
        takeIdle length
        |> Option.defaultWith (fun () -> Ks.Memory.preferHugePages (GC.AllocateUninitializedArray<float> length))

let release (array: float[]) : unit =
    if array.Length <= MostShared then
        Buffers.ArrayPool<float>.Shared.Return array
    else
        lock idle (fun () -> idle.Add(WeakReference<float[]> array))
