/// Atoms in a periodic cell on a grid. The terms that need only the density are those of plane waves, on the same points.
module internal Ks.LocalBases.Grid.GridCrystal

open System
open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// The operators of one k-point that do not depend on the density, on one pattern.
[<NoComparison; NoEquality>]
type private Operators =
    {
        Kinetic: SparseMatrix
        Nonlocal: SparseMatrix
        Sum: SparseMatrix
        Sites: GridProjectors.Site[]
    }

let private operatorsAt
    (engine: Engine)
    (fields: Basis)
    (mesh: Mesh)
    (order: int)
    (radials: Projectors[])
    (k: Vec3)
    : Operators =
    let sites = Array.zeroCreate fields.Positions.Length
    for species, radial in Array.zip fields.Problem.Species radials do
        for atom in species.Members do
            sites[atom] <- GridProjectors.site engine fields.Cell mesh radial k fields.Positions[atom]
    let kinetic, nonlocal =
        SparseMatrix.align (Mesh.kinetic mesh order k) (GridProjectors.operator engine mesh.Points sites)
    let sum = SparseMatrix.shifted kinetic.Values -Numerics.Complex.One nonlocal.Values
    {
        Kinetic = kinetic
        Nonlocal = nonlocal
        Sum = { kinetic with Values = sum; Conjugates = sum.IsComplex }
        Sites = sites
    }

/// The fields' plane waves: the largest sphere that the grid holds.
let private fieldsOn (engines: Engines) (problem: Problem) (cell: Cell) (mesh: Mesh) (kpoints: KPoints) : Basis =
    let reach =
        Array.map2
            (fun (n: int) (step: float) -> 2.0 * Math.PI * (float ((n - 1) / 2) + 0.5) / (float n * step))
            mesh.Shape
            mesh.Steps
        |> Array.min
    let none, cutoff = Symmetry.trivial problem.Structure.Atoms.Length, 0.5 * reach * reach
    Basis.create
        engines
        problem
        cell
        { Cutoff = cutoff / 4.0; DensityCutoff = cutoff; Shape = Some mesh.Shape }
        none
        (KPoints.reduce cell none kpoints)

let private checkMemory (problem: Problem) (mesh: Mesh) (order: int) (radials: Projectors[]) (kpoints: int) : unit =
    let near (radius: float) = min (float mesh.Points) (4.2 * radius ** 3.0 / mesh.Element)
    let blocks =
        Array.map2
            (fun (species: Species) (kind: Projectors) -> 0.5 * float species.Members.Length * near kind.Radius ** 2.0)
            problem.Species
            radials
    let entries = Array.sum blocks + 3.0 * float (order + 1) * float mesh.Points
    Memory.require
        Keys.Basis.spacing
        "Use a coarser grid or fewer k-points."
        (150.0 * entries * float (kpoints * problem.Spin.Channels))
        (4.0 * entries)

/// The local basis, with its fields' plane waves and its starting density.
let create
    (engines: Engines)
    (problem: Problem)
    (cell: Cell)
    (mesh: Mesh)
    (order: int)
    (kpoints: KPoints)
    : LocalBasis * Basis * Lazy<float[]> =
    let radials = problem.Species |> Array.map (fun species -> Projectors.create 1e-5 None species.Pseudo)
    checkMemory problem mesh order radials (KPoints.count kpoints)
    let fields = fieldsOn engines problem cell mesh kpoints
    let support, terms = fields.Fields.Support, FieldTerms.create "The grid basis" fields
    let operators =
        engines.Map(
            fields.KPoints.Length,
            fun engine k -> operatorsAt engine fields mesh order radials fields.KPoints[k].Coordinates
        )
    let slots = Grid.slots support.Grid
    let outcome (potential: float[][]) (pencils: Pencil[][]) (matrices: Matrices[][]) (entropyTerm: float) =
        let values = Array.map2 (fun own gammas -> Mesh.density mesh own gammas) pencils matrices
        let channels = matrices |> Array.collect (Array.zip operators)
        let traced (part: Operators -> SparseMatrix) =
            channels
            |> Array.sumBy (fun (own, gamma) ->
                SparseMatrix.traceOfProduct own.Sum.Pattern gamma.Density (part own).Values)
        let nonlocalForce (engine: Engine) (atom: int) =
            channels
            |> Array.sumBy (fun (own, gamma) ->
                GridProjectors.force
                    engine
                    { own.Sum with Values = gamma.Density; Conjugates = gamma.Density.IsComplex }
                    own.Sites[atom])
        ({
            KineticEnergy = lazy (traced _.Kinetic)
            NonlocalEnergy = lazy (traced _.Nonlocal)
            MatrixForces = lazy (engines.Map(fields.Positions.Length, nonlocalForce))
            MatrixVirial = None
         },
         Results.empty "The grid basis")
        |> FieldTerms.outcome terms potential (values |> Array.map (Array.permute (Array.get slots))) entropyTerm
    let hamiltonian (input: float[]) =
        let potential, bySpin, offset = FieldTerms.potential terms input
        let pencilsOf (values: float[]) =
            let onPoints = Grid.naturalOrder support.Grid values
            Array.map2
                (fun (own: Operators) (k: KPoint) -> Mesh.pencil (problem.Spin.Capacity * k.Weight) own.Sum onPoints)
                operators
                fields.KPoints
        let pencils = Array.map pencilsOf bySpin
        pencils, offset, outcome potential pencils
    {
        Problem = problem
        Engines = engines
        Hamiltonian = LocalScf.fixedMap hamiltonian
        Screen = FieldTerms.screen terms
    },
    fields,
    FieldTerms.guess terms
