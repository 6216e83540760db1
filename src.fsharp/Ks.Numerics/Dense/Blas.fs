/// Chooses the dense kernels: MKL, then OpenBLAS, then the managed ones, unless KS_BLAS says otherwise.
module internal Ks.Numerics.Blas

open System
open System.IO

let private mklNames () : string list =
    let files =
        [
            "libmkl_rt.so.2"
            "libmkl_rt.so.3"
            "libmkl_rt.so"
            "libmkl_rt.2.dylib"
            "mkl_rt.2.dll"
            "mkl_rt.3.dll"
            "mkl_rt.dll"
        ]
    [
        yield! Libraries.withFolders files
        for root in Option.toList (Option.ofObj (Environment.GetEnvironmentVariable "MKLROOT")) do
            for folder, file in List.allPairs [ "lib"; "lib/intel64"; "bin" ] files -> Path.Combine(root, folder, file)
    ]

let private openBlasNames: string list =
    Libraries.withFolders
        [ "libopenblas.so.0"; "libopenblas.so"; "libopenblas.dylib"; "libopenblas.dll"; "openblas.dll" ]

/// The kernels for a choice of "mkl", "openblas", "managed" or a library's path; the empty choice takes the best.
let select (choice: string) : IKernels option =
    let first = List.tryPick NativeKernels.tryLoad
    match choice.Trim().ToLowerInvariant() with
    | "" -> first (mklNames () @ openBlasNames) |> Option.orElse (Some ManagedKernels.kernels)
    | "mkl" -> first (mklNames ())
    | "openblas" -> first openBlasNames
    | "managed" -> Some ManagedKernels.kernels
    | _ -> first [ choice.Trim() ]

/// The value of KS_BLAS.
let requested () : string =
    Environment.GetEnvironmentVariable "KS_BLAS" |> Option.ofObj |> Option.defaultValue ""

/// The kernels of this process; None when KS_BLAS names a library that does not load.
let current: Lazy<IKernels option> = lazy (select (requested ()))

/// A warning if MKLROOT is set and no MKL was found there.
let warnings () : string list =
    [
        match Environment.GetEnvironmentVariable "MKLROOT", current.Value with
        | (null | ""), _
        | _, None -> ()
        | root, Some kernels ->
            if requested () = "" && not (kernels.Name.StartsWith("MKL", StringComparison.Ordinal)) then
                $"MKLROOT is {root}, where no MKL loads, so the kernels are {kernels.Name}."
    ]
