/// The search for the spin state of an atom or a molecule. Without spin, or with a level that a smearing shares out, O₂ and OH
/// are tenths of an eV above their ground states.
module internal Ks.OpenShell

open System

/// The fractions of the partly filled levels.
let private partlyFilled (bands: Filling) : float[] =
    bands.Fractions |> Array.collect Array.concat |> Array.filter (fun f -> f > 0.05 && f < 0.95)

/// Whether electrons share a level. Where the solver finds no levels, their entropy shows it.
let isShared (problem: Problem) (bands: Filling) : bool =
    if problem.Smearing.Kind.IsStep then
        Occupations.bandEdges bands |> Option.exists (fun (top, bottom) -> abs (bottom - top) < 1e-5)
    elif bands.Fractions.Length = 0 then
        -bands.EntropyTerm > problem.Smearing.Width
    else
        (partlyFilled bands).Length > 0

/// Above this width in hartree, a smearing is meant to share the levels.
[<Literal>]
let WidestSmearing = 0.01

/// The discretization of a model, with its other spin states if it is isolated and leaves its spin or its smearing open.
let offer (discretize: Model -> Discretization) (model: Model) : Discretization =
    let made = discretize model
    let offering (place: Discretization -> Discretization) (basis: Discretization) =
        let inState (state: SpinState) = place (discretize (Model.inState state model))
        { basis with Variants = { basis.Variants with OpenShell = Some(model, inState) } }
    if
        (model.Spin.IsNone || model.Smearing.IsNone)
        && made.KPoints.Length = 1
        && made.Problem.Smearing.Width < WidestSmearing
        && Structure.isIsolated model.Geometry
    then
        { offering id made with
            Moved =
                fun history structure ->
                    let moved = made.Moved history structure
                    // Only the first run of a series searches, or the energy would jump.
                    if history.IsEmpty then offering (fun other -> other.Moved [] structure) moved else moved
        }
    else
        made

/// Whether a triplet may lie below this closed shell. The exchange that favours it falls as the orbitals spread: it outweighs a
/// gap of about 1.5 eV in CH₂.
let private hasNarrowGap (problem: Problem) (bands: Filling) : bool =
    let limit = 3.0 * float Units.electronVolt / sqrt (float problem.Valences.Length)
    Occupations.bandEdges bands |> Option.exists (fun (top, bottom) -> bottom - top < limit)

/// The state to try in place of one with these bands and this moment, if any.
let propose (basis: Discretization) (bands: Filling) (moment: float) : SpinState option =
    let problem, shell = basis.Problem, partlyFilled bands
    let parity = problem.Electrons % 2.0
    // The levels of a metal cluster lie too close for whole occupations to converge.
    let isCluster = (problem.Structure.Atoms |> Array.filter (fun atom -> Elements.isMetal atom.Number)).Length > 2
    let mayBeWhole (model: Model) =
        (model.Smearing.IsNone || problem.Smearing.Kind.IsStep)
        && bands.Fractions.Length > 0
        && parity = round parity
        && not isCluster
    let nearestWhole (x: float) = Math.CopySign(parity + 2.0 * max 0.0 (round (0.5 * (abs x - parity))), x) + 0.0
    match basis.Variants.OpenShell, problem.Population with
    | Some(model, _), _ when problem.Spin.IsUnpolarized ->
        // Hund's first rule
        let held = 2.0 * Array.sum shell
        let unpaired = max (2.0 - parity) (nearestWhole (min held (2.0 * float shell.Length - held)))
        if model.Spin.IsSome || not (isShared problem bands || hasNarrowGap problem bands) then
            None
        elif mayBeWhole model then
            Some(SpinState.Whole unpaired)
        elif problem.Smearing.Kind.IsStep then
            None
        else
            Some SpinState.Free
    | Some(model, _), population when not problem.Smearing.Kind.IsStep && mayBeWhole model && isShared problem bands ->
        match population with
        | Population.Shared _ -> Some(SpinState.Whole(nearestWhole moment))
        | Population.PerSpin(up, down) -> if up = round up then Some(SpinState.Whole(up - down)) else None
    | _ -> None

/// The discretization in a state, unless its other settings rule that out.
let tryState (state: SpinState) (basis: Discretization) : Discretization option =
    try
        basis.Variants.OpenShell |> Option.map (fun (_, inState) -> inState state)
    with :? InputException ->
        None

/// Whether a tried state is better than the first. Whole occupations may lie a little above shared ones, as they do in the LDA.
let isBetter (first: Problem, before: Evaluation) (state: SpinState) (energy: float) : bool =
    if state.IsWhole && isShared first before.Bands then
        energy < before.Energy - before.Bands.EntropyTerm + 2e-3
    else
        energy < before.Energy - 1e-4

let describe (state: SpinState) : string =
    match state with
    | SpinState.Free -> "spin"
    | SpinState.Whole moment -> $"whole occupations and a moment of {moment}"

/// The state that a search found, as a checkpoint holds it.
let save (problem: Problem) : (string * Stored) list =
    match problem.FoundState with
    | Some SpinState.Free -> [ "spinState", Stored.Words "free" ]
    | Some(SpinState.Whole moment) ->
        [ "spinState", Stored.Words "whole"; "spinStateMoment", Stored.Reals [| moment |] ]
    | None -> []

/// The discretization in the state of a checkpoint, if that has one and this leaves it open.
let restore (saved: CheckpointData) (basis: Discretization) : Discretization =
    let state =
        if saved.ContainsKey "spinStateMoment" then
            Some(SpinState.Whole (CheckpointData.reals saved "spinStateMoment").[0])
        elif saved.ContainsKey "spinState" then
            Some SpinState.Free
        else
            None
    match state, basis.Variants.OpenShell with
    | Some found, Some(model, _) when
        (model.Smearing |> Option.forall (fun given -> given.Kind.IsStep = found.IsWhole))
        && (match model.Spin, found with
            | Some spin, SpinState.Whole moment -> spin = Spin.collinear || spin = Spin.fixedMoment moment
            | spin, _ -> spin.IsNone)
        ->
        defaultArg (tryState found basis) basis
    | _ -> basis
