/// Refuses work that cannot fit, before it allocates.
module internal Ks.Memory

open System

/// `longest` is the number of elements in the largest single array.
let require (subject: string) (remedy: string) (bytes: float) (longest: float) : unit =
    let available = float (GC.GetGCMemoryInfo().TotalAvailableMemoryBytes)
    let gigabytes (size: float) =
        (min 1e30 (size / 1e9))
            .ToString((if size < 1e15 then "F1" else "0e0"), Globalization.CultureInfo.InvariantCulture)
    if bytes > available then
        Input.reject
            subject
            $"The job needs about {gigabytes bytes} GB of memory, and this machine has {gigabytes available} GB."
            remedy
    if longest > 0.9 * float Array.MaxLength then
        Input.reject
            subject
            $"The job needs about {gigabytes bytes} GB of memory, with one array beyond .NET's limit of 2³¹ numbers."
            remedy
