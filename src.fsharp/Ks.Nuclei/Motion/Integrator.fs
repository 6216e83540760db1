/// One integrator for classical atoms and for paths: kick, drift, thermostat, drift, kick. The drift of a spring is half of
/// Cayley's map, which is stable for any number of beads and samples harmonic paths exactly (Korol, Rosa-Raíces, Bou-Rabee and
/// Miller, J. Chem. Phys. 152, 104102). With one bead and no thermostat it is Verlet's.
module internal Ks.Nuclei.Integrator

open System
open Ks
open Ks.Numerics

let masses (options: DynamicsOptions) (structure: Structure) : float[] =
    structure.Atoms
    |> Array.map (fun atom ->
        [ atom.Label; Elements.symbol atom.Number ]
        |> List.tryPick options.Masses.TryFind
        |> Option.defaultWith (fun () -> Elements.mass atom.Label atom.Number * Units.dalton))

let mechanics (options: DynamicsOptions) (structure: Structure) : Mechanics =
    let cut, count = options.Opened @ List.map fst options.Displaced, structure.Atoms.Length
    let isPath = options.BeadCount > 1 || not cut.IsEmpty
    if isPath && (options.Warmth = 0.0 || options.Annealing.IsSome) then
        Input.reject Keys.Md.shared.Temperature "A path needs one temperature above zero." "Set it, and do not anneal."
    if options.Annealing.IsSome && options.Bath.Coupling.IsIsolated then
        Input.reject Keys.Md.shared.Thermostat "Annealing needs a thermostat." "Use langevin or nose-hoover."
    if
        options.Bath.Coupling.IsChain
        && min options.Warmth (options.Annealing |> Option.fold (fun _ -> fst) infinity) = 0.0
    then
        Input.reject
            Keys.Md.shared.Temperature
            "A Nosé-Hoover chain needs a temperature above zero."
            "Raise it, or use langevin."
    if
        cut |> List.exists (fun atom -> atom < 0 || atom >= count)
        || (List.distinct cut).Length < cut.Length
    then
        Input.reject
            Keys.Pimd.openPaths
            "An atom whose path is to be open does not exist, or is named twice."
            $"Choose among the {count}."
    let ring, own, mask =
        Ring.create options.UsesStaging (not cut.IsEmpty) options.BeadCount (1.0 / options.Warmth),
        masses options structure,
        Freedom.mask options.Pinned structure
    let opened, size = Set.ofList options.Opened, 3 * count
    let free =
        Array.init (size * ring.Shares.Length) (fun i ->
            if i / size < ring.Beads || opened.Contains(i % size / 3) then mask[i % size] else 0.0)
    if Array.sum free = 0.0 then
        Input.reject Keys.Atoms.fixedAtoms "No atom is free to move." "Release one."
    {
        Options = options
        Start = structure
        Ring = ring
        AtomMasses = own
        Inertias = Array.init free.Length (fun i -> own[i % size / 3] * ring.Inertias[i / size])
        Free = free
        Freedom = Array.sum free
        Engines = Engines.create None
    }

let slicesOf (mechanics: Mechanics) (modes: float[]) : Structure[] =
    let count, positions =
        mechanics.AtomMasses.Length, mechanics.Engines.On(1, fun engine -> Ring.toSlices engine mechanics.Ring modes)
    Array.init mechanics.Ring.Shares.Length (fun j ->
        mechanics.Start |> Freedom.placed (fun atom -> Freedom.vectorAt positions (j * count + atom)))

let pushesOf (mechanics: Mechanics) (results: ForceResult[]) : float[] =
    let size = 3 * mechanics.AtomMasses.Length
    let weighted = Array.zeroCreate<float>(size * results.Length)
    for j in 0 .. results.Length - 1 do
        for i in 0 .. size - 1 do
            weighted[j * size + i] <- mechanics.Ring.Shares[j] * results[j].AtomForces[i / 3].[i % 3]
    mechanics.Engines.On(1, fun engine -> Ring.toModes engine mechanics.Ring weighted)

