/// One binding to the Fortran BLAS and LAPACK symbols, for MKL, OpenBLAS or any library with 32-bit integers.
/// Each symbol is looked up on its own, and a missing one falls back to the managed kernel.
module internal Ks.Numerics.NativeKernels

#nowarn "9"

open System
open System.Runtime.InteropServices
open System.Text
open Microsoft.FSharp.NativeInterop

/// Fortran passes every argument by address, then the length of each character argument by value.
type private Word = nativeint

type private Gemm =
    delegate of
        Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word -> unit

type private Syevd =
    delegate of Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word * Word -> unit
type private Heevd = Gemm
type private Trsm = Gemm
type private Potrf = delegate of Word * Word * Word * Word * Word * Word -> unit
type private SetThreads = delegate of int -> int
type private GetText = delegate of unit -> Word
type private FillText = delegate of Word * int -> unit

let private find<'D> (library: nativeint) (symbol: string) : 'D option =
    match NativeLibrary.TryGetExport(library, symbol) with
    | true, address -> Some(Marshal.GetDelegateForFunctionPointer<'D> address)
    | _ -> None

/// Stores a scalar argument in slot `index` of a stack frame of 16-byte slots and gives its address.
let inline private put (frame: nativeptr<int64>) (index: int) (value: 'V) : Word =
    let address = NativePtr.toNativeInt (NativePtr.add frame (2 * index))
    Simd.write (address + 8n) 0L // the imaginary part, when a complex routine reads a real scalar
    Simd.write address 0L
    Simd.write address value
    address

let inline private address (pointer: nativeptr<'T>) : Word = NativePtr.toNativeInt pointer

let private letter (form: Form) : char =
    match form with
    | Form.Plain -> 'N'
    | Form.Transposed -> 'T'
    | Form.Adjoint -> 'C'

let private leading (block: Block<'T>) : int = block.Stride / block.Width

let private gemm
    (routine: Gemm)
    (alpha: float)
    (formA: Form, a: Block<'T>)
    (formB: Form, b: Block<'T>)
    (beta: float)
    (c: Block<'T>)
    : unit =
    let frame = NativePtr.stackalloc<int64> 20
    use pa = fixed &a.Data[a.Offset]
    use pb = fixed &b.Data[b.Offset]
    use pc = fixed &c.Data[c.Offset]
    let opA, opB = put frame 0 (byte (letter formA)), put frame 1 (byte (letter formB))
    let m, n, k = put frame 2 c.Rows, put frame 3 c.Columns, put frame 4 (if formA.IsPlain then a.Columns else a.Rows)
    let lda, ldb, ldc = put frame 5 (leading a), put frame 6 (leading b), put frame 7 (leading c)
    let x, y = put frame 8 (Simd.ofFloat<'T> alpha), put frame 9 (Simd.ofFloat<'T> beta)
    routine.Invoke(opA, opB, m, n, k, x, address pa, lda, address pb, ldb, y, address pc, ldc, 1n, 1n)

let private diagonalize (routine: Choice<Syevd, Heevd>) (matrix: Block<float>) : float[] =
    let order = matrix.Rows
    // OpenBLAS's zgemv, called from zheevd, reads one column past the matrix; so the copy has a spare one.
    let a = Block.over matrix.IsComplex order order (Pool.rent (matrix.Height * (order + 1)))
    Block.copyInto matrix a
    let values = Array.zeroCreate<float> order
    // LAPACK's minimum sizes, plus room for its blocked reductions.
    let length, integerLength = 2 * order * order + 134 * order + 4200, 5 * order + 3
    let work = Pool.rent ((if a.IsComplex then 3 else 1) * length)
    let integers = Array.zeroCreate<int> integerLength
    let frame = NativePtr.stackalloc<int64> 14
    use pa = fixed &a.Data[a.Offset]
    use w = fixed values
    use pw = fixed work
    use pi = fixed integers
    let job, side, n, lda = put frame 0 'V'B, put frame 1 'U'B, put frame 2 order, put frame 3 (leading a)
    let lw, li, info = put frame 4 length, put frame 5 integerLength, put frame 6 0
    let pa, w, pr, pw, pi = address pa, address w, address (NativePtr.add pw (2 * length)), address pw, address pi
    match routine with
    | Choice1Of2 real -> real.Invoke(job, side, n, pa, lda, w, pw, lw, pi, li, info, 1n, 1n)
    | Choice2Of2 complex -> complex.Invoke(job, side, n, pa, lda, w, pw, lw, pr, lw, pi, li, info, 1n, 1n)
    Block.copyInto a matrix
    Pool.release a.Data
    Pool.release work
    if Simd.read<int> info <> 0 then
        raise (
            ArithmeticException $"LAPACK could not diagonalize a matrix of order {order} (info {Simd.read<int> info})."
        )
    values

let private cholesky (routine: Potrf) (a: Block<float>) : bool =
    let frame = NativePtr.stackalloc<int64> 8
    use pa = fixed &a.Data[a.Offset]
    let info = put frame 3 0
    routine.Invoke(put frame 0 'U'B, put frame 1 a.Rows, address pa, put frame 2 (leading a), info, 1n)
    Simd.read<int> info = 0

let private solveUpper (routine: Trsm) (form: Form) (u: Block<float>) (b: Block<float>) : unit =
    let frame = NativePtr.stackalloc<int64> 18
    use pu = fixed &u.Data[u.Offset]
    use pb = fixed &b.Data[b.Offset]
    let side, upper, op, diagonal =
        put frame 0 'L'B, put frame 1 'U'B, put frame 2 (byte (letter form)), put frame 3 'N'B
    let m, n, one = put frame 4 b.Rows, put frame 5 b.Columns, put frame 6 1.0
    let ldu, ldb = put frame 7 (leading u), put frame 8 (leading b)
    routine.Invoke(side, upper, op, diagonal, m, n, one, address pu, ldu, address pb, ldb, 1n, 1n, 1n, 1n)

let private describe (library: nativeint) (path: string) : string =
    match find<FillText> library "MKL_Get_Version_String", find<GetText> library "openblas_get_config" with
    | Some version, _ ->
        let text = Array.zeroCreate<byte> 256
        use start = fixed text
        version.Invoke(address start, text.Length - 1)
        let number = RegularExpressions.Regex.Match(Encoding.ASCII.GetString text, @"Version (\d[\d.]*\d)")
        $"MKL {number.Groups[1].Value}"
    | _, Some configuration ->
        String.Join(' ', Marshal.PtrToStringAnsi(configuration.Invoke()).Split ' ' |> Array.truncate 2)
    | _ -> IO.Path.GetFileName path

let private bind (library: nativeint) (path: string) : IKernels =
    // MKL would otherwise take its integers and its threading library from the environment. 0 is LP64, and 1 sequential.
    for setter, layer in [ "MKL_Set_Interface_Layer", 0; "MKL_Set_Threading_Layer", 1 ] do
        find<SetThreads> library setter |> Option.iter (fun set -> set.Invoke layer |> ignore)
    let managed, name = ManagedKernels.kernels, describe library path
    let byField (real: string) (complex: string) = [| find library real; find library complex |]
    let field (block: Block<'T>) = block.Width - 1
    let products: Gemm option[] = Array.append (byField "dgemm_" "zgemm_") (byField "sgemm_" "cgemm_")
    let solvers: Trsm option[] = byField "dtrsm_" "ztrsm_"
    let factorizations = [| find<Potrf> library "dpotrf_"; find<Potrf> library "zpotrf_" |]
    let eigensolvers =
        [|
            find<Syevd> library "dsyevd_" |> Option.map Choice1Of2
            find<Heevd> library "zheevd_" |> Option.map Choice2Of2
        |]
    // Ks spreads the work itself, so the library gets one thread: OpenBLAS for the process, MKL for each call.
    find<SetThreads> library "openblas_set_num_threads"
    |> Option.iter (fun set -> set.Invoke 1 |> ignore)
    let setLocalThreads = find<SetThreads> library "MKL_Set_Num_Threads_Local"
    let serially (call: unit -> 'R) : 'R =
        match setLocalThreads with
        | None -> call ()
        | Some set ->
            let before = set.Invoke 1
            let result = call ()
            set.Invoke before |> ignore
            result
    { new IKernels with
        member _.Name = name
        member _.Multiply<'T when 'T: unmanaged>(alpha, formA, a: Block<'T>, formB, b, beta, c) =
            match products[field c + (if Simd.isSingle<'T>() then 2 else 0)] with
            | Some routine -> serially (fun () -> gemm routine alpha (formA, a) (formB, b) beta c)
            | None -> managed.Multiply(alpha, formA, a, formB, b, beta, c)
        member _.Diagonalize a =
            match eigensolvers[field a] with
            | Some routine -> serially (fun () -> diagonalize routine a)
            | None -> managed.Diagonalize a
        member _.Cholesky a =
            match factorizations[field a] with
            | Some routine -> serially (fun () -> cholesky routine a)
            | None -> managed.Cholesky a
        member _.SolveUpper(form, u, b) =
            match solvers[field u] with
            | Some routine -> serially (fun () -> solveUpper routine form u b)
            | None -> managed.SolveUpper(form, u, b)
    }

/// The kernels of the library with this name or path, if it loads and has a matrix product.
let tryLoad (path: string) : IKernels option =
    match NativeLibrary.TryLoad path with
    | true, library when (find<Gemm> library "dgemm_").IsSome -> Some(bind library path)
    | _ -> None
