namespace Ks.PlaneWaves

open System.Collections.Concurrent
open Ks
open Ks.Numerics

/// Which pairs of real localized orbitals are solved, and where. Orbitals come in clusters of neighbours.
[<NoComparison; NoEquality>]
type internal PairScreen =
    {
        /// Whether an orbital meets the cluster of a later one.
        Meets: int -> int -> bool
        /// The box of an orbital's cluster: along each axis its start and its length, in reduced coordinates.
        BoxOf: int -> (float * float)[]
    }

module internal PairScreen =
    let none: PairScreen = { Meets = (fun _ _ -> true); BoxOf = fun _ -> Array.create 3 (0.0, 1.0) }

    /// A box that is not below this share of the cell saves less than its copies cost.
    [<Literal>]
    let Largest = 0.7

    /// The waves of a box on the grid of the pairs, and its kernel: the cell's interaction in real space, up to half the box each way.
    let private kernelIn<'T>
        (engine: Engine)
        (space: PairSpace)
        (interaction: float[])
        (shape: int[])
        : Support * 'T[] =
        let whole, grid = space.Pairs.Support.Grid.Shape, Grid.create shape
        let box: Cell =
            {
                Lattice =
                    Mat3.ofRows (fun axis -> float shape[axis] / float whole[axis] * space.Ground.Cell.Lattice[axis])
            }
        let waves =
            Waves.sphere box (0.5 * Array.max space.Pairs.Squares) Vec3.Zero
            |> Array.filter (fun m -> 2 * abs m.H < shape[0] && 2 * abs m.K < shape[1] && 2 * abs m.L < shape[2])
            |> Waves.create box grid Vec3.Zero
        let inCell (axis: int) (i: int) = if 2 * i > shape[axis] then i - shape[axis] + whole[axis] else i
        let values = Array.zeroCreate<float> grid.Points
        for point, slot in Array.indexed (Grid.slots grid) do
            let x, y, z =
                inCell 0 (point % shape[0]),
                inCell 1 (point / shape[0] % shape[1]),
                inCell 2 (point / (shape[0] * shape[1]))
            values[slot] <- interaction[x + whole[0] * (y + whole[1] * z)]
        let found = (Fft.toFrequencies engine waves.Support [| values |])[0]
        waves.Support,
        Sticks.factorsOf<'T> waves.Support (Waves.perNumber waves (fun g -> found[2 * g] / Waves.weight waves g))

    /// For a box, its window on the grid of the pairs, unless it is nearly the cell.
    let windows<'T> (space: PairSpace) : Engine -> (float * float)[] -> PairProducts.Window<'T> option =
        let grid, known = space.Pairs.Support.Grid, ConcurrentDictionary<int * int * int, Support * 'T[]>()
        let whole, slots = grid.Shape, lazy (Grid.slots grid)
        let interaction =
            lazy
                (let kernel =
                    PairSpace.kernelAt space Vec3.Zero
                    |> Array.mapi (fun i v -> if i % 2 = 0 then v * Waves.weight space.Pairs (i / 2) else 0.0)
                 Grid.naturalOrder
                     grid
                     (space.Ground.Engines.On(1, fun engine -> Fft.toPoints engine space.Pairs.Support [| kernel |]))
                         .[0])
        fun engine box ->
            let shape =
                box
                |> Array.mapi (fun axis (_, length) ->
                    min whole[axis] (Axis.fastestLength (int (ceil (length * float whole[axis])))))
            if float (Array.reduce (*) shape) >= Largest * float grid.Points then
                None
            else
                let support, kernel =
                    known.GetOrAdd(
                        (shape[0], shape[1], shape[2]),
                        fun _ -> kernelIn<'T> engine space interaction.Value shape
                    )
                let lines =
                    box
                    |> Array.mapi (fun axis (start, length) ->
                        let first = int (round ((start + 0.5 * length) * float whole[axis] - 0.5 * float shape[axis]))
                        Array.init shape[axis] (fun i -> (first + i + 2 * whole[axis]) % whole[axis]))
                let points = Array.zeroCreate<int> support.Grid.Points
                for point, slot in Array.indexed (Grid.slots support.Grid) do
                    let x, y, z =
                        lines[0][point % shape[0]],
                        lines[1][point / shape[0] % shape[1]],
                        lines[2][point / (shape[0] * shape[1])]
                    points[slot] <- slots.Value[x + whole[0] * (y + whole[1] * z)]
                Some { Pairs = support; Points = points; Kernel = kernel }