/// Paths start collapsed. Classical atoms start at exactly the temperature, and without momentum if nothing outside holds them.
let start (given: Mechanics) (provider: ForceProvider) : DynamicsStep =
    let options, size = given.Options, 3 * given.AtomMasses.Length
    let modes, first = Array.zeroCreate<float> given.Free.Length, provider.Provide given.Start
    Array.blit (Vec3.flatten (given.Start.Atoms |> Array.map _.Position)) 0 modes 0 size
    for atom, apart in options.Displaced do
        Array.blit (Vec3.toArray apart) 0 modes (size * given.Ring.Beads + 3 * atom) 3
    let slices = slicesOf given modes
    let results =
        slices
        |> Array.map (fun slice -> if options.Displaced.IsEmpty then first else first.Next.Provide slice)
    let isClassical = modes.Length = size
    let keepsMomentum =
        isClassical
        && size > 3
        && options.Pinned.IsEmpty
        && (Structure.fixedAxes given.Start).IsEmpty
        && not options.Bath.Coupling.IsLangevin
        && provider.IsUniform
    let mechanics = if keepsMomentum then { given with Freedom = given.Freedom - 3.0 } else given
    let speeds =
        Noise.normals options.Seed 0 modes.Length
        |> Array.mapi (fun i x -> given.Free[i] * x / sqrt given.Inertias[i])
    for axis in 0 .. (if keepsMomentum then 2 else -1) do
        let drift =
            Array.sum (given.AtomMasses |> Array.mapi (fun atom m -> m * speeds[3 * atom + axis]))
            / Array.sum given.AtomMasses
        for i in axis..3 .. size - 1 do
            speeds[i] <- speeds[i] - drift
    let twice = Vectors.weightedDot (Span given.Inertias) (Span speeds) (Span speeds)
    Vectors.scale (sqrt (options.Warmth * (if isClassical then mechanics.Freedom / twice else 1.0))) (Span speeds)
    for launch in Option.toList options.Launch do
        if launch.Length <> size then
            Input.reject
                (Subject "velocities")
                $"There are velocities for {launch.Length / 3} of {size / 3} atoms."
                "Give one row for each."
        Vectors.setProduct (Span given.Free) (Span launch) (Span(speeds, 0, size))
    let step =
        {
            Mechanics = mechanics
            Index = 0
            Modes = modes
            Speeds = speeds
            Pushes = pushesOf given results
            Chains =
                Array.zeroCreate (
                    if options.Bath.Coupling.IsChain then
                        Thermostat.Links * (if isClassical then 1 else modes.Length)
                    else
                        0
                )
            Slices = Array.zip slices results
            Heat = 0.0
            Initial = 0.0
            Halt = if results |> Array.forall _.IsTrusted then None else Some "Step 0: The SCF failed."
        }
    { step with Initial = float step.Conserved }

/// Changes the velocities and the chains in place.
let private couple (mechanics: Mechanics) (index: int) (speeds: float[]) (chains: float[]) : unit =
    let options, ring, size = mechanics.Options, mechanics.Ring, 3 * mechanics.AtomMasses.Length
    let dt, frequency = options.TimeStep, fun (mode: int) -> sqrt (ring.Springs[mode] / ring.Inertias[mode])
    let warmth =
        options.Annealing
        |> Option.fold
            (fun first (last, time) -> first + (last - first) * min 1.0 ((float index - 0.5) * dt / time))
            options.Warmth
    match options.Bath.Coupling with
    | Bath.Isolated -> ()
    | Bath.Langevin time ->
        let noise = Noise.normals options.Seed index speeds.Length
        for mode in 0 .. ring.Springs.Length - 1 do
            // Beyond 2/dt, more friction would only slow the sampling.
            let kept = exp (-max (dt / time) (min 2.0 (2.0 * dt * frequency mode)))
            for i in mode * size .. (mode + 1) * size - 1 do
                speeds[i] <-
                    kept * speeds[i]
                    + mechanics.Free[i] * noise[i] * sqrt ((1.0 - kept * kept) * warmth / mechanics.Inertias[i])
    | Bath.Chain time when speeds.Length = size ->
        let ratio =
            Vectors.weightedDot (Span mechanics.Inertias) (Span speeds) (Span speeds)
            / (mechanics.Freedom * warmth)
        Vectors.scale (Thermostat.advanceChain chains 0 (ratio, mechanics.Freedom) (1.0 / time) dt) (Span speeds)
    | Bath.Chain time ->
        for i in 0 .. speeds.Length - 1 do
            if mechanics.Free[i] > 0.0 then
                let ratio, rate =
                    mechanics.Inertias[i] * speeds[i] * speeds[i] / warmth,
                    max (1.0 / time) (min (0.25 / dt) (frequency (i / size)))
                speeds[i] <- speeds[i] * Thermostat.advanceChain chains (Thermostat.Links * i) (ratio, 1.0) rate dt

