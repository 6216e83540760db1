namespace Ks.LocalBases.Galerkin

open Ks

/// A cell with right angles, cut into equal elements. Each lies in the middle of an extended element, a periodic box in
/// which its basis functions are found. Everything is listed by cell vector.
type internal Partition =
    {
        Counts: int[]
        /// The lengths of the cell and of an extended element.
        Lengths: float[]
        Extended: float[]
    }

    member this.Elements: int = Array.reduce (*) this.Counts
    member this.Edge(axis: int) : float = this.Lengths[axis] / float this.Counts[axis]
    member this.Buffer(axis: int) : float = 0.5 * (this.Extended[axis] - this.Edge axis)
    member this.ExtendedVolume: float = Array.reduce (*) this.Extended

module internal Partition =
    /// Elements this long, in bohr, balance the cost of the local problems against that of the density solver.
    [<Literal>]
    let private Edge = 9.0

    /// The buffers to choose from, in bohr. Below this range the seam of an extended element shows in its functions.
    [<Literal>]
    let private LeastBuffer = 7.5

    [<Literal>]
    let private MostBuffer = 13.0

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

    /// Where the extended element with this index starts along an axis.
    let start (partition: Partition) (axis: int) (index: int) : float =
        float index * partition.Edge axis - partition.Buffer axis

    /// An axis is cut only if an extended element is then shorter than the cell.
    let countsFor (lengths: float[]) : int[] =
        lengths |> Array.map (fun length -> if length < 3.0 * Edge then 1 else int (round (length / Edge)))

    /// The extended length along an axis whose seam fits best: in a crystal, a whole number of its periods.
    let fittingLength (lengths: float[]) (positions: Vec3[]) (axis: int) (edge: float) : float =
        let apart (a: Vec3) (b: Vec3) =
            let reduced = Vec3.wrap (a - b)
            Vec3.init (fun i -> reduced[i] * lengths[i])
        let misfits (probe: Vec3) (candidates: float[]) =
            let inLine =
                positions
                |> Array.map (fun other -> apart other probe)
                |> Array.map (fun d -> d[axis], Vec3.dot d d - d[axis] * d[axis])
                |> Array.filter (fun (_, across) -> across < 4.0)
            candidates
            |> Array.map (fun length ->
                inLine
                |> Array.fold
                    (fun least (along, across) ->
                        min least (across + System.Math.IEEERemainder(along - length, lengths[axis]) ** 2.0))
                    4.0)
        let candidates =
            [| edge + 2.0 * LeastBuffer .. 0.05 .. edge + 2.0 * MostBuffer |] |> Array.map (min lengths[axis])
        let probes = [| for i in 0 .. 1 + positions.Length / 64 .. positions.Length - 1 -> positions[i] |]
        let sums = probes |> Array.map (fun probe -> misfits probe candidates) |> Array.reduce (Array.map2 (+))
        // A longer box costs more, so it must fit clearly better.
        Array.zip candidates sums
        |> Array.minBy (fun (length, sum) -> sum / float probes.Length + 0.1 * length)
        |> fst

    /// The atoms of an extended element, with their reduced coordinates in it. One that is just outside counts too, unless
    /// the seam would bring it close to another; otherwise a potential well there would lack its projectors.
    let atomsAround (partition: Partition) (positions: Vec3[]) (element: int) : (int * Vec3)[] =
        let own, margin, closest = place partition element, 1.0, 1.8
        let scaled (lengths: float[]) (reduced: Vec3) = Vec3.init (fun axis -> reduced[axis] * lengths[axis])
        let centre = Vec3.init (fun axis -> (float own[axis] + 0.5) / float partition.Counts[axis])
        let outside (d: Vec3) =
            max
                (abs d.X - 0.5 * partition.Extended[0])
                (max (abs d.Y - 0.5 * partition.Extended[1]) (abs d.Z - 0.5 * partition.Extended[2]))
        let reduced (d: Vec3) = Vec3.init (fun axis -> d[axis] / partition.Extended[axis] + 0.5)
        let clash (i: int, a: Vec3) (j: int, b: Vec3) =
            let seen = Vec3.norm (scaled partition.Extended (Vec3.wrap (reduced a - reduced b)))
            seen < closest
            && seen < Vec3.norm (scaled partition.Lengths (Vec3.wrap (positions[i] - positions[j]))) - 1e-6
        [|
            for atom in 0 .. positions.Length - 1 do
                let d = scaled partition.Lengths (Vec3.wrap (positions[atom] - centre))
                if outside d < margin then
                    atom, d
        |]
        |> Array.sortBy (snd >> outside)
        |> Array.fold (fun kept atom -> if List.exists (clash atom) kept then kept else atom :: kept) []
        |> List.map (fun (atom, d) -> atom, reduced d)
        |> List.sortBy fst
        |> Array.ofList
