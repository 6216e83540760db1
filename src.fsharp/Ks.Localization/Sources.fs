/// Localizes the orbitals of a ground state, and picks what the options leave open.
module internal Ks.Localization.Sources

open Ks
open Ks.Numerics

/// How many bands a spin fills, if they lie below a gap.
let private filledBands (spin: int) (result: ScfResult) : int option =
    let bands = result.Last.Evaluation.Bands
    match
        bands.Fractions[spin]
        |> Array.map (Array.filter (fun f -> f > 0.5) >> Array.length)
        |> Array.distinct
    with
    | [| count |] when bands.Fractions[spin] |> Array.forall (Array.forall (fun f -> abs (f - round f) < 0.05)) ->
        Some count
    | _ -> None

/// The filled bands of an insulator, in the spin that is localized.
let private filledOf (options: WannierOptions) (result: ScfResult) : int option =
    let problem = result.Last.Basis.Problem
    if options.Channel >= problem.Spin.Channels then
        Input.reject Keys.Wannier.spin "The ground state has no spin." $"Leave {Keys.Wannier.spin} out."
    if result.Last.Evaluation.Bands.Fractions.Length = 0 then
        // PEXSI gives no occupations, but its entropy tells a metal.
        let count = 0.5 * (problem.Electrons + float (1 - 2 * options.Channel) * result.Magnetization)
        if abs (count - round count) < 0.05 && not (OpenShell.isShared problem result.Last.Evaluation.Bands) then
            Some(int (round count))
        else
            None
    else
        filledBands options.Channel result

let private givenSkip (options: WannierOptions) : int =
    match options.Skipped with
    | Skipping.Count count -> count
    | _ -> 0

/// The numbers of functions and of bands above the skipped ones.
let private sizes (options: WannierOptions) (skipped: int) (filled: int option) (atomic: int) : int * int =
    let functions = defaultArg options.Functions (defaultArg filled atomic - skipped)
    let isIsolated = filled |> Option.exists (fun count -> functions + skipped = count)
    let bands = defaultArg options.BandCount (if isIsolated then functions else 2 * functions + 4)
    if functions < 1 || bands < functions then
        Input.reject
            (if functions < 1 then (Keys.Wannier.skip :> Key) else Keys.Wannier.bands)
            $"There would be {functions} functions from {bands} bands."
            "Leave at least one function, and as many bands."
    functions, bands

let private meshOf (options: WannierOptions) (result: ScfResult) : KMesh =
    let basis = result.Last.Basis
    let used =
        match Setting.tryValue Keys.Basis.kpoints basis.Choices with
        | Some(Value.List [ Value.Number a; Value.Number b; Value.Number c ]) -> Some [| int a; int b; int c |]
        | _ -> None
    let divisions =
        options.Sampling
        |> Option.orElse used
        |> Option.defaultWith (fun () ->
            Input.reject
                Keys.Wannier.kpoints
                "The ground state has listed k-points, and Wannier functions need a mesh."
                $"Set {Keys.Wannier.kpoints}.")
    KMesh.create basis.Box divisions (KPoints.points (KPoints.ofMesh divisions Vec3.Zero) |> Array.map _.Coordinates)

/// States up to 2 eV above the Fermi level or the gap are kept exactly, as far as the functions can hold them.
let private windowsOf (options: WannierOptions) (functions: int) (edge: float) (levels: float[][]) : Windows =
    let outer = defaultArg options.Outer Disentangle.everything.Outer
    let crowded =
        levels
        |> Array.map (
            Array.filter (fun level -> level >= fst outer)
            >> Array.tryItem functions
            >> Option.defaultValue infinity
        )
        |> Array.min
    {
        Outer = outer
        Frozen =
            Some(defaultArg options.Inner (-infinity, min (edge + 2.0 * float Units.electronVolt) (crowded - 1e-3)))
    }

/// States far above those with the atoms' character make the functions smaller and their bands worse. So this is the least number
/// of bands that, at every k-point, holds the functions' weakest direction half as well as all the bands do.
let private enoughBands (engines: Engines) (functions: int) (spanned: Block<float>[]) : int =
    let needed (engine: Engine) (k: int) =
        let weakest (count: int) =
            let own = Block.columns 0 count spanned[k]
            (fst (Dense.eigen engine (Columns.inner engine own own)))[count - functions]
        let best = weakest spanned[k].Columns
        seq { functions + 2 .. spanned[k].Columns }
        |> Seq.find (fun count -> weakest count >= 0.5 * best - 1e-9)
    Array.max (Gauge.each engines spanned.Length needed)