/// The results for some slices, each from its last one. Several are shared out among the ranks, and on each among the threads.
let private evaluate (engines: Engines) (earlier: ForceResult[]) (slices: Structure[]) : Result<ForceResult, string>[] =
    let ranks, one = engines.Ranks, fun (j: int) -> Freedom.attempt earlier[j].Next slices[j]
    if slices.Length = 1 then
        [| one 0 |]
    else
        let mine = Ranks.own ranks slices.Length
        let own =
            Ranks.alone (fun () ->
                Threads.mapRanges engines.Threads mine.Length (fun first stop -> Array.map one mine[first .. stop - 1]))
            |> Array.concat
            |> Ranks.placed ranks slices.Length
        let told =
            own
            |> Array.map (Option.map (Result.map (fun found -> found.TotalEnergy, found.AtomForces)))
            |> Ranks.complete ranks id
        own
        |> Array.mapi (fun j ->
            Option.defaultWith (fun () ->
                told[j] |> Result.map (fun (energy, forces) -> ForceProvider.result energy forces earlier[j].Next)))

/// No sound trajectory gains this much energy, in hartree per atom, from one step to the next.
[<Literal>]
let private Explosion = 0.02

let advance (last: DynamicsStep) : DynamicsStep =
    let mechanics, modes, speeds, chains =
        last.Mechanics, Array.copy last.Modes, Array.copy last.Speeds, Array.copy last.Chains
    let dt, ring, size, index =
        mechanics.Options.TimeStep, mechanics.Ring, 3 * mechanics.AtomMasses.Length, last.Index + 1
    let kick (pushes: float[]) =
        for i in 0 .. speeds.Length - 1 do
            speeds[i] <- speeds[i] + 0.5 * dt * mechanics.Free[i] * pushes[i] / mechanics.Inertias[i]
    let drift () =
        for mode in 0 .. ring.Springs.Length - 1 do
            let square = ring.Springs[mode] / ring.Inertias[mode]
            let norm = 1.0 / sqrt (4.0 + square * dt * dt)
            for i in mode * size .. (mode + 1) * size - 1 do
                if mechanics.Free[i] > 0.0 then
                    let u = modes[i]
                    modes[i] <- norm * (2.0 * u + dt * speeds[i])
                    speeds[i] <- norm * (2.0 * speeds[i] - square * dt * u)
    let kinetic () = 0.5 * Vectors.weightedDot (Span mechanics.Inertias) (Span speeds) (Span speeds)
    let halt (cause: string) = { last with Halt = Some $"Step {index}: {cause}" }
    kick last.Pushes
    drift ()
    let before = kinetic ()
    couple mechanics index speeds chains
    let heat = last.Heat + before - kinetic ()
    drift ()
    let slices, farthest =
        slicesOf mechanics modes, Descent.largest (Vectors.sum 1.0 modes[.. size - 1] -1.0 last.Modes[.. size - 1])
    let outcomes =
        if farthest < 1.5 then
            evaluate mechanics.Engines (Array.map snd last.Slices) slices
        else
            [||]
    match
        outcomes
        |> Array.tryPick (function
            | Error cause -> Some cause
            | Ok _ -> None)
    with
    | _ when outcomes.Length = 0 ->
        halt $"The trajectory has exploded: an atom moved %.3g{farthest} bohr. Shorten the time step."
    | Some cause -> halt cause
    | None ->
        let results = outcomes |> Array.choose Result.toOption
        let pushes = pushesOf mechanics results
        kick pushes
        let next =
            { last with
                Index = index
                Modes = modes
                Speeds = speeds
                Pushes = pushes
                Chains = chains
                Slices = Array.zip slices results
                Heat = heat
            }
        let gain = float (next.Conserved - last.Conserved)
        if abs gain < Explosion * float (size / 3) + float last.Kinetic then
            next
        else
            halt $"The trajectory has exploded: its energy jumped by %.3g{gain} Ha. Shorten the time step."
