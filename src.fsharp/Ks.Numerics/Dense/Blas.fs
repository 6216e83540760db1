/// Chooses the dense kernels: MKL, then OpenBLAS, then the managed ones, unless KS_BLAS says otherwise.
module internal Ks.Numerics.Blas

open System
open System.IO
open System.Runtime.InteropServices
open System.Runtime.Intrinsics.X86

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

type private SetVariable = delegate of string * string * int -> int

type private UnsetVariable = delegate of string -> int

/// OpenBLAS picks its kernels as it loads, and gives a processor newer than itself those for AVX2, at half the speed. So where there is
/// AVX-512 it is told to use that, unless the user has chosen. .NET's own copy of the environment does not reach a native library.
let private withWidestKernels (load: unit -> 'T) : 'T =
    let name = "OPENBLAS_CORETYPE"
    let isWide = Avx512BW.VL.IsSupported && Avx512DQ.VL.IsSupported && Avx512CD.IsSupported
    let find (symbol: string) = NativeLibrary.GetExport(NativeLibrary.GetMainProgramHandle(), symbol)
    if OperatingSystem.IsLinux() && isWide && isNull (Environment.GetEnvironmentVariable name) then
        Marshal.GetDelegateForFunctionPointer<SetVariable>(find "setenv").Invoke(name, "SkylakeX", 0)
        |> ignore
        try
            load ()
        finally
            Marshal.GetDelegateForFunctionPointer<UnsetVariable>(find "unsetenv").Invoke name |> ignore
    else
        load ()

/// The kernels for a choice of "mkl", "openblas", "managed" or a library's path; the empty choice takes the best.
let select (choice: string) : IKernels option =
    let first (names: string list) = withWidestKernels (fun () -> List.tryPick NativeKernels.tryLoad names)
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
