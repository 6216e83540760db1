namespace Ks

open Ks.Numerics

/// Watches a mixer, and starts it afresh with less damping when the SCF diverges or stalls.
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

    let start (mixer: Mixer) (damping: float) : Guard =
        { Current = mixer; Damping = damping; Best = None; Mark = infinity; Idle = 0 }

    /// The next input density after a step with this error, and why the mixer was started afresh if it was. `fresh` is the mixer
    /// without a history.
    let next (fresh: Mixer) (error: float) (step: MixerStep) (guard: Guard) : float[] * Guard * string option =
        let gentler = start fresh (max (min guard.Damping LeastDamping) (0.5 * guard.Damping))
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
                Mark = if error < 0.5 * from.Mark then error else from.Mark
                Idle = if error < 0.5 * from.Mark then 0 else from.Idle + 1
            },
            cause
        match guard.Best with
        | Some(least, input, residual) when error > Divergence * least && guard.Damping > LeastDamping ->
            Vectors.sum gentler.Damping residual.Value 1.0 input, gentler, Some "diverged"
        // A stalled run goes on from where it is, which may be on its way from a saddle to a lower state.
        | _ when guard.Idle >= Patience -> proceed (Some "stalled") gentler
        | _ -> proceed None guard

    /// The next input density from the mixer alone.
    let unwatched (step: MixerStep) (guard: Guard) : float[] * Guard * string option =
        let input, later = guard.Current.Mix step
        input, { guard with Current = later }, None
