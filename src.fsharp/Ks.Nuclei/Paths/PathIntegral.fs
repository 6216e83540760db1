namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Nuclei

/// What to estimate from paths. Start from `PathIntegral.defaults`.
[<NoComparison; ReferenceEquality>]
type PathOptions =
    internal
        {
            Watched: int list option
            Distances: float[]
            Direction: Vec3 option
            Stride: int
            /// Is told of each run of the estimators that take several.
            Say: string -> unit
        }

/// Averages over paths, for one of the watched atoms, in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type PathResult =
    internal
        {
            Taken: int
            /// The potential, the kinetic energy by the virial and by the forces along each axis and in all, and the mean force.
            Scalars: Estimate[]
            Curve: (float * Estimate) list
            Squares: Estimate[]
            Final: DynamicsStep
        }

    /// The number of configurations that were sampled.
    member this.Samples: int = this.Taken

    /// The potential energy of all the atoms.
    member this.Potential: Estimate = this.Scalars[0]

    /// The quantum kinetic energy by the centroid virial. It needs closed paths.
    member this.Kinetic: Estimate = this.Scalars[4]

    /// Its parts along x, y and z.
    member this.KineticByAxis: Estimate list = List.ofArray this.Scalars[1..3]

    /// The same from the correlation of the forces along the path, which is noisier.
    member this.KineticFromForces: Estimate = this.Scalars[8]

    /// The end-to-end distribution ñ(x) at the wanted distances. For closed paths it is by perturbation, with ñ(0) = 1. For open
    /// paths it is the probability density in a bin that reaches halfway to the next distances.
    member this.EndToEnd: (float<bohr> * Estimate) list = [ for x, value in this.Curve -> x * 1.0<bohr>, value ]

    /// ⟨x xᵀ⟩ of the ends of open paths.
    member this.EndCovariance: Matrix<float> = CreateMatrix.Dense(3, 3, fun i j -> this.Squares[3 * i + j].Average)

    /// The last step, which says if the run failed.
    member this.Last: DynamicsStep = this.Final

