namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// Plane waves exp(i(k + G)·r) and a grid over their cell. A function is Σ c(G) exp(iG·r), and grid point [i, j, l] lies at the reduced
/// coordinates (i/n₁, j/n₂, l/n₃). For densities and potentials k is 0.
[<Sealed>]
type FourierGrid
    internal (engines: Engines, cell: Cell, centre: Vec3 option, shape: int[], shift: Vec3, frequencies: Miller[]) =
    let points, whole = shape[0] * shape[1] * shape[2], lazy (Series.whole shape)
    let vectors =
        lazy
            (let reciprocal = Cell.reciprocal cell
             frequencies
             |> Array.map (fun m -> Mat3.combine (Vec3.create (float m.H) (float m.K) (float m.L) + shift) reciprocal))
    let wrapped (index: int) (axis: int) = (index % shape[axis] + shape[axis]) % shape[axis]

    /// Σ c(m) exp(2πi m·r) over all frequencies of the grid: from the last index fastest to the first.
    let transform (place: Block<float> -> unit) =
        let coefficients = Block.zeros<float> true points 1
        place coefficients
        engines.Run(fun engine -> Series.values engine whole.Value coefficients)

    /// The cell. Where Ks has reduced a skewed one, it is the reduced cell.
    member _.Cell: Cell = cell

    /// The points along each cell vector.
    member _.Shape: int * int * int = shape[0], shape[1], shape[2]

    /// The volume of one point, so that an integral is this times a sum.
    member _.VolumeElement: float = float cell.Volume / float points

    /// The number of plane waves.
    member _.Count: int = frequencies.Length

    /// The Miller indices of each G, one row each.
    member _.Indices: int[,] =
        Array2D.init frequencies.Length 3 (fun g axis ->
            if axis = 0 then frequencies[g].H
            elif axis = 1 then frequencies[g].K
            else frequencies[g].L)

    /// k + G in Cartesian coordinates and 1/bohr, one row each.
    member _.Wavevectors: Matrix<float> =
        CreateMatrix.Dense(frequencies.Length, 3, fun g axis -> vectors.Value[g][axis])

    /// |k + G|²
    member _.Squares: MathNet.Numerics.LinearAlgebra.Vector<float> =
        CreateVector.Dense(vectors.Value |> Array.map (fun q -> Vec3.dot q q))

    member internal _.PositionOf(i: int, j: int, l: int) : Vec3 =
        let x = Vec3.create (float i / float shape[0]) (float j / float shape[1]) (float l / float shape[2])
        match centre with
        | Some middle -> Cell.toCartesian cell (middle + Vec3.wrap (x - middle))
        | None -> Cell.toCartesian cell x

    /// The Cartesian position of a point: within the cell, or for a molecule the image that is nearest to its middle.
    member this.Position(i: int, j: int, l: int) : float<bohr> * float<bohr> * float<bohr> =
        let r = this.PositionOf(i, j, l)
        r.X * 1.0<bohr>, r.Y * 1.0<bohr>, r.Z * 1.0<bohr>

    /// Σ c(G) exp(iG·r) at the points. An orbital is that times exp(ik·r)/√Ω.
    member _.ToGrid(coefficients: MathNet.Numerics.LinearAlgebra.Vector<Complex>) : Complex[,,] =
        if coefficients.Count <> frequencies.Length then
            Input.reject
                (Subject "coefficients")
                $"There are {coefficients.Count} coefficients for {frequencies.Length} plane waves."
                "Give one for each."
        let values =
            transform (fun all ->
                for g, m in Array.indexed frequencies do
                    Block.set
                        all
                        ((wrapped m.H 0 * shape[1] + wrapped m.K 1) * shape[2] + wrapped m.L 2)
                        0
                        coefficients[g])
        Interchange.toGrid shape (Array.init points (fun i -> Block.get values i 0))

    /// The real part of that, for a density or a potential.
    member this.ToRealGrid(coefficients: MathNet.Numerics.LinearAlgebra.Vector<Complex>) : float[,,] =
        this.ToGrid coefficients |> Array3D.map _.Real

    /// The coefficients c(G) of values at the points. Other frequencies are dropped.
    member _.ToFrequencies(values: Complex[,,]) : MathNet.Numerics.LinearAlgebra.Vector<Complex> =
        if Interchange.shapeOf values <> List.ofArray shape then
            let show (sizes: int seq) = System.String.Join('×', sizes)
            Input.reject
                (Subject "values")
                $"The values are on {show (Interchange.shapeOf values)} points, and the grid has {show shape}."
                "Make the two agree."
        // The forward transform is the conjugate of the backward one of the conjugate.
        let sums =
            transform (fun all ->
                values
                |> Array3D.iteri (fun i j l value ->
                    Block.set all ((i * shape[1] + j) * shape[2] + l) 0 (Complex.Conjugate value)))
        frequencies
        |> Array.map (fun m ->
            Complex.Conjugate(Block.get sums (wrapped m.H 0 + shape[0] * (wrapped m.K 1 + shape[1] * wrapped m.L 2)) 0)
            / float points)
        |> CreateVector.Dense

    /// The same for real values.
    member this.ToFrequencies(values: float[,,]) : MathNet.Numerics.LinearAlgebra.Vector<Complex> =
        this.ToFrequencies(values |> Array3D.map (fun value -> Complex(value, 0.0)))

    /// Real values with each frequency multiplied by a function of |G|², which is a convolution.
    member this.Filter(factor: float -> float, values: float[,,]) : float[,,] =
        this.ToRealGrid(
            this
                .ToFrequencies(values)
                .MapIndexed((fun g c -> factor (Vec3.dot vectors.Value[g] vectors.Value[g]) * c), Zeros.Include)
        )

    member internal _.Sizes: int[] = shape

    /// The same frequencies in a deformed cell.
    member internal _.Deformed(deformation: Mat3) : FourierGrid =
        FourierGrid(engines, { Lattice = Mat3.multiply cell.Lattice deformation }, centre, shape, shift, frequencies)

    /// The waves -(k + G), in the same order.
    member internal _.Reversed: FourierGrid =
        FourierGrid(
            engines,
            cell,
            centre,
            shape,
            -1.0 * shift,
            [| for m in frequencies -> { H = -m.H; K = -m.K; L = -m.L } |]
        )

    override _.ToString() : string = $"{frequencies.Length} plane waves on {shape[0]}×{shape[1]}×{shape[2]} points"
