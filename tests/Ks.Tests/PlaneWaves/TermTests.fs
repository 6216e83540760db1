/// One harness for every energy term: its operator, forces and stress are derivatives of its energy.
module internal Tests.TermTests

open System
open Expecto
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// A made-up atom with several projectors for s to f, and a model core.
let private intricate =
    let channel radius triangle = { Radius = radius; Triangle = triangle }
    let channels =
        [|
            channel 0.6 [| 2.0; -0.5; 0.3; 1.0; 0.2; 0.7 |]
            channel 0.65 [| 1.5; 0.4; -0.8 |]
            channel 0.7 [| -1.1 |]
            channel 0.75 [| 0.9 |]
        |]
    let bare =
        Gth.create
            (13, 3.0)
            ("test", "pbe")
            { LocalRadius = 0.6; Coefficients = [| -3.0; 0.5; 0.1; -0.02 |]; Channels = channels }
    { bare with Core = Some(Radial.ofFormula 0 (fun q -> 0.1 * Gth.gaussian 0 0 0.7 q)) }

/// Three atoms in a skewed cell with any functional, with or without spin, at Γ (real) and a general k (complex).
let private basisWith (functionals: Xc list) (random: Random) =
    let cell = randomCell random 6.5
    let site i =
        Cell.toCartesian cell (Vec3.init (fun _ -> float i / 3.0) + randomVector random 0.08)
    let basis, _, _, _ =
        Structure.create (Some cell) [ "Al", site 0; "Si", site 1; "Al", site 2 ]
        |> Model.create (pick random functionals)
        |> Model.withPseudopotential "Al" intricate
        |> Model.withSpin (pick random [ Spin.unpolarized; Spin.collinear ])
        |> PlaneWaveOptions.plan (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 3.0<hartree>
            |> PlaneWave.withDensityCutoff (pick random [ 12.0<hartree>; 17.0<hartree> ])
            |> PlaneWave.withKPoints (KPoints.weighted [ (0.0, 0.0, 0.0), 1.0; (0.13, -0.27, 0.41), 2.0 ])
            |> PlaneWave.withSymmetry false
        )
    basis

let private randomBasis = basisWith Xc.all

let private electrons = [| 0.5; 0.4; 0.3; 0.35; 0.2 |]

let private randomOrbitals (random: Random) (basis: Basis) =
    Array.init basis.Channels (fun channel ->
        let waves = basis.WavesOf channel
        Guess.extended<float> waves (random.Next 100000) electrons.Length (Support.vectors waves.Support 0 [||]))

let private stateOf (basis: Basis) (orbitals: Block<float>[]) : State =
    {
        Density =
            let weights = Array.create basis.Channels electrons
            Array.collect
                Density.components
                [|
                    List.head (Density.ofOrbitals basis orbitals [ weights ])
                    Density.kinetic basis orbitals weights
                |]
        Orbitals = fun channel -> { Vectors = orbitals[channel]; Projections = None; Electrons = electrons }
    }

/// The same plane waves in a strained cell with displaced atoms.
let private deformed (strain: Mat3) (moves: Vec3[]) (basis: Basis) =
    let cell = Cell.ofLattice (Mat3.multiply basis.Cell.Lattice (Mat3.diagonal 1.0 + strain))
    let positions = Array.map2 (fun x move -> x + Cell.toReduced cell move) basis.Positions moves
    let inCell (waves: Waves) = Waves.create cell waves.Support.Grid waves.Shift waves.Frequencies
    let structure =
        Structure.create
            (Some cell)
            (Seq.map2 (fun label x -> label, Cell.toCartesian cell x) basis.Problem.Structure.Labels positions)
    { basis with
        Problem = { basis.Problem with Structure = structure }
        Cell = cell
        Volume = float cell.Volume
        Positions = positions
        Orbitals = Array.map inCell basis.Orbitals
        Fields = inCell basis.Fields
        Products = { basis.Products with Waves = inCell basis.Products.Waves }
        StructureFactors =
            basis.Problem.Species
            |> Array.map (fun species ->
                Basis.structureFactor basis.Engines basis.Fields positions species.Members (fun _ -> 1.0))
    }

