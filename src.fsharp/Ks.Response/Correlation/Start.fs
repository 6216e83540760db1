/// What RPA and GW take from a plane-wave ground state.
module internal Ks.Correlation.Start

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The number of filled states. It refuses whatever can be refused before the SCF.
let check (purpose: string) (discretization: Discretization) : int =
    let problem = discretization.Problem
    if problem.Xc.IsHybrid || problem.Xc.UsesTau then
        Input.reject Keys.Model.xc $"{purpose} starts from an LDA or a GGA." "Use one, such as pbe."
    for term in
        problem.Terms
        |> List.filter (fun term -> term.TermKind.IsOfOccupations || term.TermKind.IsOfOrbitals) do
        Input.reject
            term.Cause
            $"{purpose} cannot start from a ground state with the term '{term.Title}'."
            "Leave it out."
    GammaStates.count purpose problem discretization.KPoints

let groundState (purpose: string) (result: ScfResult) : GroundState =
    if not (Results.has GroundState.feature result.Results) then
        Input.reject Keys.Basis.kind $"{purpose} needs plane waves." "Use those."
    check purpose result.Last.Basis |> ignore
    Results.get Keys.Basis.kind GroundState.feature result.Results

/// Eight times the filled bands, or if those are more the free electrons' states up to a hartree, as in a molecule's box.
let usualBands (discretization: Discretization) (filled: int) : int =
    max (8 * filled) (filled + int (float discretization.Box.Volume * 2.0 ** 1.5 / (6.0 * Math.PI ** 2.0)))

/// The states with an interaction up to a cutoff.
let pairs (basis: Basis) (tell: string -> unit) (divergence: Divergence) (states: GammaStates) : float -> Pairs =
    let support = basis.Orbitals[0].Support
    let orbitals = basis.Engines.Run(fun engine -> Functions.toPoints engine support states.Vectors)
    let interaction =
        Interaction.create basis.Cell [| 1; 1; 1 |] 0.0 (0.5 * basis.OrbitalReach ** 2.0) (divergence, false)
    fun cutoff ->
        let waves = Waves.create basis.Cell support.Grid Vec3.Zero (Waves.sphere basis.Cell cutoff Vec3.Zero)
        let root (g: int) =
            sqrt (max 0.0 (interaction (WaveMap.asVector waves.Frequencies[g])) / basis.Volume)
        {
            Engines = basis.Engines
            Orbitals = orbitals
            Levels = states.Levels
            Occupied = states.Filled
            Waves = waves.Support
            Roots = Array.init (2 * waves.Count) (fun i -> if i = 1 then 0.0 else root (i / 2))
            Tell = tell
        }

/// The functional's energy and its potential on the orbitals' grid, for the valence density alone. What a model core adds stays
/// part of the pseudopotential.
let semilocal (state: GroundState) : float * float[] =
    let basis = state.Setup.Basis
    let bare =
        basis.Problem.Species
        |> Array.map (fun own -> { own with Pseudo = { own.Pseudo with Core = None } })
    let term = ExchangeCorrelation.term { basis with Problem = { basis.Problem with Species = bare } }
    let found = term.At(State.ofDensity state.Density)
    let field = Waves.restrict basis.Products (OperatorPart.potential basis found.Operator.Value).[0]
    found.Energy.Value,
    basis.Engines.Run(fun engine -> (Fft.toPoints engine basis.Products.Waves.Support [| field |])[0])

/// The electrostatic potential far from the atoms of a neutral molecule: its mean over the three faces of a cell around them,
/// which a dipole does not shift. Without images it is zero.
let vacuumLevel (state: GroundState) : float option =
    let basis = state.Setup.Basis
    let coulomb, waves = Coulomb.create basis, basis.Fields
    let parts =
        Term.at
            (State.ofDensity state.Density)
            [ Electrostatics.local coulomb basis; Electrostatics.hartree coulomb basis ]
    let field = (OperatorPart.potential basis (fst (Term.hamiltonian parts)))[0]
    let clearance (axis: int) (x: float) =
        basis.Positions
        |> Array.map (fun atom -> abs (Math.IEEERemainder(atom[axis] - x, 1.0)))
        |> Array.min
    let corner = Vec3.init (fun axis -> Array.init 240 (fun i -> float i / 240.0) |> Array.maxBy (clearance axis))
    let phases = Basis.zeroField basis
    Waves.phases waves corner phases
    // The mean over a face keeps the waves along its normal.
    let faces =
        Array.init phases.Length (fun i ->
            let m = waves.Frequencies[i / 2]
            if i < 2 then 1.0
            elif List.length (List.filter ((=) 0) [ m.H; m.K; m.L ]) = 2 then 1.0 / 3.0
            else 0.0)
    if basis.Problem.IsIsolated then
        Some 0.0
    elif
        Structure.isIsolated basis.Problem.Structure
        && abs (basis.Problem.Electrons - Array.sum basis.Problem.Valences) < 1e-8
    then
        Some(Vectors.weightedDot (Span faces) (Span phases) (Span field))
    else
        None
