namespace Ks.Response

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// An element of the space group, followed by time reversal if `Sense` is -1. `Turn` is its Cartesian rotation.
[<NoComparison; NoEquality>]
type internal Motion = { Operation: Operation; Sense: float; Turn: Mat3 }

/// How symmetry acts on waves of displacements. Atom κ of cell R moves by exp(iq·(R + τ_κ)), and q is in reduced coordinates.
module internal Motions =
    let phase (cycles: float) : Complex = Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * cycles)

    /// The whole group, from the identity on.
    let ofGroup (cell: Cell) (group: SpaceGroup) : Motion[] =
        [|
            for shift in group.Translations do
                for own in group.Operations do
                    let operation =
                        { own with
                            Translation = own.Translation + shift.Translation
                            Images = Array.map (Array.get shift.Images) own.Images
                        }
                    for sense in [ 1.0; -1.0 ] ->
                        { Operation = operation; Sense = sense; Turn = Symmetry.cartesian cell own.Rotation }
        |]

    /// One motion for each way of turning wavevectors.
    let ways (motions: Motion[]) : Motion[] =
        motions |> Array.distinctBy (fun motion -> motion.Operation.Rotation, motion.Sense)

    let image (motion: Motion) (q: Vec3) : Vec3 = motion.Sense * Mat3.apply (Mat3.dual motion.Operation.Rotation) q

    let keeps (q: Vec3) (motion: Motion) : bool = Vec3.norm (Vec3.wrap (image motion q - q)) < 1e-8

    /// The first atom of each orbit.
    let distinctAtoms (motions: Motion[]) (count: int) : int[] =
        [| 0 .. count - 1 |]
        |> Array.filter (fun atom -> motions |> Array.forall (fun motion -> motion.Operation.Images[atom] >= atom))

    /// One point of each orbit, with the orbit's weight.
    let wedge (motions: Motion[]) (points: KPoint[]) : KPoint[] =
        points
        |> Array.groupBy (fun k ->
            motions |> Array.map (fun motion -> WaveMap.key (image motion k.Coordinates)) |> Array.min)
        |> Array.map (fun (_, same) -> { same[0] with Weight = same |> Array.sumBy _.Weight })

    /// All the points that some stand for.
    let stars (motions: Motion[]) (points: KPoint[]) : KPoint[] =
        let star (k: KPoint) =
            let images = motions |> Array.map (fun motion -> image motion k.Coordinates) |> Array.distinctBy WaveMap.key
            images |> Array.map (fun own -> { Coordinates = own; Weight = k.Weight / float images.Length })
        Array.collect star points

    /// Adds the image of an atom's three columns of a dynamical matrix at q to the matrix at `onto`, which is q's image in any zone.
    let addColumns
        (positions: Vec3[])
        (motion: Motion)
        (q: Vec3, onto: Vec3)
        (weight: float)
        (atom: int, columns: Block<float>)
        (target: Block<float>)
        : unit =
        let images, s, shift = motion.Operation.Images, motion.Turn, image motion q - onto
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
                     + factor * (s[i][a] * s[j][b]) * Complex(value.Real, motion.Sense * value.Imaginary))

    /// The image of a whole matrix.
    let turned (positions: Vec3[]) (motion: Motion) (q: Vec3, onto: Vec3) (matrix: Block<float>) : Block<float> =
        let result = Block.zeros<float> true matrix.Rows matrix.Columns
        for atom in 0 .. positions.Length - 1 do
            addColumns positions motion (q, onto) 1.0 (atom, Block.columns (3 * atom) 3 matrix) result
        result

    /// The matrix at q from the columns of its distinct atoms, averaged over the motions that keep q.
    let complete (positions: Vec3[]) (motions: Motion[]) (q: Vec3) (known: (int * Block<float>)[]) : Block<float> =
        let result = Block.zeros<float> true (3 * positions.Length) (3 * positions.Length)
        for atom, columns in known do
            let staying = motions |> Array.filter (fun motion -> motion.Operation.Images[atom] = atom)
            for motion in motions do
                addColumns positions motion (q, q) (1.0 / float staying.Length) (atom, columns) result
        Functions.sum 0.5 (Dense.adjoint result) 0.5 result

    /// Averages the responses to the three displacements of an atom at a reduced position, over motions that keep it and q. They
    /// are fields on some waves, three columns to a spin.
    let symmetrizer (motions: Motion[]) (position: Vec3) (waves: Waves) : Block<float> -> Block<float> =
        let q, shape = waves.Shift, Waves.leastShape waves.Frequencies
        let slot (m: Vec3) =
            let h, k, l = int (round m.X) + shape[0] / 2, int (round m.Y) + shape[1] / 2, int (round m.Z) + shape[2] / 2
            if min h (min k l) < 0 || h >= shape[0] || k >= shape[1] || l >= shape[2] then
                0
            else
                1 + (h * shape[1] + k) * shape[2] + l
        let vectors, lookup = Array.map WaveMap.asVector waves.Frequencies, Array.create (1 + Array.reduce (*) shape) -1
        vectors |> Array.iteri (fun g m -> lookup[slot m] <- g)
        let tableOf (motion: Motion) =
            let shift = image motion q - q
            vectors
            |> Array.map (fun m -> lookup[slot (motion.Sense * Mat3.combine (q + m) motion.Operation.Rotation - q)]),
            vectors
            |> Array.map (fun m ->
                phase (-Vec3.dot shift position - Vec3.dot (m - shift) motion.Operation.Translation)
                / float motions.Length)
        let tables = Array.map tableOf motions
        fun fields ->
            let result = Block.zeros<float> true fields.Rows fields.Columns
            for motion, (sources, phases) in Array.zip motions tables do
                for entry in 0 .. 3 * fields.Columns - 1 do
                    let column, share = entry / 3, motion.Turn[entry / 3 % 3][entry % 3]
                    for g in 0 .. (if abs share > 1e-12 then sources.Length - 1 else -1) do
                        if sources[g] >= 0 then
                            let value = Block.get fields sources[g] (column / 3 * 3 + entry % 3)
                            Block.set
                                result
                                g
                                column
                                (Block.get result g column
                                 + phases[g] * Complex(share * value.Real, share * motion.Sense * value.Imaginary))
            result
