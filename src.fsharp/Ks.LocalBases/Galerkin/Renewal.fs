namespace Ks.LocalBases.Galerkin

open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// What stays the same from step to step.
[<NoComparison; NoEquality>]
type internal GalerkinSetup =
    {
        Terms: FieldTerms
        Layout: Layout
        /// By element, the number of functions to start with.
        Counts: int[]
        /// The error of a force that is aimed at, if the numbers of functions were left to Ks.
        Goal: float option
        /// In a series of runs, the roughness of the worst face when the numbers of functions last changed. The energy must stay smooth,
        /// so they grow again only where that has doubled.
        Accepted: float option
        /// By channel and element, the local states of an earlier run.
        Earlier: Block<float32>[][] option
        Faces: Surroundings[]
    }

/// A basis, with what it was made for.
[<NoComparison; NoEquality>]
type internal Built =
    {
        /// By spin and k-point.
        Spaces: Space[][]
        /// The input density, and the tolerance of the local states.
        Density: float[]
        Tolerance: float
        /// How many times it has grown, and how many bases were made for steps that could end the SCF.
        Growths: int
        Finals: int
        /// The energy of its jumps before it last grew.
        BeforeGrowth: float
        /// False once a later step has kept it.
        IsFresh: bool
    }

/// What is asked of a new basis.
type internal Renewal =
    {
        /// The residual norm of the occupied local states.
        Residual: float
        /// The elements that get more functions.
        Growing: Set<int>
    }

/// When an SCF step needs a new basis. It follows the potential at every step until it has nothing more to gain: one that is renewed
/// only now and then costs more in steps than it saves.
module internal Renewal =
    /// More would only follow the noise of a solver.
    [<Literal>]
    let MostFinals = 3

    [<Literal>]
    let MostGrowths = 4

    /// The Hartree energy of the difference of two densities, screened beyond 2 bohr: longer waves only shift the local levels.
    let drift (fields: Basis) (a: float[]) (b: float[]) : float =
        let squares = fields.Fields.Squares
        let mutable sum = 0.0
        for i in 0 .. a.Length - 1 do
            sum <- sum + (a[i] - b[i]) * (a[i] - b[i]) / (squares[i / 2 % squares.Length] + 0.25)
        2.0 * System.Math.PI * fields.Volume * sum

    /// The drift that a basis with this error of the energy can bear, and the residual that its local states need. Forces err by about
    /// the root of the drift per atom, and by half of the residual; both stay below what the jumps cause.
    let private allowance (setup: GalerkinSetup) (demand: StepAccuracy) (error: float) : float * float =
        let bearable = max (0.006 * error) (10.0 * demand.Tolerance)
        bearable, max 1e-5 (0.5 * sqrt (bearable / float setup.Layout.Kinds.Length))

    /// The elements whose faces are too rough for the goal, beyond what the cutoff and loose local states explain. None grows if that
    /// gained little the last time.
    let private tooRough (setup: GalerkinSetup) (built: Built) (roughness: Roughness) : Set<int> =
        let isBeyond (goal: float) (face: int) =
            let explained = 0.3 * built.Tolerance * built.Tolerance + 3.0 * roughness.Faces[face].OfCutoff
            Roughness.force (max 0.0 (roughness.ByFace[face] - explained)) > goal
            && roughness.ByFace[face] > 2.0 * defaultArg setup.Accepted 0.0
        let mayGrow = built.Growths < MostGrowths && roughness.Energy < 0.7 * built.BeforeGrowth
        set
            [
                for index, face in Array.indexed setup.Layout.Faces do
                    if mayGrow && setup.Goal |> Option.exists (fun goal -> isBeyond goal index) then
                        yield! [ face.Lower; face.Upper ]
            ]

    /// Local states need not be better than plane waves' orbitals would be at this step.
    let private loosened (setup: GalerkinSetup) (demand: StepAccuracy) (residual: float) : float =
        max residual (Bands.tolerance setup.Terms.Fields.Problem demand)

    /// The first basis, whose error is presumed small.
    let first (setup: GalerkinSetup) (demand: StepAccuracy) : Renewal =
        let _, residual = allowance setup demand (1e-6 * float setup.Layout.Kinds.Length)
        { Residual = loosened setup demand residual; Growing = Set.empty }

    /// The next one, if the last will not do for this input density.
    let next
        (setup: GalerkinSetup)
        (demand: StepAccuracy)
        (built: Built, roughness: Roughness)
        (input: float[])
        : Renewal option =
        let bearable, residual = allowance setup demand (Roughness.leading roughness)
        let growing, isStale =
            tooRough setup built roughness,
            drift setup.Terms.Fields built.Density input > bearable || built.Tolerance > 2.0 * residual
        if built.Finals < MostFinals && (isStale || not growing.IsEmpty) then
            Some { Residual = loosened setup demand residual; Growing = growing }
        else
            None