let periodic (options: WannierOptions) (result: ScfResult) (given: BlochSource) : WannierFunctions =
    let engines, mesh, filled = result.Last.Basis.Engines, meshOf options result, filledOf options result
    let skipped =
        match Semicore.policy options result.Last.Basis with
        | Semicore.Policy.Skip -> Semicore.count options result given
        | Semicore.Policy.SkipInMetal when filled.IsNone -> Semicore.count options result given
        | _ -> givenSkip options
    let source =
        if skipped > 0 && filled.IsNone && not options.Skipped.IsCount then
            Semicore.forMetal result.Last.Basis.Problem given
        else
            given
    let functions, most = sizes options skipped filled source.Owners.Length
    options.Say $"Solving {skipped + most} bands at {mesh.Count} k-points"
    let solved =
        Input.renaming Keys.Bands.count Keys.Wannier.bands (fun () ->
            source.Solve options.Stop options.Channel (skipped + most) mesh.Points)
    let project (engine: Engine) (k: int) =
        let overlap, all, amplitudes = Semicore.project engine solved[k]
        (overlap, Block.columns skipped most all),
        Block.columns skipped most amplitudes,
        Semicore.weights skipped amplitudes
    let projected, spanned, inSkipped = Array.unzip3 (engines.Map(mesh.Count, project))
    let bands =
        if options.BandCount.IsNone && most > functions then
            enoughBands engines functions spanned
        else
            most
    let levels, states, atomic =
        solved |> Array.map (fun own -> Array.sub own.Levels skipped bands),
        solved
        |> Array.map (fun own ->
            { own.Orbitals with Coefficients = Block.columns skipped bands own.Orbitals.Coefficients }),
        projected |> Array.map (fun (overlap, all) -> overlap, Block.columns 0 bands all)
    options.Say $"{functions} Wannier functions from {bands} bands"
    let manifold = Manifold.ofStates engines result.Structure mesh levels states
    let edge =
        filled
        |> Option.filter (fun count -> count < skipped + bands)
        |> Option.fold
            (fun _ count -> solved |> Array.map (fun own -> own.Levels[count]) |> Array.min)
            (float result.FermiLevel)
    let curve () =
        if functions + skipped = source.Owners.Length then
            Array.map2
                (fun (own: BlochStates) block ->
                    Array.zip own.Levels[skipped..] (Columns.norms block |> Array.map (fun norm -> norm * norm)))
                solved
                spanned
            |> Array.concat
            |> Scdm.fitWeight
        else
            let top = levels |> Array.map (Array.item (functions - 1))
            Array.min top, 0.5 * (Array.max top - Array.min top) + float Units.electronVolt
    let windows = windowsOf options functions edge levels
    let weight = if bands = functions then (fun _ -> 1.0) else Scdm.weight (curve ())
    let weights =
        levels
        |> Array.map (
            Array.map (fun level ->
                if level >= fst windows.Outer && level <= snd windows.Outer then weight level else 0.0)
        )
    if bands > functions then
        levels |> Array.iteri (fun k -> Disentangle.split mesh windows functions k >> ignore)
    let localize (subspace: Block<float>[] option) (links: Link[]) (start: Block<float>[]) =
        let within =
            Gauge.each engines mesh.Count (fun engine k ->
                subspace |> Option.fold (fun b u -> Columns.combine engine b u[k]) (snd atomic[k]))
        let shares (charges: AtomicCharges) =
            if functions > source.Owners.Length then
                Input.reject
                    Keys.Wannier.functions
                    $"The atoms have {source.Owners.Length} orbitals, too few to give {functions} functions their charges."
                    "Ask for fewer, or use a spread."
            let left, right =
                Array.unzip (
                    Gauge.each engines mesh.Count (fun engine k ->
                        AtomicCharges.factors engine charges (Array.map snd source.Owners) (fst atomic[k], within[k]))
                )
            { Left = left; Right = right; Atoms = Array.map fst source.Owners }
        let real =
            Minimizers.opposites
                mesh
                (Gauge.each engines mesh.Count (fun engine k -> Columns.combine engine within[k] start[k]))
        Minimizers.run engines options (mesh, real) (links, 0.0) shares start
    let columns = Manifold.selectedColumns engines manifold manifold.Periodic.Value functions weights
    let roughness (guess: Block<float>[]) =
        let start = Gauge.each engines mesh.Count (fun engine k -> fst (Unitary.polar engine guess[k]))
        (Spread.ofPenalty engines mesh Spread.silvestrelli manifold.Links start).Value
    // The atomic orbitals but for those of the skipped bands. A job that gives both that number and its cutoff has all.
    let orbitals =
        let all = [| 0 .. source.Owners.Length - 1 |]
        if options.Skipped.IsCount && not (Semicore.isCutoffPicked result.Last.Basis) then
            all
        else
            all
            |> Array.sortBy (fun row -> inSkipped |> Array.sumBy (Array.item row))
            |> Array.truncate (all.Length - skipped)
            |> Array.sort
    // With one function for each of them, they may be the smoother start.
    let projections =
        if bands > functions && functions = orbitals.Length then
            List.minBy roughness [ columns; atomic |> Array.map (snd >> Unitary.rows orbitals >> Dense.adjoint) ]
        else
            columns
    let effort = WannierOptions.effort engines options "Disentanglement"
    { Wannierize.run effort manifold windows (projections, false) localize with
        BandsBelow = skipped
    }

