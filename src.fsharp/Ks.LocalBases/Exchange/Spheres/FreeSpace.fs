namespace Ks.LocalBases.Exchange

open System
open System.Collections.Concurrent
open System.Numerics
open Ks
open Ks.Numerics

/// The interaction of grid points without images, as Σ_t w_t g_t(x) g_t(y) g_t(z).
[<NoComparison; NoEquality>]
type internal FreeSpace =
    {
        Terms: float[]
        /// g by axis, term and number of steps.
        Lines: float[][][]
        /// Their transforms, by axis, length of the grid and offset.
        Known: ConcurrentDictionary<struct (int * int * int), Block<float>>
    }

/// The Poisson solver of Genovese et al., J. Chem. Phys. 125, 074105: the interaction is a sum of Gaussians, and each is
/// integrated with the functions that interpolate between grid points. Those are taken to infinite order, which is the sinc.
module internal FreeSpace =
    /// exp(-t²x²) without the frequencies that a grid of this step lacks, at 0, 1, … steps.
    let private line (step: float) (count: int) (t: float) : float[] =
        if t * step < 0.3 then
            Array.init count (fun n -> exp -(pown (t * step * float n) 2))
        else
            let nodes, values = 1024 + 4 * count, Array.zeroCreate<float> count
            for node in 0 .. nodes - 1 do
                let angle = Math.PI * (float node + 0.5) / float nodes
                let weight, twice =
                    sqrt Math.PI / (t * step * float nodes) * exp -(pown (0.5 * angle / (t * step)) 2), 2.0 * cos angle
                let mutable before, current = cos angle, 1.0
                for n in 0 .. count - 1 do
                    values[n] <- values[n] + weight * current
                    let next = twice * current - before
                    before <- current
                    current <- next
            values

    /// erfc(ωr)/r = (2/√π) ∫ exp(-t²r²) s ds/t with t² = ω² + s², up to a distance. The trapezoidal rule in ln s errs by 1e-7.
    /// The widest Gaussians are gathered into one, and the narrowest into a point.
    let create (steps: Vec3) (omega: float) (farthest: float) : FreeSpace =
        let spacing, lowest, highest = 0.3, 0.03 / farthest, 30.0 / Array.min (Vec3.toArray steps)
        let node (i: int) =
            let s = lowest * exp (spacing * float i)
            let t = sqrt (omega * omega + s * s)
            2.0 / sqrt Math.PI * spacing * s * s / t, t
        let count = int (log (highest / lowest) / spacing)
        let wide, narrow = Array.init 100 (fun i -> node (-1 - i)), Array.init 60 ((+) count >> node)
        let widest = Array.sumBy fst wide
        let weights, widths =
            Array.unzip (
                Array.append
                    [| widest, sqrt (Array.sumBy (fun (w, t) -> w * t * t) wide / widest) |]
                    (Array.init count node)
            )
        let point = narrow |> Array.sumBy (fun (w, t) -> w * (sqrt Math.PI / t) ** 3.0)
        {
            Terms = Array.append weights [| point / (steps.X * steps.Y * steps.Z) |]
            Lines =
                Array.init 3 (fun axis ->
                    let length = int (farthest / steps[axis]) + 32
                    Array.append
                        (Array.map (line steps[axis] length) widths)
                        [| Array.init length (fun n -> if n = 0 then 1.0 else 0.0) |])
            Known = ConcurrentDictionary()
        }

    /// Σ_n g(n + offset) exp(-2πi n x/M)/M over one period around 0, by slot of x and term.
    let private transformed (kernel: FreeSpace) (axis: int) (along: Axis) (offset: int) : Block<float> =
        let compute (_: struct (int * int * int)) =
            let m, lines = along.Length, kernel.Lines[axis]
            let result, turns =
                Block.zeros<float> true m lines.Length,
                Array.init m (fun i -> Complex.FromPolarCoordinates(1.0 / float m, -2.0 * Math.PI * float i / float m))
            for term in 0 .. lines.Length - 1 do
                for x in 0 .. m - 1 do
                    let mutable sum = Complex.Zero
                    for n in -(m / 2) .. (m - 1) / 2 do
                        sum <-
                            sum + lines[term][min (abs (n + offset)) (lines[term].Length - 1)] * turns[(n + m) * x % m]
                    Block.set result along.PointSlots[x] term sum
            result
        kernel.Known.GetOrAdd(struct (axis, along.Length, offset), compute)

    /// Replaces charges around one point by their potentials around another, `offset` steps away. Both are the columns of a
    /// block on a support, which stands for points here, so that the transforms skip the empty space that keeps images away.
    let solver (engine: Engine) (kernel: FreeSpace) (support: Support) (offset: Miller) : Block<float> -> unit =
        let grid, count = support.Grid, kernel.Terms.Length
        let x, y, z =
            transformed kernel 0 grid.X offset.H,
            transformed kernel 1 grid.Y offset.K,
            transformed kernel 2 grid.Z offset.L
        let planes = Block.scratch<float> engine.Workspace "kernel planes" false (y.Rows * z.Rows) (2 * count)
        for term in 0 .. count - 1 do
            let re = planes.Column term
            let im = planes.Column(count + term)
            for k in 0 .. z.Rows - 1 do
                let outer = kernel.Terms[term] * Block.get z k term
                for j in 0 .. y.Rows - 1 do
                    let value = outer * Block.get y j term
                    re[j + y.Rows * k] <- value.Real
                    im[j + y.Rows * k] <- value.Imaginary
        let part (name: string) (turn: Complex) =
            let values = Block.scratch<float> engine.Workspace name false x.Rows planes.Rows
            let factors =
                Block.init false x.Rows (2 * count) (fun i term ->
                    turn * Block.get x i (term % count) * (if term < count then Complex.One else Complex.ImaginaryOne))
            Dense.multiply engine 1.0 (Form.Plain, factors) (Form.Transposed, planes) 0.0 values
            values.Data
        let spectrum: PairProducts.Values<float> =
            { Re = part "kernel re" Complex.One; Im = part "kernel im" -Complex.ImaginaryOne }
        PairProducts.multiplyInPlace engine support spectrum
