/// Functionals from libxc 5 or later (Lehtola, Steigemann, Oliveira and Marques, SoftwareX 7, 1), if it is installed.
module internal Ks.Libxc

#nowarn "9"

open System
open System.Runtime.InteropServices
open Microsoft.FSharp.NativeInterop
open Ks.Semilocal

type private Allocate = delegate of unit -> nativeint
type private Number = delegate of string -> int
type private Initialize = delegate of nativeint * int * int -> int
type private Information = delegate of nativeint -> nativeint
type private Property = delegate of nativeint -> int
type private Shares = delegate of nativeint * byref<float> * byref<float> * byref<float> -> unit
type private Local = delegate of nativeint * nativeint * nativeint * nativeint * nativeint -> unit
type private Gradient =
    delegate of nativeint * nativeint * nativeint * nativeint * nativeint * nativeint * nativeint -> unit

type private Meta =
    delegate of
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint ->
            unit

let private load (name: string) : (string * nativeint) option =
    match NativeLibrary.TryLoad name with
    | true, handle -> Some(name, handle)
    | _ -> None

/// The library's name and handle. KS_LIBXC may give its path.
let library: Lazy<(string * nativeint) option> =
    lazy
        (match Environment.GetEnvironmentVariable "KS_LIBXC" with
         | null
         | "" ->
             Numerics.Libraries.withFolders
                 [ "libxc.so.15"; "libxc.so.12"; "libxc.so.9"; "libxc.so"; "libxc.dylib"; "libxc.dll"; "xc.dll" ]
         | path -> [ path ]
         |> List.tryPick load)

/// Whether a name has the form of libxc's, such as gga_x_rpbe.
let isName (name: string) : bool =
    [ "lda_"; "gga_"; "mgga_"; "hyb_" ]
    |> List.exists (fun family -> name.StartsWith(family, StringComparison.Ordinal))

/// A point's numbers lie in one buffer: ρ, σ, τ and ∇²ρ at 0, 2, 5 and 7, the same for the slopes from 9, and ε at 18.
let private evaluate (call: Action<nativeint>) (p: Point) : Energy =
    let buffer = NativePtr.stackalloc<float> 19
    let numbers = Span<float>(NativePtr.toVoidPtr buffer, 19)
    numbers.Clear()
    numbers[0] <- p.Up
    numbers[1] <- p.Down
    numbers[2] <- p.SigmaUp
    numbers[3] <- p.SigmaMixed
    numbers[4] <- p.SigmaDown
    numbers[5] <- p.TauUp
    numbers[6] <- p.TauDown
    call.Invoke(NativePtr.toNativeInt buffer)
    {
        Value = (p.Up + p.Down) * numbers[18]
        Slope =
            {
                Up = numbers[9]
                Down = numbers[10]
                SigmaUp = numbers[11]
                SigmaMixed = numbers[12]
                SigmaDown = numbers[13]
                TauUp = numbers[14]
                TauDown = numbers[15]
            }
    }

/// Each functional is set up once, and kept for the life of the process.
let private known = Collections.Concurrent.ConcurrentDictionary<string, int * Part * (float * float * float)>()

let private create (name: string) : int * Part * (float * float * float) =
    let refuse (cause: string) (remedy: string) = Input.reject Keys.Model.xc cause remedy
    let handle =
        match library.Value with
        | Some(_, found) -> found
        | None ->
            refuse
                $"'{name}' needs libxc, which was not found."
                "Install it (Debian: libxc9), or set KS_LIBXC to its path."
    let export (symbol: string) = NativeLibrary.GetExport(handle, symbol)
    let number = Marshal.GetDelegateForFunctionPointer<Number>(export "xc_functional_get_number").Invoke name
    let functional = Marshal.GetDelegateForFunctionPointer<Allocate>(export "xc_func_alloc").Invoke()
    if
        number <= 0
        || Marshal.GetDelegateForFunctionPointer<Initialize>(export "xc_func_init").Invoke(functional, number, 2)
           <> 0
    then
        refuse $"libxc has no functional '{name}'." "Give names such as gga_x_rpbe+gga_c_pbe."
    let information = Marshal.GetDelegateForFunctionPointer<Information>(export "xc_func_get_info").Invoke functional
    let property (what: string) =
        Marshal.GetDelegateForFunctionPointer<Property>(export $"xc_func_info_get_{what}").Invoke information
    let has (bit: int) = property "flags" &&& (1 <<< bit) <> 0
    [
        has 9 || has 12, "screens its exact exchange by Yukawa's potential"
        Text.RegularExpressions.Regex.IsMatch(name, "^hyb_.*(b2.*plyp|(qi|_|1)dh|pbe0_2)"), "is a double hybrid"
        not (has 0 && has 1), "lacks an energy or a potential"
        not (has 7), "is not for three dimensions"
        has 10 || name.Contains "vv10" || name.Contains "vdw", "needs a nonlocal correlation"
        Text.RegularExpressions.Regex.IsMatch(name, "_(d|d3|d4|3c)$|97x?_d"), "needs a dispersion correction"
        has 15, "needs the density's Laplacian"
        property "kind" = 3, "is a kinetic energy"
    ]
    |> List.iter (fun (applies, reason) ->
        if applies then
            refuse
                $"The libxc functional '{name}' {reason}."
                "Choose an LDA, a GGA, a meta-GGA of τ, or a hybrid of one.")
    let family = name.Replace("hyb_", "")
    let mutable omega, full, screened = 0.0, 0.0, 0.0
    if family <> name then
        Marshal
            .GetDelegateForFunctionPointer<Shares>(export "xc_hyb_cam_coef")
            .Invoke(functional, &omega, &full, &screened)
    let rung, call =
        if family.StartsWith "lda_" then
            let run = Marshal.GetDelegateForFunctionPointer<Local>(export "xc_lda_exc_vxc")
            0, Action<nativeint>(fun at -> run.Invoke(functional, 1n, at, at + 144n, at + 72n))
        elif family.StartsWith "gga_" then
            let run = Marshal.GetDelegateForFunctionPointer<Gradient>(export "xc_gga_exc_vxc")
            1, Action<nativeint>(fun at -> run.Invoke(functional, 1n, at, at + 16n, at + 144n, at + 72n, at + 88n))
        else
            let run = Marshal.GetDelegateForFunctionPointer<Meta>(export "xc_mgga_exc_vxc")
            2,
            Action<nativeint>(fun at ->
                run.Invoke(
                    functional,
                    1n,
                    at,
                    at + 16n,
                    at + 56n,
                    at + 40n,
                    at + 144n,
                    at + 72n,
                    at + 88n,
                    at + 128n,
                    at + 112n
                ))
    rung, evaluate call, (full, screened, omega)

/// The rung of a functional (0 for an LDA, 1 for a GGA, 2 for a meta-GGA), its semilocal energy, and the α, β and ω of its exact
/// exchange, whose interaction is (α + β erfc ωr)/r.
let functional (name: string) : int * Part * (float * float * float) = known.GetOrAdd(name, create)
