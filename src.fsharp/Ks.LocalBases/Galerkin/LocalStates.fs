namespace Ks.LocalBases.Galerkin

open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The plane-wave problem on one extended element.
[<NoComparison; NoEquality>]
type internal LocalProblem =
    {
        Box: Basis
        Operators: OperatorPart list
        Start: Atoms
        /// What reads the fields' grid at the points of the box's own.
        Windows: Interpolant[]
    }

/// The lowest states of the Hamiltonian on each extended element, from which the adaptive local basis is cut.
module internal LocalStates =
    /// The plane waves of an extended element. They are the same for all.
    let box (engines: Engines) (problem: Problem) (cell: Cell) (partition: Partition) (cutoff: float) : Basis =
        let scaled =
            {
                Lattice =
                    Mat3.ofRows (fun axis -> partition.Extended[axis] / partition.Lengths[axis] * cell.Lattice[axis])
            }
        let empty =
            { problem with
                Structure = Structure.ofAtoms (Some scaled) [||]
                Species = problem.Species |> Array.map (fun species -> { species with Members = [||] })
                Spin = SpinLayout.Unpolarized
            }
        let none = Symmetry.trivial 0
        Basis.create
            engines
            empty
            scaled
            { Cutoff = cutoff; DensityCutoff = 4.0 * cutoff; Shape = None }
            none
            (none, KPoints.points KPoints.gamma)

    /// The problem on each extended element, given its atoms.
    let problems
        (fields: Basis)
        (atoms: Atoms)
        (partition: Partition)
        (shared: Basis)
        (around: (int * Vec3)[][])
        : LocalProblem[] =
        let grid = shared.Products.Waves.Support.Grid
        let window (axis: int) (line: Axis) (index: int) =
            let at (point: int) =
                Partition.start partition axis index + partition.Extended[axis] * float point / float line.Length
            Array.init line.Length (fun point -> at point / partition.Lengths[axis])
            |> Array.permute (Array.get line.PointSlots)
            |> Interpolant.create fields.Fields.Support.Grid axis
        let windows =
            [| grid.X; grid.Y; grid.Z |]
            |> Array.mapi (fun axis line -> Array.init partition.Counts[axis] (window axis line))
        let projectors = AtomicFunctions.create shared (shared.Problem.Species |> Array.map _.Pseudo.Projectors)
        let labels = fields.Problem.Structure.Atoms |> Array.map _.Label
        around
        |> Array.mapi (fun element own ->
            let within (species: Species) =
                { species with
                    Members = [| 0 .. own.Length - 1 |] |> Array.filter (fun i -> labels[fst own[i]] = species.Name)
                }
            let basis =
                { shared with
                    Problem = { shared.Problem with Species = Array.map within shared.Problem.Species }
                    Positions = Array.map snd own
                }
            {
                Box = basis
                Operators = [ Kinetic.operator; Nonlocal.operator basis (AtomicFunctions.placed basis projectors) ]
                Start = { atoms with Orbitals = AtomicFunctions.placed basis atoms.Orbitals }
                Windows = Array.map2 Array.get windows (Partition.place partition element)
            })

    /// Iterations for new states, and for those that start from the last potential's.
    [<Literal>]
    let private FirstIterations = 12

    [<Literal>]
    let private LaterIterations = 3

    /// The lowest `count` states in a potential on the fields' grid. Single precision is enough: the functions only span
    /// the space, and every integral over them is done in double precision.
    let solve
        (engine: Engine)
        (solver: Eigensolver)
        (problem: LocalProblem)
        (field: float[])
        (tolerance: float)
        (count: int)
        (previous: Eigenpairs<float32> option)
        : Eigenpairs<float32> =
        let hamiltonian =
            {
                Basis = problem.Box
                Operators = problem.Operators
                Potentials = [| Fft.multiplier<float32>(Interpolant.interpolate engine problem.Windows field) |]
            }
        let kept = previous |> Option.filter (fun known -> known.Values.Length = count)
        Eigensolver.solve
            solver
            engine
            {
                Operator = Hamiltonian.operator engine hamiltonian 0
                Guess =
                    match previous, kept with
                    | _, Some known -> known.Vectors
                    | Some fewer, _ -> Guess.extended problem.Box.Orbitals[0] 0 count fewer.Vectors
                    | None, _ -> Guess.orbitals engine problem.Box problem.Start 0 count
                GuessProjections = kept |> Option.map _.Projections
                Tolerances = Array.create count (max 1e-5 tolerance)
                MaxIterations = if kept.IsSome then LaterIterations else FirstIterations
                Filled = 0
            }
