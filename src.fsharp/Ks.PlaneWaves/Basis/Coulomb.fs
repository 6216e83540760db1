namespace Ks.PlaneWaves

open System
open System.Runtime.CompilerServices
open Ks
open Ks.Numerics

/// What a boundary adds to the periodic interaction 4π/G².
[<NoComparison; NoEquality>]
type internal ImageCorrection =
    {
        /// w(G) for each number of a field, on the fields' waves or on others at q = 0.
        Addend: Waves -> float[]
        /// Ω Σ (∂w/∂ε) conj(a) b for two fields.
        ByStrain: float[] -> float[] -> Mat3
    }

/// The Coulomb interaction under a model's boundary conditions. Electrons and ions must feel the same one.
[<NoComparison; NoEquality>]
type internal Coulomb = { Correction: ImageCorrection option }

module internal Coulomb =
    /// 4π/|q + G|² for each number of a field, without the mean. In a charged cell that amounts to a uniform background.
    let periodicKernel (waves: Waves) : float[] =
        Waves.perNumber waves (fun g -> if waves.Squares[g] < 1e-14 then 0.0 else 4.0 * Math.PI / waves.Squares[g])

    let kernel (coulomb: Coulomb) (waves: Waves) : float[] =
        match coulomb.Correction with
        | Some correction -> Vectors.sum 1.0 (correction.Addend waves) 1.0 (periodicKernel waves)
        | None -> periodicKernel waves

    /// The vector from the nearest lattice point, from reduced coordinates.
    let private nearestImage (cell: Cell) : Vec3 -> Vec3 =
        let short = Lattice.reduce cell.Lattice
        let toShort, isSkewed =
            Mat3.multiply (Mat3.dual short) (Mat3.transpose cell.Lattice),
            float cell.Volume < (1.0 - 1e-14) * Array.reduce (*) (Array.map Vec3.norm (Mat3.rows short))
        let others =
            [|
                for i in 0 .. (if isSkewed then 26 else -1) ->
                    Mat3.combine (Vec3.create (float (i % 3 - 1)) (float (i / 3 % 3 - 1)) (float (i / 9 - 1))) short
            |]
        fun x ->
            let r = Mat3.combine (Vec3.wrap (Mat3.apply toShort x)) short
            let mutable nearest = r
            for other in others do
                if Vec3.dot (r + other) (r + other) < Vec3.dot nearest nearest then
                    nearest <- r + other
            nearest

    /// 1/r to the nearest image alone, less the periodic interaction (Martyna and Tuckerman, J. Chem. Phys. 110, 2810), for each of
    /// some waves up to `reach`. Only erf(αr)/r differs between the two. The difference has kinks half a cell away, which a
    /// Gaussian of width σ smooths; elsewhere its Laplacian is -4π/Ω, so that this only lowers it by 2πσ²/Ω. Under a
    /// deformation each point keeps its image, so that a difference in the strain straddles no kink.
    let private isolating (engines: Engines) (reach: float) (waves: Waves) (given: Cell) (deformation: Mat3) : float[] =
        let cell, image = { Lattice = Mat3.multiply given.Lattice deformation }, nearestImage given
        let distance (x: Vec3) = Vec3.norm (Mat3.combine (image x) deformation)
        let alpha, sigma, grid = reach / 9.0, 5.0 / reach, waves.Support.Grid
        let n, values = grid.Shape, Array.zeroCreate<float> grid.Points
        let slots = Grid.slots grid
        Threads.ranges engines.Threads grid.Points (fun _ first stop ->
            for i in first .. stop - 1 do
                let r =
                    distance (
                        Vec3.create
                            (float (i % n[0]) / float n[0])
                            (float (i / n[0] % n[1]) / float n[1])
                            (float (i / (n[0] * n[1])) / float n[2])
                    )
                values[slots[i]] <-
                    if alpha * r > 6.0 then 1.0 / r
                    elif r > 0.0 then MathNet.Numerics.SpecialFunctions.Erf(alpha * r) / r
                    else 2.0 * alpha / sqrt Math.PI)
        let transform, reciprocal =
            engines.Run(fun engine -> (Fft.toFrequencies engine waves.Support [| values |])[0]), Cell.reciprocal cell
        Waves.perNumber waves (fun g ->
            let m, inCell = waves.Frequencies[g], float cell.Volume * transform[2 * g] / Waves.weight waves g
            let q = Mat3.combine (Vec3.create (float m.H) (float m.K) (float m.L)) reciprocal
            let square = Vec3.dot q q
            if g = 0 then
                inCell + Math.PI / (alpha * alpha) + 2.0 * Math.PI * sigma * sigma
            else
                (inCell - 4.0 * Math.PI * exp (-0.25 * square / (alpha * alpha)) / square)
                * exp (-0.5 * square * sigma * sigma))

    /// Beyond this wavenumber in 1/bohr the correction is left out.
    [<Literal>]
    let private Reach = 12.0

    let private isolated (basis: Basis) : ImageCorrection =
        let fields, reach = basis.Fields, min Reach basis.FieldReach
        let subset =
            if reach < basis.FieldReach then
                Waves.subset basis.Cell (0.5 * reach * reach) fields
            else
                { Waves = fields; Indices = Array.init fields.Count id }
        let inCell = isolating basis.Engines reach subset.Waves basis.Cell
        let addend, known = inCell (Mat3.diagonal 1.0), ConditionalWeakTable<Waves, float[]>()
        let on (waves: Waves) =
            if waves = fields then
                Waves.embed subset addend (Basis.zeroField basis)
            else
                let values =
                    readOnlyDict (
                        subset.Waves.Frequencies |> Array.mapi (fun g m -> struct (m.H, m.K, m.L), addend[2 * g])
                    )
                Waves.perNumber waves (fun g ->
                    let m = waves.Frequencies[g]
                    match
                        values.TryGetValue(struct (m.H, m.K, m.L)), values.TryGetValue(struct (-m.H, -m.K, -m.L))
                    with
                    | (true, value), _
                    | _, (true, value) -> value
                    | _ -> 0.0)
        let slope (i: int, j: int) =
            let step = 1e-5
            let strain =
                Mat3.init (fun a b -> (if (a, b) = (i, j) then 0.5 else 0.0) + (if (b, a) = (i, j) then 0.5 else 0.0))
            let at (t: float) = inCell (Mat3.diagonal 1.0 + t * strain)
            (i, j), Vectors.sum (0.5 / step) (at step) (-0.5 / step) (at -step)
        let slopes = lazy (Map(List.map slope [ 0, 0; 0, 1; 0, 2; 1, 1; 1, 2; 2, 2 ]))
        {
            Addend = fun waves -> known.GetValue(waves, on)
            ByStrain =
                fun a b ->
                    let first, second = Waves.restrict subset a, Waves.restrict subset b
                    Mat3.init (fun i j ->
                        basis.Volume
                        * Vectors.weightedDot (Span slopes.Value[(min i j, max i j)]) (Span first) (Span second))
        }

    let create (basis: Basis) : Coulomb =
        { Correction = if basis.Problem.IsIsolated then Some(isolated basis) else None }