let private applied (basis: Basis) (terms: Term list) (state: State) channel (vectors: Block<float>) =
    let engine, potential = engineOn 1, Term.totalPotential basis [ for term in terms -> term.At state ]
    Operator.apply
        engine
        (Hamiltonian.operator engine (Hamiltonian.create<float> basis terms potential) channel)
        vectors

/// Compares a derivative with differences, whose error is near 1e-9 here, and makes sure that 0 is not compared with 0.
let private checkSlope isExpected (analytic: float) (energy: float -> float) =
    near 2e-7 "the derivative" (slope 1e-4 energy) analytic
    Expect.equal (abs analytic > 1e-6) isExpected "whether the energy depends on this at all"

let private harnessOn randomBasis name (create: Basis -> Term) (needsOrbitals, needsPositions) =
    let energy basis orbitals = ((create basis).At(stateOf basis orbitals)).Energy.Value
    let withSystem check (random: Random) =
        let basis: Basis = randomBasis random
        check random basis (randomOrbitals random basis)
    testList
        name
        [
            forSeeds
                8
                "the operator is the derivative by the orbitals"
                (withSystem (fun random basis orbitals ->
                    let changes = randomOrbitals random basis
                    let ofChannel channel =
                        let image = applied basis [ create basis ] (stateOf basis orbitals) channel orbitals[channel]
                        electrons
                        |> Array.mapi (fun band f ->
                            2.0 * f * Vectors.dot (changes[channel].Column band) (image.Column band))
                        |> Array.sum
                    let moved t =
                        Array.map2
                            (fun (x: Block<float>) (change: Block<float>) ->
                                { x with Data = Vectors.sum t change.Data 1.0 x.Data })
                            orbitals
                            changes
                    checkSlope needsOrbitals (Array.sum (Array.init basis.Channels ofChannel)) (moved >> energy basis)))
            forSeeds
                8
                "the forces are the derivative by the positions"
                (withSystem (fun random basis orbitals ->
                    let moves = Array.init 3 (fun _ -> randomVector random 1.0)
                    let forces = ((create basis).At(stateOf basis orbitals)).Forces.Value
                    checkSlope needsPositions -(Array.sum (Array.map2 Vec3.dot forces moves)) (fun t ->
                        energy (deformed Mat3.Zero (Array.map ((*) t) moves) basis) orbitals)))
            forSeeds
                8
                "the stress is the derivative by the strain"
                (withSystem (fun random basis orbitals ->
                    let general = Mat3.ofRows (fun _ -> randomVector random 0.5)
                    let strain = general + Mat3.transpose general
                    let virial = ((create basis).At(stateOf basis orbitals)).Virial.Value
                    checkSlope true (contract virial strain) (fun t ->
                        energy (deformed (t * strain) (Array.create 3 Vec3.Zero) basis) orbitals)))
        ]

let private harness = harnessOn randomBasis

let tests =
    testList
        "energy terms"
        [
            harness "kinetic" Kinetic.term (true, false)
            harness "local" Electrostatics.local (true, true)
            harness "nonlocal" Nonlocal.term (true, true)
            harness "hartree" Electrostatics.hartree (true, false)
            harness "exchange and correlation" ExchangeCorrelation.term (true, true)
            harnessOn (basisWith [ Xc.r2scan ]) "a meta-GGA" ExchangeCorrelation.term (true, true)
            harness "ewald" Electrostatics.ewald (false, true)
            forSeeds 10 "the Hamiltonian is Hermitian" (fun random ->
                let basis = randomBasis random
                let state, channel = stateOf basis (randomOrbitals random basis), random.Next basis.Channels
                let x, y = (randomOrbitals random basis)[channel], (randomOrbitals random basis)[channel]
                let h = applied basis (KohnSham.terms basis) state channel
                allNear
                    1e-13
                    "xᴴ H y"
                    (numbersOf (naiveProduct (Form.Adjoint, h x) (Form.Plain, y)))
                    (numbersOf (naiveProduct (Form.Adjoint, x) (Form.Plain, h y))))
        ]