let isolated (options: WannierOptions) (result: ScfResult) (statesOf: int -> MolecularStates) : WannierFunctions =
    let engines, box, first = result.Last.Basis.Engines, result.Last.Basis.Box, givenSkip options
    let occupied = int (ceil (Problem.occupiedBands result.Last.Basis.Problem))
    let count, _ = sizes { options with BandCount = None } first (filledOf options result) occupied
    let states, mesh = statesOf options.Channel, KMesh.create box [| 1; 1; 1 |] [| Vec3.Zero |]
    if
        first + count > states.Moments[0].Rows
        || options.Sampling.IsSome
        || Option.exists ((<>) count) options.BandCount
    then
        Input.reject
            Keys.Wannier.table
            $"An isolated molecule has no k-mesh or spare bands, and this one has {states.Moments[0].Rows} orbitals."
            $"Give only {Keys.Wannier.skip} and {Keys.Wannier.functions}, within that number."
    let part = Block.columns first count >> Unitary.complex
    let moments, (c, sc) = states.Moments |> Array.map (Block.rows first count >> part), states.Expansion
    let links =
        moments[..2]
        |> Array.map (fun m -> { Steps = Vec3.Zero; Weight = 1.0; Targets = [| 0 |]; Overlaps = [| m |] })
    let diagonal (m: Block<float>) = Array.init count (fun i -> (Block.get m i i).Real)
    let squares = Array.sum (diagonal moments[3])
    let start =
        engines.Run(fun engine ->
            fst (
                Unitary.polar
                    engine
                    (Dense.adjoint (
                        Unitary.rows (Scdm.pivots engine count (Array.create count 1.0) (part sc)) (part sc)
                    ))
            ))
    let asBoys =
        match options.Localizing.Measure with
        | LocalizerKind.PipekMezey _ -> options
        | kind ->
            { options with
                Localizing = Localizer.boys
                StepLimit = (if kind.IsScdm then 0 else options.StepLimit)
            }
    let found =
        Minimizers.run
            engines
            asBoys
            (mesh, Some [| 0 |])
            (links, squares - 3.0 * float count)
            (fun _ -> { Left = [| part sc |]; Right = [| part c |]; Atoms = states.Rows })
            [| start |]
    let u = found.Gauge[0]
    let means =
        moments
        |> Array.map (fun m ->
            engines.Run(fun engine -> diagonal (Columns.inner engine u (Columns.combine engine m u))))
    let centres = Array.init count (fun n -> Vec3.init (fun axis -> means[axis].[n]))
    let widths, invariant =
        Array.map2 (fun square r -> square - Vec3.dot r r) means[3] centres,
        squares - (moments[..2] |> Array.sumBy (fun m -> Vectors.inner m.Data m.Data))
    let sample (index: int) =
        let vector = Block.zeros<float> false c.Columns 1
        for i in 0 .. count - 1 do
            Block.set vector (first + i) 0 (Block.get u i index)
        box, result.Structure, states.OnGrid vector
    {
        Engines = engines
        Manifold =
            {
                Structure = result.Structure
                Mesh = mesh
                Links = links
                Levels = None
                Periodic = None
            }
        Projections = [| start |]
        Entangled = None
        Found = found
        Gauge = found.Gauge
        Extent =
            {
                Centres = centres
                Widths = widths
                Invariant = invariant
                Diagonal = 0.0
                OffDiagonal = Array.sum widths - invariant
            }
        Conditioning = 1.0
        BandsBelow = first
        Cautions =
            [
                if not found.IsConverged then
                    $"The localization did not converge in {found.Trail.Length - 1} steps."
                if options.Localizing.Measure.IsPipekMezey then
                    "In a molecule in Gaussians, Pipek-Mezey uses Mulliken's charges, whatever kind is chosen."
            ]
        Interpolate = lazy (Input.reject Keys.Structure.table "An isolated molecule has no bands." "Give it a cell.")
        Sample = sample
    }
