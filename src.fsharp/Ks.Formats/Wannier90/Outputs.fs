/// Wannier functions in the layouts of Wannier90 3, in ångström and electronvolts, by the ending of each file's name.
module internal Ks.Formats.W90.Outputs

open System
open System.Globalization
open System.IO
open System.Numerics
open Ks
open Ks.Numerics
open Ks.Localization

[<Literal>]
let private Title = " Written by Ks"

let private reals (writer: TextWriter) (width: int, decimals: int) (values: float list) : unit =
    for value in values do
        let text = (Math.Round(value, decimals) + 0.0).ToString("F" + string decimals, CultureInfo.InvariantCulture)
        writer.Write((" " + text).PadLeft width)
    writer.Write '\n'

let private wholes (writer: TextWriter) (width: int) (values: int list) : unit =
    for value in values do
        writer.Write((" " + value.ToString CultureInfo.InvariantCulture).PadLeft width)

let private row (writer: TextWriter) (width: int) (values: int list) : unit =
    wholes writer width values
    writer.Write '\n'

let private parts (z: Complex) : float list = [ z.Real; z.Imaginary ]
let private triple (v: Vec3) : int list = [ for x in Vec3.toArray v -> int (round x) ]
let private inAngstrom (v: Vec3) : float list = [ for x in Vec3.toArray v -> x / float Units.angstrom ]

let private entries (writer: TextWriter) (format: int * int) (block: Block<float>) : unit =
    for j in 0 .. block.Columns - 1 do
        for i in 0 .. block.Rows - 1 do
            reals writer format (parts (Block.get block i j))

let private rotations (mesh: KMesh) (blocks: Block<float>[]) (writer: TextWriter) : unit =
    writer.Write(Title + "\n")
    row writer 12 [ mesh.Count; blocks[0].Columns; blocks[0].Rows ]
    for k, block in Array.zip mesh.Points blocks do
        writer.Write '\n'
        reals writer (15, 10) (List.ofArray (Vec3.toArray k))
        entries writer (15, 10) block

let private hamiltonian (functions: WannierFunctions) (levels: float[][]) (writer: TextWriter) : unit =
    let mesh, count = functions.Manifold.Mesh, functions.Extent.Centres.Length
    let cells, hops =
        Interpolation.wignerSeitz mesh, Interpolation.hopping functions.Engines mesh levels functions.Gauge
    writer.Write(Title + "\n")
    row writer 12 [ count ]
    row writer 12 [ cells.Length ]
    for line in Array.chunkBySize 15 cells do
        row writer 5 [ for _, degeneracy in line -> degeneracy ]
    for cell, _ in cells do
        let at = hops cell
        for entry in 0 .. count * count - 1 do
            wholes writer 5 (triple cell @ [ entry % count + 1; entry / count + 1 ])
            reals writer (12, 6) (parts (at (entry % count) (entry / count) / float Units.electronVolt))

let private shifts (functions: WannierFunctions) (writer: TextWriter) : unit =
    let mesh, count = functions.Manifold.Mesh, functions.Extent.Centres.Length
    let nearest = Interpolation.nearest mesh functions.Extent.Centres
    writer.Write $"##{Title} with use_ws_distance=.true.\n"
    for cell, _ in Interpolation.wignerSeitz mesh do
        for entry in 0 .. count * count - 1 do
            let own = nearest cell (entry / count) (entry % count)
            row writer 5 (triple cell @ [ entry / count + 1; entry % count + 1 ])
            row writer 5 [ own.Length ]
            own |> Array.iter (triple >> row writer 5)

let private sites (writer: TextWriter) (all: (string * Vec3)[]) : unit =
    for label, position in all do
        writer.Write(label.PadRight 4)
        reals writer (17, 8) (inAngstrom position)

let private atoms (functions: WannierFunctions) : (string * Vec3)[] =
    functions.Manifold.Structure.Atoms
    |> Array.map (fun atom -> Elements.symbol atom.Number, atom.Position)

let private centres (functions: WannierFunctions) (writer: TextWriter) : unit =
    let all = Array.append (functions.Extent.Centres |> Array.map (fun centre -> "X", centre)) (atoms functions)
    row writer 6 [ all.Length ]
    writer.Write(Title + ": Wannier centres\n")
    sites writer all

