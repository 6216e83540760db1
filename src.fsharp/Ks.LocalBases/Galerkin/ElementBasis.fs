namespace Ks.LocalBases.Galerkin

open System
open Ks.Numerics
open Ks.PlaneWaves

/// The functions of an element on one of its faces, a column for each. Slopes are along the axis's normal, not outward.
[<NoComparison; NoEquality>]
type internal Trace = { OnFace: Block<float>; Slopes: Block<float> }

/// The orthonormal functions φ of one element, as combinations of the states χ of its extended element.
[<NoComparison; NoEquality>]
type internal ElementBasis =
    {
        /// φ = χ · Whitening
        Whitening: Block<float>
        /// ∫ ∇φ_i · ∇φ_j
        Stiffness: Block<float>
        /// The lower and the upper face, for each axis that is cut.
        Faces: (Trace * Trace)[]
        /// The penalty from which on the kinetic energy is sure to be positive.
        Bound: float
    }

    member this.Size: int = this.Whitening.Columns

module internal ElementBasis =
    /// Combinations with less than this share of the largest singular value live almost wholly in the buffer. Scaled up,
    /// they would be rounding noise.
    [<Literal>]
    let private Threshold = 1e-5

    /// The combinations that are orthonormal under a positive semidefinite matrix, without those near its null space.
    let private whitening (engine: Engine) (matrix: Block<float>) : Block<float> =
        let weights, directions = Dense.eigen engine matrix
        let kept = weights |> Array.filter (fun weight -> weight > Threshold * Threshold * Array.last weights)
        Block.columns (weights.Length - kept.Length) kept.Length directions
        |> Block.scaleColumns (kept |> Array.map (fun weight -> 1.0 / sqrt weight))

    /// max ‖∂ₙv‖²/4‖∇v‖², with the norms on the surface and in the volume (Lin and Stamm, ESAIM: M2AN 50, 1193).
    let private stabilityBound (engine: Engine) (stiffness: Block<float>) (faces: (Trace * Trace)[]) : float =
        let scaled = if faces.Length = 0 then Block.columns 0 0 stiffness else whitening engine stiffness
        let onSurface (trace: Trace) =
            let slopes = Columns.combine engine trace.Slopes scaled
            Columns.inner engine slopes slopes
        if scaled.Columns = 0 then
            0.0
        else
            let total = faces |> Array.collect (fun (low, high) -> [| onSurface low; onSurface high |]) |> Dense.total
            0.25 * Array.last (fst (Dense.eigen engine total))

    /// A matrix between the states, as one between the functions.
    let between (engine: Engine) (whitening: Block<float>) (matrix: Block<float>) : Block<float> =
        Columns.inner engine whitening (Columns.combine engine matrix whitening)

    /// Restricts states on the extended element to the element, and orthonormalizes them there by their singular values.
    let create (engine: Engine) (quadrature: Quadrature) (waves: Waves) (states: Block<float>) : ElementBasis =
        let partition, images = quadrature.Partition, Quadrature.weigh engine waves quadrature.Mass states
        let combinations = whitening engine (Columns.inner engine states images)
        let squares = Array.init (2 * waves.Count) (fun i -> waves.Squares[i / 2])
        for j in 0 .. images.Columns - 1 do
            Vectors.multiplyBy (Span squares) (images.Column j)
        // Green's identity: ∫ ∇u·∇v = -∫ v ∇²u + ∮ v ∂ₙu.
        let stiffness = between engine combinations (Columns.inner engine states images)
        let across (axis: int) =
            let onFaces = Quadrature.onFaces engine partition waves axis
            let values, slopes =
                onFaces states, onFaces (Quadrature.slopes engine waves (Partition.normal partition.Cell axis) states)
            let trace (side: Block<float> * Block<float> -> Block<float>) (outward: float) =
                let onFace, slope =
                    Columns.combine engine (side values) combinations, Columns.combine engine (side slopes) combinations
                Dense.multiply engine outward (Form.Adjoint, slope) (Form.Plain, onFace) 1.0 stiffness
                { OnFace = onFace; Slopes = slope }
            trace fst -1.0, trace snd 1.0
        let faces = Array.map across partition.CutAxes
        let hermitian = Dense.withAdjoint 0.5 stiffness
        {
            Whitening = combinations
            Stiffness = hermitian
            Faces = faces
            Bound = stabilityBound engine hermitian faces
        }

    /// ∫ φ_i V φ_j, from the weights of the potential.
    let potential
        (engine: Engine)
        (waves: Waves)
        (basis: ElementBasis)
        (states: Block<'T>)
        (weights: 'T[])
        : Block<float> =
        Columns.inner engine states (Quadrature.weigh engine waves weights states)
        |> between engine basis.Whitening

    /// Adds Σ φ_i P_ij conj φ_j to values on the extended element's grid, as a sum over the natural orbitals of P.
    let addDensity
        (engine: Engine)
        (waves: Waves)
        (basis: ElementBasis)
        (states: Block<'T>)
        (density: Block<float>)
        (values: float[])
        : unit =
        let occupations, natural = Dense.eigen engine density
        let largest = occupations |> Array.fold (fun most f -> max most (abs f)) 0.0
        let held = [| 0 .. occupations.Length - 1 |] |> Array.filter (fun j -> abs occupations[j] > 1e-15 * largest)
        let combinations =
            Block.inPrecision<float, 'T>(Columns.combine engine basis.Whitening (Block.select held natural))
        let orbitals = Quadrature.scratch<'T, 'T> engine "images" (Block.columns 0 held.Length states)
        Dense.multiply engine 1.0 (Form.Plain, states) (Form.Plain, combinations) 0.0 orbitals
        Fft.addSquares engine waves.Support orbitals [| Array.map (Array.get occupations) held, values |]
