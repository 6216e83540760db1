namespace Ks

open Ks.Numerics

/// Watches a mixer, and starts it afresh when the SCF diverges, stalls or climbs.
[<NoComparison; NoEquality>]
type internal Guard =
    {
        Current: Mixer
        Damping: float
        /// The least error since the last fresh start, its input density and its preconditioned residual.
        Best: (float * float[] * Lazy<float[]>) option
        /// The error that last counted as progress, and the steps since.
        Mark: float
        Idle: int
        /// The lowest upper bound on the energy, which is a step's estimate plus its error, and that step's input.
        Lowest: (float * float[]) option
        /// The lowest estimate since the last progress, its error and its input.
        Deepest: (float * float * float[]) option
    }

module internal Guard =
    /// The SCF has diverged when its error is this many times the least one, and has stalled after this many steps that
    /// did not halve it.
    [<Literal>]
    let private Divergence = 1e3

    [<Literal>]
    let private Patience = 30

    [<Literal>]
    let private LeastDamping = 0.1

    /// After this many idle steps, an estimate above another's bound counts as a climb, whatever its own error.
    [<Literal>]
    let private Wandering = 10

    let start (mixer: Mixer) (damping: float) : Guard =
        {
            Current = mixer
            Damping = damping
            Best = None
            Mark = infinity
            Idle = 0
            Lowest = None
            Deepest = None
        }

    /// Whether a moment can drift uphill, where the error also bounds that of the energy. A mixer seeks any zero of the residual,
    /// and in a soft magnet the nearest may be a saddle. In a vacuum, negative densities spoil the bound.
    let private mayClimb (basis: Discretization) : bool =
        let problem = basis.Problem
        problem.Spin.IsCollinear
        && not (Structure.isIsolated problem.Structure)
        && not (problem.Smearing.Kind.IsStep || problem.Xc.IsHybrid)

    /// The next input density after a step with this error, and why the mixer was started afresh if it was. `fresh` is the mixer
    /// without a history.
    let next (fresh: Mixer) (error: float) (step: MixerStep) (guard: Guard) : float[] * Guard * string option =
        let gentler = start fresh (max (min guard.Damping LeastDamping) (0.5 * guard.Damping))
        let energy = step.Evaluated.Energy
        let proceed (cause: string option) (from: Guard) =
            let input, later = from.Current.Mix { step with Share = from.Damping }
            let precondition, difference = step.Evaluated.Precondition, step.Difference
            input,
            { from with
                Current = later
                Best =
                    from.Best
                    |> Option.filter (fun (least, _, _) -> least <= error)
                    |> Option.orElse (Some(error, step.Given, lazy (precondition difference)))
                Lowest =
                    match from.Lowest with
                    | Some(bound, _) when bound <= energy + error -> from.Lowest
                    | _ -> if mayClimb step.Basis then Some(energy + error, step.Given) else None
                Deepest =
                    match from.Deepest with
                    | Some(least, _, _) when least <= energy && error >= 0.5 * from.Mark -> from.Deepest
                    | _ -> if mayClimb step.Basis then Some(energy, error, step.Given) else None
                Mark = if error < 0.5 * from.Mark then error else from.Mark
                Idle = if error < 0.5 * from.Mark then 0 else from.Idle + 1
            },
            cause
        // The way down is the other way.
        let turnBack (lower: float[]) =
            Vectors.sum 2.0 lower -1.0 step.Given, start fresh guard.Damping, Some "climbed"
        // Single precision may shift the energy by 1e-6 of it, but scatters the steps of one plateau far less.
        let shift, scatter = 1e-6 * abs energy, 5e-8 * abs energy
        match guard.Best, guard.Lowest, guard.Deepest with
        | Some(least, input, residual), _, _ when error > Divergence * least && guard.Damping > LeastDamping ->
            Vectors.sum gentler.Damping residual.Value 1.0 input, gentler, Some "diverged"
        | _, Some(bound, lower), _ when guard.Idle >= 2 && energy - error - shift > bound -> turnBack lower
        | _, _, Some(least, doubt, lower) when guard.Idle >= Wandering && energy - scatter > least + doubt ->
            turnBack lower
        // A stalled run goes on from where it is, which may be on its way from a saddle to a lower state.
        | _ when guard.Idle >= Patience -> proceed (Some "stalled") gentler
        | _ -> proceed None guard

    /// The next input density from the mixer alone.
    let unwatched (step: MixerStep) (guard: Guard) : float[] * Guard * string option =
        let input, later = guard.Current.Mix step
        input, { guard with Current = later }, None
