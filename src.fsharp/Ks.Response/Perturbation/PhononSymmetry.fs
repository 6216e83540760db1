namespace Ks.Response

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// An element of the space group, with its Cartesian rotation.
[<NoComparison; NoEquality>]
type internal CartesianOperation =
    {
        Operation: SymmetryOperation
        Turn: Mat3
    }

    member this.Sense: float = this.Operation.Sense

/// How symmetry acts on waves of displacements. Atom κ of cell R moves by exp(iq·(R + τ_κ)), and q is in reduced coordinates.
module internal PhononSymmetry =
    let phase (cycles: float) : Complex = Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * cycles)

    /// The whole group, from the identity on.
    let ofGroup (cell: Cell) (group: SpaceGroup) : CartesianOperation[] =
        [|
            for shift in group.Translations do
                for first in Symmetry.withTimeReversal group.Operations ->
                    {
                        Operation =
                            { first with
                                Translation = first.Translation + shift.Translation
                                Images = Array.map (Array.get shift.Images) first.Images
                            }
                        Turn = Symmetry.cartesian cell first.Rotation
                    }
        |]

    /// One element for each way of turning wavevectors.
    let ways (operations: CartesianOperation[]) : CartesianOperation[] =
        operations |> Array.distinctBy (fun element -> element.Operation.Rotation, element.Sense)

    let image (element: CartesianOperation) (q: Vec3) : Vec3 =
        element.Sense * Mat3.apply (Mat3.dual element.Operation.Rotation) q

    let keeps (q: Vec3) (element: CartesianOperation) : bool = Vec3.norm (Vec3.wrap (image element q - q)) < 1e-8

    /// The first atom of each orbit.
    let distinctAtoms (operations: CartesianOperation[]) (count: int) : int[] =
        [| 0 .. count - 1 |]
        |> Array.filter (fun atom -> operations |> Array.forall (fun element -> element.Operation.Images[atom] >= atom))

    /// One point of each orbit, with the orbit's weight.
    let wedge (operations: CartesianOperation[]) (points: KPoint[]) : KPoint[] =
        points
        |> Array.groupBy (fun k ->
            operations |> Array.map (fun element -> WaveMap.key (image element k.Coordinates)) |> Array.min)
        |> Array.map (fun (_, same) -> { same[0] with Weight = same |> Array.sumBy _.Weight })

    /// All the points that some stand for.
    let stars (operations: CartesianOperation[]) (points: KPoint[]) : KPoint[] =
        let star (k: KPoint) =
            let images =
                operations |> Array.map (fun element -> image element k.Coordinates) |> Array.distinctBy WaveMap.key
            images |> Array.map (fun own -> { Coordinates = own; Weight = k.Weight / float images.Length })
        Array.collect star points

    /// Adds the image of an atom's three columns of a dynamical matrix at q to the matrix at `onto`, which is q's image in any zone.
    let addColumns
        (positions: Vec3[])
        (element: CartesianOperation)
        (q: Vec3, onto: Vec3)
        (weight: float)
        (atom: int, columns: Block<float>)
        (target: Block<float>)
        : unit =
        let images, s, shift = element.Operation.Images, element.Turn, image element q - onto
        for other in 0 .. positions.Length - 1 do
            let factor = weight * phase (Vec3.dot shift (positions[images[other]] - positions[images[atom]]))
            for entry in 0..80 do
                let i, j, a, b = entry % 3, entry / 3 % 3, entry / 9 % 3, entry / 27
                let value, row, column =
                    Block.get columns (3 * other + a) b, 3 * images[other] + i, 3 * images[atom] + j
                Block.set
                    target
                    row
                    column
                    (Block.get target row column
                     + factor * (s[i][a] * s[j][b]) * Complex(value.Real, element.Sense * value.Imaginary))

    /// The image of a whole matrix.
    let turned
        (positions: Vec3[])
        (element: CartesianOperation)
        (q: Vec3, onto: Vec3)
        (matrix: Block<float>)
        : Block<float> =
        let result = Block.zeros<float> true matrix.Rows matrix.Columns
        for atom in 0 .. positions.Length - 1 do
            addColumns positions element (q, onto) 1.0 (atom, Block.columns (3 * atom) 3 matrix) result
        result

    /// The matrix at q from the columns of its distinct atoms, averaged over the operations that keep q.
    let complete
        (positions: Vec3[])
        (operations: CartesianOperation[])
        (q: Vec3)
        (known: (int * Block<float>)[])
        : Block<float> =
        let result = Block.zeros<float> true (3 * positions.Length) (3 * positions.Length)
        for atom, columns in known do
            let staying = operations |> Array.filter (fun element -> element.Operation.Images[atom] = atom)
            for element in operations do
                addColumns positions element (q, q) (1.0 / float staying.Length) (atom, columns) result
        Functions.sum 0.5 (Dense.adjoint result) 0.5 result

    /// Averages the responses to the three displacements of an atom at a reduced position, over operations that keep it and q. They
    /// are fields on some waves, three columns to a spin.
    let symmetrizer (operations: CartesianOperation[]) (position: Vec3) (waves: Waves) : Block<float> -> Block<float> =
        let q, shape = waves.Shift, Waves.leastShape waves.Frequencies
        let slot (m: Vec3) =
            let h, k, l = int (round m.X) + shape[0] / 2, int (round m.Y) + shape[1] / 2, int (round m.Z) + shape[2] / 2
            if min h (min k l) < 0 || h >= shape[0] || k >= shape[1] || l >= shape[2] then
                0
            else
                1 + (h * shape[1] + k) * shape[2] + l
        let vectors, lookup = Array.map WaveMap.asVector waves.Frequencies, Array.create (1 + Array.reduce (*) shape) -1
        vectors |> Array.iteri (fun g m -> lookup[slot m] <- g)
        let tableOf (element: CartesianOperation) =
            let shift = image element q - q
            vectors
            |> Array.map (fun m -> lookup[slot (element.Sense * Mat3.combine (q + m) element.Operation.Rotation - q)]),
            vectors
            |> Array.map (fun m ->
                phase (-Vec3.dot shift position - Vec3.dot (m - shift) element.Operation.Translation)
                / float operations.Length)
        let tables = Array.map tableOf operations
        fun fields ->
            let result = Block.zeros<float> true fields.Rows fields.Columns
            for element, (sources, phases) in Array.zip operations tables do
                for entry in 0 .. 3 * fields.Columns - 1 do
                    let column, share = entry / 3, element.Turn[entry / 3 % 3][entry % 3]
                    for g in 0 .. (if abs share > 1e-12 then sources.Length - 1 else -1) do
                        if sources[g] >= 0 then
                            let value = Block.get fields sources[g] (column / 3 * 3 + entry % 3)
                            Block.set
                                result
                                g
                                column
                                (Block.get result g column
                                 + phases[g] * Complex(share * value.Real, share * element.Sense * value.Imaginary))
            result
