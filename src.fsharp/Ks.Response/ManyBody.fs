namespace Ks

open System
open System.Threading
open Ks.Correlation
open Ks.Numerics
open Ks.PlaneWaves

[<RequireQualifiedAccess>]
type internal ScreeningKind =
    | Dense
    | Fitted
    | LowRank

/// How the screened interaction is found. Start from `ManyBody.defaults`.
[<NoComparison; ReferenceEquality>]
type ManyBodyOptions =
    internal
        {
            ScreeningKind: ScreeningKind
            FitRank: Rank option
            SummedBands: int option
            ScreeningCutoff: float option
            HeadRule: Divergence option
            CorrectedBands: (int * int) option
            UsesClosure: bool
            Narrate: string -> unit
            Interrupt: CancellationToken
        }

/// A ground state's bands, with the interaction of the screening and with that of bare exchange.
[<NoComparison; NoEquality>]
type internal Screenable = { Origin: GroundState; Screened: Pairs; Unscreened: Pairs; Remarks: string list }

/// RPA and GW for a closed shell in plane waves at Γ, from an LDA or a GGA.
[<RequireQualifiedAccess>]
module ManyBody =
    /// Low-rank screening up to the orbitals' cutoff, with as many interpolation points as the fit needs.
    let defaults: ManyBodyOptions =
        {
            ScreeningKind = ScreeningKind.LowRank
            FitRank = None
            SummedBands = None
            ScreeningCutoff = None
            HeadRule = None
            CorrectedBands = None
            UsesClosure = false
            Narrate = ignore
            Interrupt = CancellationToken.None
        }

    /// Sums over all transitions and inverts in plane waves, at quartic cost. It serves as a check.
    let withDenseScreening (options: ManyBodyOptions) : ManyBodyOptions =
        { options with ScreeningKind = ScreeningKind.Dense }

    /// Fits the products of states, but inverts in plane waves.
    let withDenseInversion (options: ManyBodyOptions) : ManyBodyOptions =
        { options with ScreeningKind = ScreeningKind.Fitted }

    /// Fits the products of m and n states at rank · √(mn) points, whatever the error.
    let withRank (rank: float) (options: ManyBodyOptions) : ManyBodyOptions =
        Input.requirePositive Keys.Gw.shared.Rank "rank" rank
        { options with FitRank = Some(Rank.Factor rank) }

    /// The number of bands, filled and empty. It is raised where it would cut a degenerate shell.
    let withBands (count: int) (options: ManyBodyOptions) : ManyBodyOptions =
        Input.requirePositive Keys.Gw.shared.Bands "number of bands" (float count)
        { options with SummedBands = Some count }

    /// The cutoff of the screening. Products of orbitals end at four times their cutoff, which bare exchange always has.
    let withCutoff (cutoff: float<hartree>) (options: ManyBodyOptions) : ManyBodyOptions =
        Input.requirePositive Keys.Gw.shared.Cutoff "cutoff" (float cutoff)
        { options with ScreeningCutoff = Some(float cutoff) }

    /// The interaction at G = 0, which Γ alone cannot screen. By default a molecule's interaction is cut at a sphere. A
    /// crystal's term is left out of GW, and is Madelung's in the exchange of the RPA.
    let withDivergence (rule: Divergence) (options: ManyBodyOptions) : ManyBodyOptions =
        { options with HeadRule = Some rule }

    /// The first and the last band to correct, counted from 0. By default they are the four on either side of the gap.
    let withStates (first: int, last: int) (options: ManyBodyOptions) : ManyBodyOptions =
        if first < 0 || last < first then
            Input.reject
                Keys.Gw.states
                "The states to correct start below the first band, or end before they start."
                "Give the first and the last."
        { options with CorrectedBands = Some(first, last) }

    /// Takes the static Coulomb hole over all states by closure. G₀W₀ gains half of what that adds to the sum over the bands.
    let withClosure (options: ManyBodyOptions) : ManyBodyOptions = { options with UsesClosure = true }

    /// Tells a function of the progress, in lines of text.
    let withProgress (say: string -> unit) (options: ManyBodyOptions) : ManyBodyOptions = { options with Narrate = say }

    /// Lets a token end the run with an OperationCanceledException.
    let withCancellation (token: CancellationToken) (options: ManyBodyOptions) : ManyBodyOptions =
        { options with Interrupt = token }

    /// The rule at G = 0 for a structure, given that for a crystal.
    let internal divergence (options: ManyBodyOptions) (ofCrystal: Divergence) (structure: Structure) : Divergence =
        defaultArg options.HeadRule (if Structure.isIsolated structure then Divergence.spherical else ofCrystal)

    /// The number of bands to ask for, once they and the states to correct are checked.
    let internal bandCount (purpose: string) (options: ManyBodyOptions) (discretization: Discretization) : int =
        let filled, highest = Start.check purpose discretization, options.CorrectedBands |> Option.fold (fun _ -> snd) 0
        match options.SummedBands with
        | Some count when count <= filled ->
            Input.reject
                Keys.Gw.shared.Bands
                $"{count} bands leave no empty one above the {filled} filled ones."
                "Give several times as many."
        | Some count when highest >= count ->
            Input.reject
                Keys.Gw.states
                $"The states to correct are not all among the {count} bands."
                "Choose some of those, or use more bands."
        | Some count -> count
        | None -> max (min highest 100000000 + 1) (Start.usualBands discretization filled)

    let internal prepare
        (purpose: string, ofCrystal: Divergence)
        (options: ManyBodyOptions)
        (given: ScfResult)
        : Screenable =
        let result = Scf.inGivenCell given
        let state, asked = Start.groundState purpose result, bandCount purpose options result.Last.Basis
        let basis = state.Setup.Basis
        let count = if options.SummedBands.IsSome then asked else min asked (2 * basis.Orbitals[0].Count - 1)
        let tell (line: string) =
            options.Interrupt.ThrowIfCancellationRequested()
            options.Narrate line
        let numbers = float (min count (2 * basis.Orbitals[0].Count)) * float basis.Orbitals[0].Support.Grid.Points
        Memory.require Keys.Gw.shared.Bands "Use fewer bands." (24.0 * numbers) numbers
        tell $"Solving for {count} bands"
        let states = GammaStates.solve (purpose, Keys.Gw.shared.Bands) options.Interrupt state count
        let within, cutoff =
            Start.pairs basis tell (divergence options ofCrystal result.Structure) states,
            0.5 * basis.OrbitalReach ** 2.0
        let screened = within (min (4.0 * cutoff) (defaultArg options.ScreeningCutoff cutoff))
        if screened.Waves.Count < 2 then
            Input.reject Keys.Gw.shared.Cutoff "The cutoff leaves no plane wave to screen with." "Raise it."
        if options.CorrectedBands |> Option.exists (fun own -> snd own >= states.Levels.Length) then
            Input.reject Keys.Gw.states $"The basis has only {states.Levels.Length} bands." "Choose some of those."
        {
            Origin = state
            Screened = screened
            Unscreened = within (4.0 * cutoff)
            Remarks =
                [
                    if options.SummedBands.IsSome && states.Levels.Length > count then
                        $"{count} bands would cut a degenerate shell, so {states.Levels.Length} were taken."
                ]
        }

    let internal screen (usual: Rank) (options: ManyBodyOptions) (ready: Screenable) : Polarization * ScreeningFacts =
        let pairs = ready.Screened
        let fit =
            if options.ScreeningKind.IsDense then
                None
            else
                Some(Polarization.fit pairs (defaultArg options.FitRank usual))
        let polarization =
            match fit with
            | None -> Polarization.dense pairs
            | Some own when options.ScreeningKind.IsLowRank && own.Points.Length < pairs.Roots.Length ->
                Polarization.lowRank pairs own
            | Some own -> Polarization.fitted pairs own
        polarization,
        {
            BandsUsed = pairs.Levels.Length
            ScreeningWaves = pairs.Roots.Length - 1
            Interpolation = fit |> Option.map (fun own -> own.Points.Length, own.Error)
            Notes =
                [
                    yield! ready.Remarks
                    for own in Option.toList fit do
                        if own.Error > 0.05 then
                            $"The fit of the transitions errs by %.0f{100.0 * own.Error}%%; raise the rank, or leave it out."
                ]
        }

    /// The correlation energy, and the total energy with exact exchange.
    let rpa (options: ManyBodyOptions) (result: ScfResult) : RpaResult =
        let ready = prepare ("The RPA", Divergence.madelung) options result
        let polarization, facts = screen Pairs.fine options ready
        let correlation, integrand = Rpa.correlation polarization
        // The RPA has its own dispersion.
        let dispersion =
            result.EnergyParts
            |> List.sumBy (fun (name, energy) -> if name = Dispersion.Name then float energy else 0.0)
        {
            RpaCorrelation = correlation
            RpaExchange = Array.sum (Cohsex.exchange ready.Unscreened [| 0 .. ready.Screened.Occupied - 1 |])
            Remaining = float result.Energy - fst (Start.semilocal ready.Origin) - dispersion
            Integrand = integrand
            RpaFacts = facts
        }

    /// The levels of bands that are solved already, from the static self-energy or the whole one.
    let internal correct (isStatic: bool) (options: ManyBodyOptions) (ready: Screenable) : GwResult =
        let pairs, (_, potential) = ready.Screened, Start.semilocal ready.Origin
        let polarization, facts = screen Pairs.coarse options ready
        let first, last =
            defaultArg
                options.CorrectedBands
                (max 0 (pairs.Occupied - 4), min pairs.Levels.Length (pairs.Occupied + 4) - 1)
        let states = [| first..last |]
        let correlations =
            if isStatic then
                let rank =
                    if options.ScreeningKind.IsDense then
                        None
                    else
                        Some(defaultArg options.FitRank Pairs.fine)
                Cohsex.correlation polarization rank options.UsesClosure states
                |> Array.map (fun (screening, hole) -> screening + hole, 0.0)
            else
                Deformation.correlation polarization options.UsesClosure states
        let level (n: int) (exchange: float) (correlation: float, slope: float) =
            {
                BandIndex = n
                StartingLevel = pairs.Levels[n]
                XcPotential =
                    Vectors.weightedDot (Span potential) (pairs.Orbitals.Column n) (pairs.Orbitals.Column n)
                    / float potential.Length
                BareExchange = exchange
                SelfEnergy = correlation
                SelfEnergySlope = slope
            }
        let found = List.ofArray (Array.map3 level states (Cohsex.exchange ready.Unscreened states) correlations)
        let doubtful = found |> List.filter (fun own -> not (own.Weight > 0.5 && own.Weight < 1.0 + 1e-6))
        let warning =
            let bands = String.Join(", ", doubtful |> List.map (fun own -> own.Band + 1))
            $"The self-energy has a pole near the level of band(s) {bands}, counted from 1, so the correction there is not reliable."
        let notes =
            [
                if not doubtful.IsEmpty then
                    warning
                if not (Structure.isIsolated ready.Origin.Setup.Basis.Problem.Structure) then
                    "GW samples Γ alone and lacks the head of the screened interaction, so the gap of a crystal can be off by an eV or more."
            ]
        {
            Quasiparticles = found
            FilledBands = pairs.Occupied
            FarPotential = Start.vacuumLevel ready.Origin
            GwFacts = { facts with Notes = facts.Notes @ notes }
        }

    /// Static levels: screened exchange and the Coulomb hole.
    let cohsex (options: ManyBodyOptions) (result: ScfResult) : GwResult =
        correct true options (prepare ("GW", Divergence.none) options result)

    /// Full-frequency G₀W₀, linearized at the Kohn-Sham levels.
    let gw (options: ManyBodyOptions) (result: ScfResult) : GwResult =
        correct false options (prepare ("GW", Divergence.none) options result)
