/// The batched transform beside FFTW, on one thread: an orbital to the grid and back.
module Benchmarks.Fourier

open System
open System.Runtime.InteropServices
open Ks
open Ks.Numerics
open Ks.PlaneWaves

type private PlanDft = delegate of int * int * int * nativeint * nativeint * int * uint32 -> nativeint
type private Execute = delegate of nativeint -> unit

/// Seconds for FFTW's measured in-place plans to transform a full complex grid both ways.
let private fftw (library: nativeint) (n: int) =
    let export name = NativeLibrary.GetExport(library, name)
    let plan = Marshal.GetDelegateForFunctionPointer<PlanDft>(export "fftw_plan_dft_3d")
    let execute = Marshal.GetDelegateForFunctionPointer<Execute>(export "fftw_execute")
    let workspace, bytes = Workspace(), nativeint (16 * n * n * n)
    let data = workspace.Aligned("grid", bytes)
    let plans = [ for sign in [ 1; -1 ] -> plan.Invoke(n, n, n, data, data, sign, 0u) ]
    Array.Clear(workspace.Array<int64>("grid", 0))
    let seconds = Stopwatch.best (fun () -> List.iter execute.Invoke plans)
    GC.KeepAlive workspace
    seconds

/// Seconds per function for Ks to do so, and to multiply by a potential in between.
let private ours<'T when 'T: unmanaged> (support: Support) =
    let engine = { Kernels = ManagedKernels.kernels; Threads = 1; Workspace = Workspace() }
    let block () =
        Support.vectors support 16 (Array.create (32 * support.Count) (Simd.ofFloat<'T> 1.0))
    let source, target, factors = block (), block (), Fft.multiplier<'T>(Array.create support.Grid.Points 1.0)
    Stopwatch.best (fun () -> Fft.multiply engine support factors source target) / 16.0

let run () =
    match NativeLibrary.TryLoad "libfftw3.so.3" with
    | false, _ ->
        eprintfn "This needs FFTW: apt-get install libfftw3-double3"
        false
    | true, library ->
        printfn
            "| Grid | FFTW, full (ms) | Ks, full | Ks, sphere | Ks, sphere, single | GFlop/s: FFTW | Ks, sphere |\n|---|--:|--:|--:|--:|--:|--:|"
        [
            for n in [ 24; 30; 45; 64; 72; 100 ] do
                let grid = Grid.create [| n; n; n |]
                let full =
                    Support.create
                        grid
                        false
                        (Array.init (n * n * n) (fun i -> { H = i / (n * n); K = i / n % n; L = i % n }))
                let cell = Cell.cubic (2.0 * Math.PI * 1.0<bohr>)
                let sphere =
                    Support.create
                        grid
                        false
                        (Waves.sphere cell (0.5 * (float (n - 1) / 4.0) ** 2.0) (Vec3.create 0.1 0.2 0.3))
                let peer, pruned = fftw library n, ours<float> sphere
                let nominal = 1e-8 * float grid.Points * Math.Log2(float grid.Points) // 2 × 5 N log₂ N
                printfn
                    "| %d³ | %.3f | %.3f | %.3f | %.3f | %.0f | %.0f |"
                    n
                    (1e3 * peer)
                    (1e3 * ours<float> full)
                    (1e3 * pruned)
                    (1e3 * ours<float32> sphere)
                    (nominal / peer)
                    (nominal / pruned)
                pruned < peer
        ]
        |> List.forall id
