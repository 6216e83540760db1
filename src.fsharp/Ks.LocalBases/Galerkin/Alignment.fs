/// Picks the elements. An extended element should span whole periods of the lattice, so that its seam does not show, and the faces
/// should pass between the atoms.
module internal Ks.LocalBases.Galerkin.Alignment

open System
open Ks

/// The atoms by label and reduced position.
type private Site = string * Vec3

/// Up to 64 atoms from all over the structure.
let private probes (sites: Site[]) : Site[] = [| for i in 0 .. 1 + sites.Length / 64 .. sites.Length - 1 -> sites[i] |]

let private sitesOf (cell: Cell) (structure: Structure) : Site[] =
    structure.Atoms |> Array.map (fun atom -> atom.Label, Cell.toReduced cell atom.Position)

/// The median distance of an atom from its nearest neighbour.
let bondLength (cell: Cell) (structure: Structure) : float =
    let sites, shortest = sitesOf cell structure, Mat3.rows cell.Lattice |> Array.map Vec3.norm |> Array.min
    let nearest (_: string, probe: Vec3) =
        sites
        |> Array.map (fun (_, other) -> Vec3.norm (Cell.toCartesian cell (Vec3.wrap (other - probe))))
        |> Array.fold (fun least distance -> if distance > 0.0 then min least distance else least) shortest
    let sorted = probes sites |> Array.map nearest |> Array.sort
    sorted[sorted.Length / 2]

/// Atoms further apart than the root of this, in bohr, do not match at all.
[<Literal>]
let private Mismatch = 4.0

/// For shifts along a cell vector, as shares of it: the mean square distance of a shifted atom from the nearest of its kind.
let private misfits (cell: Cell) (sites: Site[]) (axis: int) (shifts: float[]) : float[] =
    let vector = cell.Lattice[axis]
    let square = Vec3.dot vector vector
    let ofProbe (label: string, probe: Vec3) =
        let inLine =
            [|
                for kind, other in sites do
                    let d = Cell.toCartesian cell (Vec3.wrap (other - probe))
                    let along = Vec3.dot d vector / square
                    let across = Vec3.dot d d - along * along * square
                    if kind = label && across < Mismatch then
                        struct (along, across)
            |]
        shifts
        |> Array.map (fun shift ->
            let mutable least = Mismatch
            for struct (along, across) in inLine do
                let miss = along - shift - round (along - shift)
                least <- min least (across + miss * miss * square)
            least)
    let all = probes sites |> Array.map ofProbe
    Array.init shifts.Length (fun i -> all |> Array.averageBy (Array.item i))

/// The reduced position of the first of some faces that keeps them furthest from the atoms, and how many atoms are then within
/// about a bohr of one, against the number for faces placed by chance.
let private bestOrigin (sites: Site[]) (axis: int) (height: float) (count: int) : float * float =
    let edge, trials = height / float count, 32
    let crowding (origin: float) =
        let mutable sum = 0.0
        for _, position in sites do
            let place = (position[axis] - origin) * float count
            let distance = (place - round place) * edge
            if abs distance < 5.0 then
                sum <- sum + exp (-0.5 * distance * distance)
        sum / float sites.Length * edge / sqrt (2.0 * Math.PI)
    Array.init trials (fun i -> float i / float (trials * count))
    |> Array.map (fun origin -> origin, crowding origin)
    |> Array.minBy (fun (_, share) -> round (1e6 * share))

/// An axis is cut only if an extended element is at most this share of it.
[<Literal>]
let private Longest = 0.7

/// Along one axis: the number of elements, the extended height and the origin. `least` is the shortest buffer that will do.
let private along
    (cell: Cell, sites: Site[])
    (least: float)
    (axis: int)
    (count: int option, buffer: float option)
    : int * float * float =
    let height = (Partition.heights cell)[axis]
    let counts =
        match count with
        | Some given -> [| given |]
        | None -> [| max 2 (int (height / (3.5 * least))) .. int (height / (0.9 * least)) |]
    let fits (lengths: float[]) =
        Array.zip lengths (misfits cell sites axis (lengths |> Array.map (fun l -> l / height)))
    let scanned = lazy (fits [| 2.0 * least .. 0.05 .. height / float (Array.min counts) + 4.0 * least |])
    let sample = if sites.Length <= 512 then sites else Array.randomSampleWith (Random 1) 512 sites
    let options (n: int) =
        let edge = height / float n
        let origin, crowding = if count.IsSome then 0.0, 0.0 else bestOrigin sample axis height n
        let lengths =
            match buffer with
            | Some given -> fits [| min height (edge + 2.0 * given) |]
            | None ->
                scanned.Value
                |> Array.filter (fun (length, misfit) ->
                    length < height && length >= edge + 2.0 * least * (1.0 + 0.3 * misfit / Mismatch))
                |> Array.append [| height, 0.0 |]
        [|
            for length, misfit in lengths do
                if count.IsSome || length <= Longest * height then
                    // The local problems cost the square of their length, and the factors stand for the functions that the faults add.
                    let shortness = pown (2.0 * least / (length - edge)) 4
                    float n * length * length * (1.0 + misfit) * (1.0 + 0.5 * crowding) * (1.0 + 0.5 * shortness),
                    (n, length, origin)
        |]
    match (if count = Some 1 then [||] else Array.collect options counts) with
    | [||] -> 1, height, 0.0
    | found -> snd (Array.minBy fst found)

/// The partition with whatever counts, by axis, and buffer are given.
let partition (cell: Cell) (structure: Structure) (counts: int option[]) (buffer: float option) : Partition =
    let heights, sites = Partition.heights cell, sitesOf cell structure
    for axis, count in Array.indexed counts do
        if count |> Option.exists (fun n -> n > 1 && heights[axis] < float n) then
            Input.reject
                Keys.Basis.elements
                $"{count.Value} elements along cell vector {axis + 1} are shorter than 1 bohr."
                "Use fewer."
    // The seam disturbs the states for about a bond's length.
    let least = Math.Clamp(1.45 * bondLength cell structure, 5.5, 7.3)
    let numbers, extended, origin =
        Array.unzip3 (counts |> Array.mapi (fun axis count -> along (cell, sites) least axis (count, buffer)))
    {
        Counts = numbers
        Cell = cell
        Heights = heights
        Extended = extended
        Origin = Vec3.init (Array.get origin)
    }
