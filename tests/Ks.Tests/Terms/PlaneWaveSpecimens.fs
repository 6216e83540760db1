/// The terms in plane waves, one at a time, for orbitals that solve nothing.
module internal Tests.PlaneWaveSpecimens

open System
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
let randomBasis (functionals: Xc list) (amend: Model -> Model) (random: Random) =
    let cell =
        Cell.ofLattice (
            Mat3.multiply
                (randomCell random 6.0).Lattice
                (Mat3.init (fun i j ->
                    if i <> j then 0.0
                    elif i < 2 then 1.0
                    else 2.0))
        )
    let site i =
        Cell.toCartesian cell (Vec3.create (float i / 3.0) (float i / 3.0) (float i / 8.0) + randomVector random 0.03)
    let basis, _, _, _ =
        Structure.create (Some cell) [ "Al", site 0; "Si", site 1; "Al", site 2 ]
        |> Model.create (pick random functionals)
        |> Model.withPseudopotential "Al" intricate
        |> Model.withSpin (pick random [ Spin.unpolarized; Spin.collinear ])
        |> amend
        |> PlaneWaveOptions.plan (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 2.0<hartree>
            |> PlaneWave.withDensityCutoff (pick random [ 8.0<hartree>; 12.0<hartree> ])
            |> PlaneWave.withKPoints (KPoints.weighted [ (0.0, 0.0, 0.0), 1.0; (0.13, -0.27, 0.41), 2.0 ])
            |> PlaneWave.withSymmetry false
            |> PlaneWave.withThreads 1
        )
    basis

let private electrons = [| 0.5; 0.4; 0.3; 0.35; 0.2 |]

let randomOrbitals (random: Random) (basis: Basis) =
    Array.init basis.Channels (fun channel ->
        let waves = basis.WavesOf channel
        Guess.extended<float> waves (random.Next 100000) electrons.Length (Support.vectors waves.Support 0 [||]))

let private stateOf (basis: Basis) (terms: Term list) (orbitals: Block<float>[]) =
    let weights = Array.create basis.Channels electrons
    let fields =
        [|
            List.head (Density.ofOrbitals basis orbitals [ weights ])
            Density.kinetic basis orbitals weights
        |]
    { State.ofDensity (Array.collect Density.components fields) with
        Orbitals = Array.get orbitals
        Electrons = Array.get weights
    }
    |> State.withVariables terms

/// The same plane waves in a strained cell with displaced atoms.
let private deformed (change: Change) (basis: Basis) =
    let structure = Change.structure change basis.Problem.Structure
    let cell = structure.Periodic.Value
    let positions = structure.Atoms |> Array.map (fun atom -> Cell.toReduced cell atom.Position)
    let inCell (waves: Waves) = Waves.create cell waves.Support.Grid waves.Shift waves.Frequencies
    let fields = inCell basis.Fields
    { basis with
        Problem = { basis.Problem with Structure = structure }
        Cell = cell
        Volume = float cell.Volume
        Positions = positions
        Orbitals = Array.map inCell basis.Orbitals
        Fields = fields
        Products = { basis.Products with Waves = inCell basis.Products.Waves }
        StructureFactors =
            basis.Problem.Species
            |> Array.map (fun species ->
                Basis.structureFactor basis.Engines fields positions species.Members (fun _ -> 1.0))
    }

/// The Hamiltonian of some terms for these orbitals, as it acts on a channel.
let hamiltonian (basis: Basis) (terms: Term list) (orbitals: Block<float>[]) =
    let parts, _ = Term.hamiltonian (Term.at (stateOf basis terms orbitals) terms)
    let engine, whole = engineOn 1, Hamiltonian.create<float> basis parts
    fun channel (vectors: Block<float>) -> Operator.apply engine (Hamiltonian.operator engine whole channel) vectors

/// The term of this name, and its offset E - Tr(γ V) both as it gives that and as its operator does.
let create (name: string) (basis: Basis) (random: Random) : Specimen * (float * float) =
    let termIn (basis: Basis) =
        Terms.all
            { basis with
                Problem =
                    { basis.Problem with
                        Terms = basis.Problem.Terms |> List.filter (fun term -> term.Title = name)
                    }
            }
    let at basis orbitals =
        let term = List.exactlyOne (termIn basis)
        term.At(stateOf basis [ term ] orbitals)
    let orbitals, direction = randomOrbitals random basis, randomOrbitals random basis
    let part, h = at basis orbitals, hamiltonian basis (termIn basis) orbitals
    let traceWith (left: Block<float>[]) =
        Array.sum (
            left
            |> Array.mapi (fun channel block ->
                Dense.trace (Block.scaleColumns electrons block) (h channel orbitals[channel]))
        )
    let moved t (x: Block<float>) (along: Block<float>) = { x with Data = Vectors.sum t along.Data 1.0 x.Data }
    {
        Atoms = 3
        EnergyAfter =
            fun change ->
                (at (deformed change basis) (Array.map2 (moved change.OfElectrons) orbitals direction)).Energy.Value
        ByElectrons = Some(lazy (2.0 * traceWith direction))
        AtomForces = Some(lazy (Term.forces 3 [ name, part ]))
        ByStrain = Some part.Virial |> Option.filter (fun _ -> basis.Problem.Terms |> List.forall _.HasStress)
    },
    (part.Offset.Value, part.Energy.Value - traceWith orbitals)
