namespace Ks

open System
open System.Numerics

/// Atoms sorted into bins along the vectors of a reduced cell, or of a box around a molecule. The bins of a column, which
/// runs along the third vector, are contiguous.
type internal AtomBins =
    {
        IsPeriodic: bool
        Cutoff: float
        /// The edges of one bin, as rows.
        Edges: Mat3
        Counts: int[]
        /// The first slot of each bin, and one past the last.
        Starts: int[]
        /// The atom in each slot.
        Atoms: int[]
        /// By slot: the position inside the cell, from its corner.
        Places: Vec3[]
        /// By slot: the number of the column.
        Columns: int[]
    }

module internal AtomBins =
    /// The cell that holds bin `index`, where each cell has `count` bins.
    let inline cellOf (index: int) (count: int) : int = if index >= 0 then index / count else (index + 1) / count - 1

    /// Bins for finding the neighbours within `cutoff` bohr.
    let create (cutoff: float) (cell: Cell option) (positions: Vec3[]) : AtomBins =
        let corner, lattice =
            match cell with
            | Some cell -> Vec3.Zero, Lattice.reduce cell.Lattice
            | None ->
                let along = Array.init 3 (fun axis -> positions |> Array.map (fun r -> r[axis]))
                let low = Vec3.init (fun axis -> Array.min along[axis] - 1.0)
                low, Mat3.init (fun i j -> if i = j then Array.max along[i] + 1.0 - low[i] else 0.0)
        let dual = Mat3.dual lattice
        // Narrow bins follow the sphere closely, but there should be no more of them than atoms.
        let width = max (cutoff / 12.0) (Math.Cbrt(abs (Mat3.determinant lattice) / float positions.Length))
        let counts = Array.init 3 (fun axis -> max 1 (int (1.0 / (width * Vec3.norm dual[axis]))))
        let locate (position: Vec3) =
            let reduced = Mat3.apply dual (position - corner)
            let whole = Vec3.init (fun axis -> floor reduced[axis])
            let index (axis: int) =
                min (counts[axis] - 1) (int ((reduced[axis] - whole[axis]) * float counts[axis]))
            (index 0 * counts[1] + index 1) * counts[2] + index 2, position - corner - Mat3.combine whole lattice
        let bins, places = Array.unzip (Array.map locate positions)
        let atoms =
            Array.init positions.Length id
            |> Array.sortBy (fun i -> int64 bins[i] * int64 bins.Length + int64 i)
        let sizes = Array.zeroCreate<int>(counts[0] * counts[1] * counts[2])
        for bin in bins do
            sizes[bin] <- sizes[bin] + 1
        {
            IsPeriodic = cell.IsSome
            Cutoff = cutoff
            Edges = Mat3.ofRows (fun axis -> (1.0 / float counts[axis]) * lattice[axis])
            Counts = counts
            Starts = Array.scan (+) 0 sizes
            Atoms = atoms
            Places = atoms |> Array.map (Array.get places)
            Columns = atoms |> Array.map (fun i -> bins[i] / counts[2])
        }

/// An atom or one of its images, seen from a central atom.
[<Struct>]
type internal Neighbour = { Offset: Vec3; Squared: float; Index: int }

/// One thread's list of the neighbours that follow an atom in the order of column, image and slot. Lattice translations
/// keep that order, so each pair and each triple of a crystal is found once, from its first atom.
[<Sealed>]
type internal NeighbourList(bins: AtomBins) =
    let edges, nx, ny, nz = bins.Edges, bins.Counts[0], bins.Counts[1], bins.Counts[2]
    let reach = Lattice.reach edges bins.Cutoff
    // An atom is at most half a diagonal from the axis of its column.
    let radius = bins.Cutoff + 0.5 * max (Vec3.norm (edges.A + edges.B)) (Vec3.norm (edges.A - edges.B))
    let mutable items: Neighbour[] = Array.zeroCreate 256
    let mutable values: float[] = Array.zeroCreate (256 + Vector<float>.Count)
    let mutable count = 0

    let addSlots (first: int) (stop: int) (shift: Vec3) : unit =
        if count + stop - first > items.Length then
            Array.Resize(&items, 2 * (count + stop - first))
            values <- Array.zeroCreate (items.Length + Vector<float>.Count)
        let found, places, atoms, limit = items, bins.Places, bins.Atoms, bins.Cutoff * bins.Cutoff
        let mutable next = count
        for slot in first .. stop - 1 do
            let offset = places[slot] + shift
            let squared = Vec3.dot offset offset
            // Writing first and then counting avoids a branch that cannot be predicted.
            found[next] <- { Offset = offset; Squared = squared; Index = atoms[slot] }
            next <- next + (if squared <= limit then 1 else 0)
        count <- next

    /// Adds the stretch of column (x, y) that the sphere cuts; in the centre's column, only what follows it.
    let addColumn (centre: int) (isHome: bool) (x: int) (y: int) : unit =
        let place = bins.Places[centre]
        let foot = (float x + 0.5) * edges.A + (float y + 0.5) * edges.B - place
        let perSquare = 1.0 / Vec3.dot edges.C edges.C
        let middle = -(Vec3.dot foot edges.C) * perSquare
        let discriminant = middle * middle + (radius * radius - Vec3.dot foot foot) * perSquare
        if discriminant >= 0.0 then
            let bottom, top = floor (middle - sqrt discriminant), floor (middle + sqrt discriminant)
            let low = int (if isHome || not bins.IsPeriodic then max bottom 0.0 else bottom)
            let high = int (if bins.IsPeriodic then top else min top (float (nz - 1)))
            let cellX, cellY = AtomBins.cellOf x nx, AtomBins.cellOf y ny
            let column = ((x - cellX * nx) * ny + y - cellY * ny) * nz
            let shift = float (cellX * nx) * edges.A + float (cellY * ny) * edges.B - place
            if low <= high then
                for cellZ in AtomBins.cellOf low nz .. AtomBins.cellOf high nz do
                    let z = cellZ * nz
                    let first = if isHome && z = 0 then centre + 1 else bins.Starts[column + max (low - z) 0]
                    addSlots first bins.Starts[column + min (high - z + 1) nz] (shift + float z * edges.C)

    member _.Count: int = count

    /// The first `Count` are the neighbours.
    member _.Items: Neighbour[] = items

    /// Scratch space: a number for each neighbour, and a SIMD vector to spare.
    member _.Values: float[] = values

    /// Lists the neighbours of the atom in a slot.
    member _.Fill(slot: int) : unit =
        count <- 0
        let homeX, homeY = bins.Columns[slot] / ny, bins.Columns[slot] % ny
        let span (reach: float) (size: int) = int (if bins.IsPeriodic then reach else min reach (float size)) + 1
        let spanX, spanY = span reach.X nx, span reach.Y ny
        for x in homeX .. homeX + spanX do
            for y in (if x = homeX then homeY else homeY - spanY) .. homeY + spanY do
                if bins.IsPeriodic || (x < nx && y >= 0 && y < ny) then
                    addColumn slot (x = homeX && y = homeY) x y
