namespace Ks.LocalBases.Galerkin

open Ks

/// A cell cut into equal elements. Each lies in the middle of an extended element, a periodic box in which its basis
/// functions are found. Everything is listed by cell vector, and lengths are normal to the faces.
type internal Partition =
    {
        Counts: int[]
        Cell: Cell
        /// The heights of the cell and of an extended element.
        Heights: float[]
        Extended: float[]
        /// The first element's corner, in reduced coordinates.
        Origin: Vec3
    }

    member this.Elements: int = Array.reduce (*) this.Counts
    member this.Edge(axis: int) : float = this.Heights[axis] / float this.Counts[axis]
    member this.Buffer(axis: int) : float = 0.5 * (this.Extended[axis] - this.Edge axis)
    member this.CutAxes: int[] = [| 0..2 |] |> Array.filter (fun axis -> this.Counts[axis] > 1)

    /// An extended element's share of the cell along an axis.
    member this.Share(axis: int) : float = this.Extended[axis] / this.Heights[axis]

    /// An extended element as a cell.
    member this.Box: Cell = { Lattice = Mat3.ofRows (fun axis -> this.Share axis * this.Cell.Lattice[axis]) }

module internal Partition =
    /// The unit normal of the faces across an axis.
    let normal (cell: Cell) (axis: int) : Vec3 =
        let dual = (Mat3.dual cell.Lattice)[axis]
        (1.0 / Vec3.norm dual) * dual

    /// The distances between a cell's opposite faces. With right angles they are exactly the lengths of its vectors.
    let heights (cell: Cell) : float[] =
        Array.init 3 (fun axis ->
            let length, height = Vec3.norm cell.Lattice[axis], Vec3.dot cell.Lattice[axis] (normal cell axis)
            if height > (1.0 - 1e-12) * length then length else height)

    /// The same elements in a strained cell.
    let strained (cell: Cell) (partition: Partition) : Partition =
        let fresh = heights cell
        if cell = partition.Cell then
            partition
        else
            { partition with
                Cell = cell
                Heights = fresh
                Extended = fresh |> Array.mapi (fun axis height -> height * partition.Share axis)
            }

    /// An element's index along each axis.
    let place (partition: Partition) (element: int) : int[] =
        let counts = partition.Counts
        [| element % counts[0]; element / counts[0] % counts[1]; element / (counts[0] * counts[1]) |]

    let elementAt (partition: Partition) (place: int[]) : int =
        let inside (axis: int) =
            (place[axis] % partition.Counts[axis] + partition.Counts[axis]) % partition.Counts[axis]
        inside 0 + partition.Counts[0] * (inside 1 + partition.Counts[1] * inside 2)

    /// The element across the upper face on an axis.
    let next (partition: Partition) (element: int) (axis: int) : int =
        let own = place partition element
        elementAt partition (Array.updateAt axis (own[axis] + 1) own)

    /// The index, along an axis, of the element at a reduced coordinate. It is not wrapped into the cell.
    let indexAt (partition: Partition) (axis: int) (x: float) : int =
        int (floor ((x - partition.Origin[axis]) * float partition.Counts[axis]))

    /// Where the extended element with this index starts along an axis, in reduced coordinates.
    let start (partition: Partition) (axis: int) (index: int) : float =
        partition.Origin[axis]
        + (float index * partition.Edge axis - partition.Buffer axis) / partition.Heights[axis]

    /// The ends of an element along an axis, in the reduced coordinates of its extended element.
    let ends (partition: Partition) (axis: int) : float * float =
        let low = partition.Buffer axis / partition.Extended[axis]
        low, 1.0 - low

    /// The atoms of an extended element, with their reduced coordinates in it. One that is just outside counts too, unless
    /// the seam would bring it close to another; otherwise a potential well there would lack its projectors.
    let atomsAround (partition: Partition) (positions: Vec3[]) (element: int) : (int * Vec3)[] =
        let own, box, margin, closest = place partition element, partition.Box, 1.0, 1.8
        let centre = partition.Origin + Vec3.init (fun axis -> (float own[axis] + 0.5) / float partition.Counts[axis])
        let outside (d: Vec3) =
            let along (axis: int) = abs d[axis] * partition.Heights[axis] - 0.5 * partition.Extended[axis]
            max (along 0) (max (along 1) (along 2))
        let reduced (d: Vec3) = Vec3.init (fun axis -> d[axis] / partition.Share axis + 0.5)
        let distance (cell: Cell) (apart: Vec3) = Vec3.norm (Cell.toCartesian cell (Vec3.wrap apart))
        let clash (i: int, a: Vec3) (j: int, b: Vec3) =
            let seen = distance box (reduced a - reduced b)
            seen < closest && seen < distance partition.Cell (positions[i] - positions[j]) - 1e-6
        [|
            for atom in 0 .. positions.Length - 1 do
                let d = Vec3.wrap (positions[atom] - centre)
                if outside d < margin then
                    atom, d
        |]
        |> Array.sortBy (snd >> outside)
        |> Array.fold (fun kept atom -> if List.exists (clash atom) kept then kept else atom :: kept) []
        |> List.map (fun (atom, d) -> atom, reduced d)
        |> List.sortBy fst
        |> Array.ofList