/// What wannier90.x writes. The rows of _u_dis.mat start at the first band in the outer window.
let results (functions: WannierFunctions) : (string * (TextWriter -> unit)) list =
    let mesh = functions.Manifold.Mesh
    let fromWindow (low: float) (levels: float[]) (u: Block<float>) =
        let first = levels |> Array.findIndex (fun level -> level >= low)
        Block.init true u.Rows u.Columns (fun i j ->
            if first + i < u.Rows then Block.get u (first + i) j else Complex.Zero)
    [
        "_centres.xyz", centres functions
        "_u.mat", rotations mesh functions.Found.Gauge
        for levels in Option.toList functions.Manifold.Levels do
            "_hr.dat", hamiltonian functions levels
            "_wsvec.dat", shifts functions
            for windows, subspace in Option.toList functions.Entangled do
                "_u_dis.mat", rotations mesh (Array.map2 (fromWindow (fst windows.Outer)) levels subspace)
    ]

let private win (functions: WannierFunctions) (writer: TextWriter) : unit =
    let mesh, manifold = functions.Manifold.Mesh, functions.Manifold
    let block (name: string) (body: unit -> unit) =
        writer.Write $"\nbegin {name}\n"
        body ()
        writer.Write $"end {name}\n"
    let energy (name: string) (value: float) =
        if Double.IsFinite value then
            writer.Write(name + " =")
            reals writer (1, 8) [ value / float Units.electronVolt ]
    writer.Write $"!{Title}\nnum_wann = {functions.Extent.Centres.Length}\nnum_bands = {manifold.Bands}\n"
    writer.Write "num_iter = 2000\nconv_window = 5\nsearch_shells = 200\nwrite_hr = true\n"
    for windows, _ in Option.toList functions.Entangled do
        writer.Write "dis_num_iter = 5000\n"
        energy "dis_win_min" (fst windows.Outer)
        energy "dis_win_max" (snd windows.Outer)
        for low, high in Option.toList windows.Frozen do
            energy "dis_froz_min" low
            energy "dis_froz_max" high
    writer.Write "mp_grid ="
    row writer 1 (List.ofArray mesh.Divisions)
    block "unit_cell_cart" (fun () -> Mat3.rows mesh.Cell.Lattice |> Array.iter (inAngstrom >> reals writer (18, 12)))
    block "atoms_cart" (fun () -> sites writer (atoms functions))
    block "kpoints" (fun () -> mesh.Points |> Array.iter (Vec3.toArray >> List.ofArray >> reals writer (16, 12)))

let private overlaps (manifold: Manifold) (writer: TextWriter) : unit =
    let mesh = manifold.Mesh
    writer.Write(Title + "\n")
    row writer 12 [ manifold.Bands; mesh.Count; 2 * manifold.Links.Length ]
    for k in 0 .. mesh.Count - 1 do
        for link, sign in Array.allPairs manifold.Links [| 1.0; -1.0 |] do
            let other = KMesh.beyond mesh (sign * link.Steps) k
            row
                writer
                5
                ([ k + 1; other + 1 ]
                 @ triple (mesh.Points[k] + KMesh.reduced mesh (sign * link.Steps) - mesh.Points[other]))
            entries writer (18, 12) (if sign > 0.0 then link.Overlaps[k] else Dense.adjoint link.Overlaps[other])

let private projections (blocks: Block<float>[]) (writer: TextWriter) : unit =
    writer.Write(Title + "\n")
    row writer 12 [ blocks[0].Rows; blocks.Length; blocks[0].Columns ]
    for k, a in Array.indexed blocks do
        for entry in 0 .. a.Rows * a.Columns - 1 do
            wholes writer 5 [ entry % a.Rows + 1; entry / a.Rows + 1; k + 1 ]
            reals writer (18, 12) (parts (Block.get a (entry % a.Rows) (entry / a.Rows)))

let private energies (levels: float[][]) (writer: TextWriter) : unit =
    for k, own in Array.indexed levels do
        for band, level in Array.indexed own do
            wholes writer 5 [ band + 1; k + 1 ]
            reals writer (18, 12) [ level / float Units.electronVolt ]

/// What wannier90.x reads.
let inputs (functions: WannierFunctions) (levels: float[][]) : (string * (TextWriter -> unit)) list =
    [
        ".win", win functions
        ".mmn", overlaps functions.Manifold
        ".amn", projections functions.Gauge
        ".eig", energies levels
    ]

/// The endings of all those files.
let endings: string list =
    [ "_centres.xyz"; "_u.mat"; "_hr.dat"; "_wsvec.dat"; "_u_dis.mat"; ".win"; ".mmn"; ".amn"; ".eig" ]

/// The text of a .win file, as `inputs` writes it.
let winText (functions: WannierFunctions) : string =
    use writer = new StringWriter()
    win functions writer
    writer.ToString()

/// Whether Ks wrote a .win file, which may have been edited since.
let isOwn (text: string) : bool = text.StartsWith("!" + Title, StringComparison.Ordinal)
