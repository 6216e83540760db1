/// Finds the deep bands that Wannier functions leave out. Mixed with the valence bands, those give hybrids of shells up to
/// 100 eV apart, which converge badly and interpolate worse.
module internal Ks.Localization.Semicore

open Ks
open Ks.Numerics

/// The gap in eV that must part semicore bands from the others. Gallium's 3d bands lie closer to the valence of its compounds.
[<Literal>]
let Gap = 5.0

/// The closed shells below the outermost one. The d shell of a transition metal, copper or zinc is valence.
let shells (pseudo: Pseudopotential) : Elements.Subshell list =
    match List.rev pseudo.Shells with
    | outer :: inner when not pseudo.IsBare ->
        let isClosed (shell: Elements.Subshell) =
            shell.Electrons = Elements.capacity shell.L && (outer.L > 0 || shell.N < outer.N - 1)
        List.rev inner |> List.filter (fun shell -> shell.N < outer.N && (shell.L < 2 || isClosed shell))
    | _ -> []

/// As in "Sr 4s 4p, Ti 3s 3p"; empty if there are none.
let describe (problem: Problem) : string =
    let name (shell: Elements.Subshell) = string shell.N + "spdf".Substring(shell.L, 1)
    problem.Species
    |> Seq.filter (fun species -> not (shells species.Pseudo).IsEmpty)
    |> Seq.map (fun species -> String.concat " " (species.Pseudo.Element :: List.map name (shells species.Pseudo)))
    |> Seq.distinct
    |> String.concat ", "

let private cutoff (basis: Discretization) : Setting option =
    [ Keys.Basis.cutoff; Keys.Basis.densityCutoff ]
    |> List.tryPick (fun key -> basis.Choices |> List.tryFind _.Is(key))

/// A molecule in Gaussians has none, and no bands either.
let hasCutoff (basis: Discretization) : bool = (cutoff basis).IsSome

/// Whether a job gets the defaults that suit semicore states: if it leaves the cutoff to Ks, or has Ks's own pseudopotentials.
let isCutoffPicked (basis: Discretization) : bool =
    cutoff basis |> Option.exists _.Reason.IsSome
    || basis.Problem.Species |> Array.exists _.Pseudo.Configuration.IsSome

/// Whether it has a valence d shell of the size of its semicore s and p shells, with which that would hybridize.
let private isTransitionMetal (species: Species) : bool =
    let deep = shells species.Pseudo
    species.Pseudo.Shells
    |> List.except deep
    |> List.exists (fun shell -> shell.L = 2 && deep |> List.exists (fun other -> other.N = shell.N))

/// The source for a metal whose semicore bands are skipped. A transition metal's s band is p-like at the zone's edge, so without
/// p orbitals its gauge has vortices.
let forMetal (problem: Problem) (source: BlochSource) : BlochSource =
    match source.WithOuterP with
    | Some fuller when Array.exists isTransitionMetal problem.Species -> fuller.Value
    | _ -> source

[<RequireQualifiedAccess>]
type Policy =
    | Keep
    | SkipInMetal
    | Skip

/// What becomes of semicore bands if no number to skip is given. A job that sets its cutoff counts from the lowest band, except
/// for a transition metal at the defaults, which has no usable functions that way.
let policy (options: WannierOptions) (basis: Discretization) : Policy =
    match options.Skipped with
    | _ when describe basis.Problem = "" || not (hasCutoff basis) -> Policy.Keep
    | Skipping.Count _ -> Policy.Keep
    | Skipping.Semicore -> Policy.Skip
    | Skipping.Default when isCutoffPicked basis -> Policy.Skip
    | Skipping.Default ->
        if
            options.Functions.IsNone
            && options.BandCount.IsNone
            && Array.exists isTransitionMetal basis.Problem.Species
        then
            Policy.SkipInMetal
        else
            Policy.Keep

/// S = ⟨χ|χ⟩ of the atomic orbitals, B = ⟨χ|ψ⟩, and Löwdin's amplitudes S^(-1/2) B.
let project (engine: Engine) (states: BlochStates) : Block<float> * Block<float> * Block<float> =
    let chi = states.Atomic()
    let overlap, projections =
        Columns.inner engine chi.Coefficients chi.Coefficients,
        BlochBlock.overlap engine chi states.Orbitals { H = 0; K = 0; L = 0 }
    overlap, projections, Columns.combine engine (Unitary.power engine -0.5 overlap) projections

/// Each atomic orbital's weight in the lowest bands.
let weights (bands: int) (amplitudes: Block<float>) : float[] =
    Array.init amplitudes.Rows (fun row ->
        Seq.init bands (fun band -> (Block.get amplitudes row band).Magnitude ** 2.0) |> Seq.sum)

/// The largest number of lowest bands that lie a gap below the rest, leave some electrons, and take no more from an atom than its
/// semicore shells hold. The last keeps an anion's s band, however deep.
let count (options: WannierOptions) (result: ScfResult) (source: BlochSource) : int =
    let basis = result.Last.Basis
    let room = Array.zeroCreate<int> basis.Problem.Valences.Length
    for species in basis.Problem.Species do
        for atom in species.Members do
            room[atom] <- shells species.Pseudo |> List.sumBy (fun shell -> 2 * shell.L + 1)
    let most = min (Array.sum room) (int (ceil (0.5 * basis.Problem.Electrons)) - 1)
    if most < 1 then
        0
    else
        let atGamma = (source.Solve options.Stop options.Channel (most + 1) [| Vec3.Zero |])[0]
        let _, _, amplitudes = basis.Engines.Run(fun engine -> project engine atGamma)
        // PEXSI gives no levels.
        let ofGround = Array.tryItem options.Channel result.Last.Evaluation.Bands.Energies
        let levels = Array.append [| atGamma.Levels |] (defaultArg ofGround [||])
        let band (index: int) = levels |> Array.choose (Array.tryItem index)
        let isDeep (bands: int) =
            Array.min (band bands) - Array.max (band (bands - 1)) > Gap * float Units.electronVolt
            && Array.zip source.Owners (weights bands amplitudes)
               |> Array.groupBy (fst >> fst)
               |> Array.forall (fun (atom, orbitals) -> Array.sumBy snd orbitals < float room[atom] + 0.5)
        defaultArg (List.tryFind isDeep [ most .. -1 .. 1 ]) 0
