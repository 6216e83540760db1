/// Electrons without atoms on a mesh: a quantum dot or a model problem. The SCF mixes the density at the points.
module internal Ks.LocalBases.Grid.PointBasis

open Ks
open Ks.LocalBases
open Ks.Numerics

/// The mesh's shape in three dimensions.
let shape (mesh: Mesh) : int[] = Array.append mesh.Shape [| 1; 1 |] |> Array.take 3

/// A term of the density, from its energy and its potential at the points.
let term (mesh: Mesh) (name: string) (evaluate: float[] -> float * float[]) : Term<float[], float[]> =
    Term.create name (fun density ->
        let energy, potential = evaluate density
        { Contribution.zero with
            Energy = lazy energy
            Operator = lazy [ potential ]
            Offset = lazy (energy - mesh.Element * Vectors.inner density potential)
        })

let mixedDensity (mesh: Mesh) (waves: FourierGrid option) : MixedDensity =
    {
        Shape = shape mesh
        Waves = waves |> Option.map (fun grid -> lazy grid)
        ValuesOf = Array.singleton
        WithValues = fun values _ -> values[0]
        Symmetrized = id
    }

/// The kinetic energy is that of differences of an order, and the other terms are given. A periodic mesh has plane waves.
let create
    (name: string)
    (engines: Engines, problem: Problem)
    (mesh: Mesh, order: int, waves: FourierGrid option)
    (kpoints: KPoint[])
    (terms: Term<float[], float[]> list)
    : LocalBasis =
    let kinetic = kpoints |> Array.map (fun k -> Mesh.kinetic mesh order k.Coordinates)
    let hamiltonian (input: float[]) =
        let parts, offset = Term.hamiltonian (Term.at input terms)
        let potential = List.fold (Array.map2 (+)) (Array.zeroCreate mesh.Points) parts
        let pencils =
            Array.map2
                (fun (k: KPoint) operator -> Mesh.pencil (problem.Spin.Capacity * k.Weight) operator potential)
                kpoints
                kinetic
        let outcome (matrices: Matrices[][]) (entropyTerm: float) =
            let density = Mesh.density mesh pencils matrices[0]
            let traced (operator: SparseMatrix) (found: Matrices) =
                SparseMatrix.traceOfProduct operator.Pattern found.Density operator.Values
            let motion =
                { Contribution.zero with
                    Energy = lazy (Array.sum (Array.map2 traced kinetic matrices[0]))
                }
            let fields: Features.Fields =
                {
                    Shape = shape mesh
                    Waves = waves
                    Densities = [| density |]
                    Potentials = Some [| potential |]
                }
            density,
            { Results.empty name with
                Energies = lazy (Term.energies entropyTerm (("kinetic", motion) :: Term.at density terms))
            }
            |> Results.add
                [ Finding.known Features.density (shape mesh, density); Finding.known Features.fields fields ]
        [| pencils |], offset, outcome
    let screen (model: ScreeningModel) (residual: float[]) =
        match model, waves with
        | ScreeningModel.Uniform factor, Some grid ->
            Interchange.ofGrid (grid.Filter(factor.Function, Interchange.toGrid (shape mesh) residual))
        | _ -> residual
    {
        Problem = problem
        Engines = engines
        Hamiltonian = LocalScf.fixedMap hamiltonian
        Screen = fun model _ _ -> screen model
    }

/// The problem of some electrons in a cell without atoms.
let problem
    (cell: Cell option)
    (xc: Xc, terms: ModelTerm list)
    (electrons: float, spin: SpinLayout)
    (smearing: Smearing)
    : Problem =
    {
        Structure = Structure.ofAtoms cell [||]
        Xc = xc
        Species = [||]
        Valences = [||]
        Electrons = electrons
        Population = Population.Shared electrons
        Spin = spin
        StartingMoments = [||]
        Smearing = smearing
        FoundState = None
        IsMolecule = false
        Terms = terms
        Boundary = Boundary.periodic
        Warnings = lazy []
        Settings = []
    }

/// The box with these edges. Those that are missing are 1 bohr, so that a density is per length or per area.
let cell (edges: float[]) : Cell =
    {
        Lattice = Mat3.init (fun i j -> if i = j then defaultArg (Array.tryItem i edges) 1.0 else 0.0)
    }
