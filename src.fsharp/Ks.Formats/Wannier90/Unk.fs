/// The periodic parts of the bands on a grid: a file UNKkkkkk.s for each k-point, as text or as Fortran's records.
module internal Ks.Formats.W90.Unk

open System
open System.Runtime.InteropServices
open Ks
open Ks.Formats
open Ks.Numerics
open Ks.Localization

let private read (path: string) (mesh: KMesh) (bands: int) (k: int) : int[] * Block<float> =
    let bytes, place = TextFile.readBytes 2000 path, { Source = path; Line = None }
    let create (head: int[]) (room: int) =
        if head[3] <> k + 1 || head[4] <> bands then
            Input.rejectAt
                place
                $"The file has {head[4]} bands of k-point {head[3]}, where {bands} of {KMesh.describe mesh k}, belong."
                "Write it again for this .win file."
        if Array.min head < 1 || 2.0 * float head[0] * float head[1] * float head[2] * float bands > float room then
            Input.rejectAt
                place
                $"The file is too short for its grid of {head[0]}×{head[1]}×{head[2]}."
                "It may have been cut short; write it again."
        head[..2], Block.zeros<float> true (head[0] * head[1] * head[2]) bands
    // A record stands between two copies of its length.
    if bytes.Length >= 28 && BitConverter.ToInt32(bytes, 0) = 20 then
        let shape, block =
            create (Array.init 5 (fun i -> BitConverter.ToInt32(bytes, 4 + 4 * i))) ((bytes.Length - 28) / 8 - bands)
        for band in 0 .. bands - 1 do
            MemoryMarshal
                .Cast<byte, float>(Span(bytes, 32 + band * (8 * block.Height + 8), 8 * block.Height))
                .CopyTo(block.Column band)
        Input.locating (fun _ -> place) (fun () -> Input.requireFinite (Subject "") "value of an orbital" block.Data)
        shape, block
    else
        let scanner = Scanner(TextFile.ofBytes path bytes, "")
        let shape, block = create (Array.init 5 (fun _ -> scanner.Integer "the header")) bytes.Length
        for i in 0 .. block.Data.Length - 1 do
            block.Data[i] <- scanner.Number "a value"
        shape, block

/// The files are read when they are needed. `pathOf` finds one by its name.
let periodic (pathOf: string -> string) (spin: int) (mesh: KMesh) (bands: int) : Periodic =
    let path (k: int) = pathOf $"UNK%05d{k + 1}.{spin}"
    let shape, _ = read (path 0) mesh bands 0
    let at (k: int) =
        let own, block = read (path k) mesh bands k
        if own <> shape then
            Input.rejectAt
                { Source = path k; Line = None }
                $"The grid at {KMesh.describe mesh k}, is not that of the first."
                "Write the files again."
        // Codes differ in their norm; ours is a mean |u|² of 1.
        Columns.normalize block
        Vectors.scale (sqrt (float block.Rows)) (Span block.Data)
        block
    {
        Shape = shape
        Combined = (fun engine k mixing -> Columns.combine engine (at k) mixing)
        At = fun _ k points -> Unitary.rows points (at k)
    }
