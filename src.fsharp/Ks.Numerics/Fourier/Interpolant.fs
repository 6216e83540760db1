namespace Ks.Numerics

open System
open System.Numerics

/// Interpolation along one axis of a periodic grid, from the points near some targets.
[<NoComparison; NoEquality>]
type internal Interpolant =
    {
        /// Where the points that are read lie in the grid's array.
        Offsets: int[]
        /// A row for each target and a column for each of those points.
        Weights: Block<float>
    }

/// Moves smooth fields between a periodic grid and a box of other points, at a cost that depends only on the box.
module internal Interpolant =
    /// The kernel is a sinc that fades out over this many points to either side. It is right to 1e-7 up to two thirds of
    /// the grid's highest frequency.
    [<Literal>]
    let private Reach = 16

    /// exp(β(√(1 - t²) - 1)) on [-1, 1], the window of Barnett, Magland and af Klinteberg, SIAM J. Sci. Comput. 41, C479.
    let taper (beta: float) (t: float) : float = if abs t < 1.0 then exp (beta * (sqrt (1.0 - t * t) - 1.0)) else 0.0

    let private kernel (distance: float) : float =
        if abs distance < 1e-12 then
            1.0
        else
            Double.SinPi distance / (Math.PI * distance) * taper (float Reach) (distance / float Reach)

    /// For targets at reduced coordinates along an axis of a grid.
    let create (grid: Grid) (axis: int) (targets: float[]) : Interpolant =
        let line, stride = [| grid.X; grid.Y; grid.Z |][axis], Array.fold (*) 1 (Array.take axis grid.Shape)
        let n, places = line.Length, targets |> Array.map ((*) (float line.Length))
        let first = int (floor (Array.min places)) - Reach + 1
        let count = min n (int (floor (Array.max places)) + Reach + 1 - first)
        let weights = Block.zeros<float> false targets.Length count
        for row, place in Array.indexed places do
            let near = [| int (floor place) - Reach + 1 .. int (floor place) + Reach |]
            let values = near |> Array.map (fun point -> kernel (place - float point))
            // Rows that sum to one keep constants, and their transposes keep charge.
            let total = Array.sum values
            for point, value in Array.zip near values do
                let column = (point - first) % n
                Block.set weights row column (Block.get weights row column + Complex(value / total, 0.0))
        {
            Offsets = Array.init count (fun i -> stride * line.PointSlots[((first + i) % n + n) % n])
            Weights = weights
        }

    let inline private visit (windows: Interpolant[]) ([<InlineIfLambda>] action: int -> int -> unit) : unit =
        let mutable index = 0
        for c in windows[2].Offsets do
            for b in windows[1].Offsets do
                for a in windows[0].Offsets do
                    action index (a + b + c)
                    index <- index + 1

    /// The values at the targets of three windows, the first one's fastest, of a field on the grid.
    let interpolate (engine: Engine) (windows: Interpolant[]) (field: float[]) : float[] =
        let near = engine.Workspace.Array<float>("window", windows |> Array.fold (fun n w -> n * w.Offsets.Length) 1)
        visit windows (fun index point -> near[index] <- field[point])
        Tensor.ofArray engine (Array.map _.Weights windows) near

    /// The transpose of `interpolate`, in two parts: this one gives the amounts for the grid's points near the box.
    let spread (engine: Engine) (windows: Interpolant[]) (amounts: float[]) : float[] =
        Tensor.ofArray engine (windows |> Array.map (_.Weights >> Dense.adjoint)) amounts

    /// Adds what `spread` gave to a field.
    let deposit (windows: Interpolant[]) (near: float[]) (field: float[]) : unit =
        visit windows (fun index point -> field[point] <- field[point] + near[index])