/// Momentum distributions and kinetic energies from `Dynamics.steps` with beads.
[<RequireQualifiedAccess>]
module PathIntegral =
    /// Energies of the lightest atoms, or of the open ones, at every step.
    let defaults: PathOptions = { Watched = None; Distances = [||]; Direction = None; Stride = 1; Say = ignore }

    /// The atoms to average over, counted from 0. One closed trajectory serves them all at once.
    let withAtoms (atoms: int seq) (options: PathOptions) : PathOptions =
        { options with Watched = Some(List.ofSeq atoms) }

    /// The distances of the end-to-end distribution.
    let withDistances (distances: float<bohr> seq) (options: PathOptions) : PathOptions =
        let own = distances |> Seq.map float |> Seq.distinct |> Seq.sort |> Array.ofSeq
        if own |> Array.exists (fun x -> not (x >= 0.0 && x < 100.0)) then
            Input.reject
                Keys.Pimd.distances
                "A distance is negative or beyond 100 bohr."
                "Give lengths up to about 1 Å."
        { options with Distances = own }

    /// Takes the distribution along a direction, in place of its spherical average.
    let withDirection (x: float, y: float, z: float) (options: PathOptions) : PathOptions =
        let along = Vec3.create x y z
        Input.requirePositive Keys.Pimd.direction "length of the direction" (Vec3.norm along)
        { options with Direction = Some((1.0 / Vec3.norm along) * along) }

    /// Samples every so many steps.
    let withStride (stride: int) (options: PathOptions) : PathOptions =
        Input.requirePositive Keys.Pimd.shared.Stride "stride" (float stride)
        { options with Stride = stride }

    /// Tells a function of each run that `staged` and `integrated` start, and of every tenth of the moves of bosons.
    let withProgress (say: string -> unit) (options: PathOptions) : PathOptions = { options with Say = say }

    let internal watched (options: PathOptions) (dynamics: DynamicsOptions) (masses: float[]) : int[] =
        let lightest = [ 0 .. masses.Length - 1 ] |> List.filter (fun atom -> masses[atom] = Array.min masses)
        let atoms = defaultArg options.Watched (if dynamics.Opened.IsEmpty then lightest else dynamics.Opened)
        if
            atoms.IsEmpty
            || atoms
               |> List.exists (fun atom -> atom < 0 || atom >= masses.Length || masses[atom] <> masses[atoms.Head])
        then
            Input.reject
                Keys.Pimd.element
                "The atoms to watch do not exist, or differ in mass."
                "Choose some of one kind."
        Array.ofList atoms

    /// The edges of bins around some distances.
    let internal edges (distances: float[]) : float[] =
        let inner = Array.pairwise distances |> Array.map (fun (a, b) -> 0.5 * (a + b))
        let first, last = defaultArg (Array.tryHead inner) 0.0, defaultArg (Array.tryLast inner) 0.0
        Array.concat
            [
                [| (if inner.Length = 0 then 0.0 else max 0.0 (2.0 * distances[0] - first)) |]
                inner
                [| 2.0 * Array.last distances - last |]
            ]

    let private curve (options: PathOptions) (atoms: int[]) (step: DynamicsStep) : float[] =
        let dynamics, count = step.Mechanics.Options, options.Distances.Length
        if count = 0 then
            [||]
        elif dynamics.Opened.IsEmpty then
            let noise = Noise.normals (dynamics.Seed + 1) step.Index (3 * atoms.Length)
            let direction (i: int) =
                options.Direction
                |> Option.defaultValue (let v = Freedom.vectorAt noise i in (1.0 / Vec3.norm v) * v)
            Array.init (count * atoms.Length) (fun at ->
                let i = at % atoms.Length
                atoms[i], options.Distances[at / atoms.Length] * direction i - Estimators.ends step atoms[i])
            |> Estimators.perturbations step
            |> Array.chunkBySize atoms.Length
            |> Array.mapi (fun n own ->
                Array.average own
                * Estimators.free step.Mechanics.AtomMasses[atoms[0]] dynamics.Warmth options.Distances[n])
        else
            let bounds, ends = edges options.Distances, Array.map (Estimators.ends step) atoms
            let lengths =
                ends
                |> Array.map (fun x ->
                    options.Direction |> Option.fold (fun _ along -> abs (Vec3.dot along x)) (Vec3.norm x))
            let volume (x: float) =
                if options.Direction.IsSome then 2.0 * x else 4.0 / 3.0 * System.Math.PI * x * x * x
            Array.pairwise bounds
            |> Array.map (fun (low, high) ->
                (lengths |> Array.averageBy (fun x -> if x >= low && x < high then 1.0 else 0.0))
                / (volume high - volume low))

    /// Adds to the averages of the scalars, the curve and the squares of the ends at the steps that are `isDue`. A step that failed
    /// counts only where there is no other.
    let internal sampleInto
        (scalars: Blocking, curves: Blocking, squares: Blocking)
        (options: PathOptions)
        (isDue: int -> DynamicsStep -> bool)
        (steps: DynamicsStep seq)
        : PathResult =
        let take (atoms: int[]) (step: DynamicsStep) =
            let mean (estimator: DynamicsStep -> int -> Vec3) =
                (1.0 / float atoms.Length) * Array.sumBy (estimator step) atoms
            let withSum (v: Vec3) = [| v.X; v.Y; v.Z; v.X + v.Y + v.Z |]
            let along =
                options.Direction
                |> Option.fold (fun _ direction -> Vec3.dot direction (mean Estimators.meanForce)) 0.0
            scalars.Add(
                Array.concat
                    [
                        [| float step.Potential |]
                        withSum (mean Estimators.virial)
                        withSum (mean Estimators.forceCorrelation)
                        [| along |]
                    ]
            )
            curves.Add(curve options atoms step)
            squares.Add(
                Vec3.flatten (
                    Mat3.rows (
                        (1.0 / float atoms.Length) * Array.sumBy (Estimators.ends step >> fun x -> Mat3.outer x x) atoms
                    )
                )
            )
        let visit (seen: int, known: (int[] * DynamicsStep) option) (step: DynamicsStep) =
            let atoms =
                known
                |> Option.map fst
                |> Option.defaultWith (fun () -> watched options step.Mechanics.Options step.Mechanics.AtomMasses)
            if (if step.Halt.IsSome then scalars.Count = 0 else isDue seen step) then
                take atoms step
            seen + 1, Some(atoms, step)
        match Seq.fold visit (0, None) steps with
        | _, None ->
            Input.reject Keys.Pimd.shared.Steps "There is no step to sample." "Take more steps than are skipped."
        | _, Some(_, last) ->
            {
                Taken = scalars.Count
                Scalars = scalars.Estimates
                Curve = List.ofArray (Array.zip options.Distances curves.Estimates)
                Squares = squares.Estimates
                Final = last
            }

    /// Averages over a finite sequence of steps, as in `Dynamics.steps … |> Seq.skip 1000 |> Seq.truncate 10000`.
    let sample (options: PathOptions) (steps: DynamicsStep seq) : PathResult =
        sampleInto (Blocking(), Blocking(), Blocking()) options (fun seen _ -> seen % options.Stride = 0) steps

    /// Samples paths whose ends are held apart by a distance along the direction.
    let private held
        (options: PathOptions)
        (skipped: int, taken: int)
        (dynamics: DynamicsOptions, structure: Structure, provider: ForceProvider)
        (stage: int)
        (distance: float)
        : PathResult =
        let along =
            options.Direction
            |> Option.defaultWith (fun () ->
                Input.reject Keys.Pimd.direction "Ends are held apart along a direction." "Give one.")
        let atoms = watched options dynamics (Integrator.masses dynamics structure)
        options.Say $"Ends held %.3f{distance / float Units.angstrom} Å apart"
        let result =
            Dynamics.steps
                { dynamics with
                    Seed = dynamics.Seed + 2 * stage
                    Opened = []
                    Displaced = [ for atom in atoms -> atom, distance * along ]
                }
                structure
                provider
            |> Seq.truncate (skipped + taken)
            |> Seq.filter (fun step -> step.Index >= skipped || step.Halt.IsSome)
            |> sample options
        result.Final.Halt |> Option.fold (fun _ cause -> raise (System.ArithmeticException cause)) result

    let private stages (options: PathOptions) : (int * (float * float))[] =
        Array.indexed (Array.pairwise (Array.append [| 0.0 |] options.Distances))

    let private fromLogarithms
        (options: PathOptions)
        (dynamics: DynamicsOptions)
        (structure: Structure)
        (parts: (float * float) list)
        : (float<bohr> * Estimate) list =
        let masses = Integrator.masses dynamics structure
        let sums, mass =
            List.scan (fun (u, v) (du, dv) -> u + du, v + dv) (0.0, 0.0) parts |> List.tail,
            masses[(watched options dynamics masses)[0]]
        [
            for x, (u, variance) in Seq.zip options.Distances sums do
                let value = exp -u * Estimators.free mass dynamics.Warmth x
                x * 1.0<bohr>, { Average = value; Spread = value * sqrt variance }
        ]

    /// ñ along the direction as a product of perturbations, each from a run at the distance before. That tames the variance at
    /// low temperature. Each run skips some steps and then takes some. All the watched atoms are displaced at once.
    let staged
        (options: PathOptions)
        (counts: int * int)
        (dynamics: DynamicsOptions)
        (structure: Structure)
        (provider: ForceProvider)
        : (float<bohr> * Estimate) list =
        [
            for stage, (from, until) in stages options do
                let found =
                    held { options with Distances = [| until |] } counts (dynamics, structure, provider) stage from
                let ratio, masses = snd found.Curve.Head, found.Final.Mechanics.AtomMasses
                -log(ratio.Average / Estimators.free masses[(watched options dynamics masses)[0]] dynamics.Warmth until),
                (ratio.Spread / ratio.Average) ** 2.0
        ]
        |> fromLogarithms options dynamics structure

    /// The same by integrating the mean force, with two Gauss points between successive distances.
    let integrated
        (options: PathOptions)
        (counts: int * int)
        (dynamics: DynamicsOptions)
        (structure: Structure)
        (provider: ForceProvider)
        : (float<bohr> * Estimate) list =
        [
            for stage, (from, until) in stages options do
                let half = 0.5 * (until - from)
                let forces =
                    [
                        for side in 0..1 ->
                            (held
                                { options with Distances = [||] }
                                counts
                                (dynamics, structure, provider)
                                (2 * stage + side)
                                (from + half * (1.0 + float (2 * side - 1) / sqrt 3.0)))
                                .Scalars[9]
                    ]
                half * List.sumBy _.Average forces, half * half * (forces |> List.sumBy (fun own -> own.Spread ** 2.0))
        ]
        |> fromLogarithms options dynamics structure
