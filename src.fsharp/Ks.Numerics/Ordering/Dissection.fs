/// Nested dissection (George, SIAM J. Numer. Anal. 10, 345): two parts first, then the separator between them.
module internal Ks.Numerics.Dissection

#nowarn "9"

open System.Runtime.InteropServices
open Microsoft.FSharp.NativeInterop

/// Parts this small are left to minimum degree.
[<Literal>]
let private LeafSize = 100

let rec private dissect (threads: int) (graph: Graph) : int[] =
    let sides = if graph.Size > LeafSize then Separator.find graph else [||]
    let starts, vertices = Pattern.bucket 3 sides.Length (fun v -> sides[v])
    let side (index: int) = vertices[starts[index] .. starts[index + 1] - 1]
    if 20 * min starts[1] (starts[2] - starts[1]) <= graph.Size then
        MinimumDegree.order graph
    else
        let part (index: int) =
            let members = side index
            dissect (max 1 ((threads + index) / 2)) (Graph.induced graph members)
            |> Array.map (fun v -> members[v])
        Array.concat [ yield! Threads.init threads 2 part; side Separator.Between ]

/// The vertices in the order of elimination. Where they come in runs that are alike, one stands for each run.
let order (threads: int) (graph: Graph) : int[] =
    let bounds = Graph.runs graph
    if 2 * bounds.Length > graph.Size then
        dissect threads graph
    else
        dissect threads (Graph.induced graph bounds[.. bounds.Length - 2])
        |> Array.collect (fun run -> [| bounds[run] .. bounds[run + 1] - 1 |])

type NodeNd = delegate of nativeint * nativeint * nativeint * nativeint * nativeint * nativeint * nativeint -> int
type SetDefaults = delegate of nativeint -> int

let metis: Lazy<NodeNd option> =
    let bind (name: string) =
        match NativeLibrary.TryLoad name with
        | true, library ->
            let export (symbol: string) = NativeLibrary.GetExport(library, symbol)
            // METIS fills 40 options with -1, which shows whether it was built with 32-bit indices.
            let options = Array.zeroCreate<int> 128
            use start = fixed options
            Marshal
                .GetDelegateForFunctionPointer<SetDefaults>(export "METIS_SetDefaultOptions")
                .Invoke(NativePtr.toNativeInt start)
            |> ignore
            if options[40] = 0 then
                Some(Marshal.GetDelegateForFunctionPointer<NodeNd>(export "METIS_NodeND"))
            else
                None
        | _ -> None
    lazy (List.tryPick bind (Libraries.withFolders [ "libmetis.so.5"; "libmetis.so"; "libmetis.dylib"; "metis.dll" ]))

/// METIS's order, if the library is installed and succeeds.
let tryMetis (graph: Graph) : int[] option =
    let call (routine: NodeNd) =
        let size, order, inverse = [| graph.Size |], Array.zeroCreate<int> graph.Size, Array.zeroCreate<int> graph.Size
        use n = fixed size
        use offsets = fixed graph.Offsets
        use neighbours = fixed graph.Neighbours
        use result = fixed order
        use unused = fixed inverse
        let at (pointer: nativeptr<int>) = NativePtr.toNativeInt pointer
        if routine.Invoke(at n, at offsets, at neighbours, 0n, 0n, at result, at unused) = 1 then
            Some order
        else
            None
    // METIS draws from the C library's one random stream, so calls must not overlap.
    metis.Value
    |> Option.filter (fun _ -> graph.Offsets[graph.Size] > 0)
    |> Option.bind (fun routine -> lock metis (fun () -> call routine))
