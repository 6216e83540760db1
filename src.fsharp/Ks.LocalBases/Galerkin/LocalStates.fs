namespace Ks.LocalBases.Galerkin

open System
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
        /// The valence electrons of its atoms.
        Electrons: float
        /// The first element with the same atoms in the same places.
        Like: int
    }

/// What is asked of the local problems.
[<NoComparison; NoEquality>]
type internal LocalDemand =
    {
        Solver: Eigensolver
        /// The residual norm of the occupied states.
        Tolerance: float
        /// States are added until they reach this far above the occupied ones, in hartree.
        Headroom: float
    }

/// The lowest states of the Hamiltonian on each extended element, from which the adaptive local basis is cut.
module internal LocalStates =
    /// The plane waves of an extended element. They are the same for all.
    let box (engines: Engines) (problem: Problem) (partition: Partition) (kpoints: KPoint[]) (cutoff: float) : Basis =
        let empty =
            { problem with
                Structure = Structure.ofAtoms (Some partition.Box) [||]
                Species = problem.Species |> Array.map (fun species -> { species with Members = [||] })
                Spin = SpinLayout.Unpolarized
            }
        let none = Symmetry.trivial 0
        Basis.create
            engines
            empty
            partition.Box
            { Cutoff = cutoff; DensityCutoff = 4.0 * cutoff; Shape = None }
            none
            (none, kpoints)

    /// For each extended element, the first one whose atoms lie within 1e-4 bohr of its own.
    let private firstAlike (partition: Partition) (labels: string[]) (around: (int * Vec3)[][]) : int[] =
        let first = Collections.Generic.Dictionary<(string * int list) list, int>(HashIdentity.Structural)
        // The odd offset keeps simple fractions off the edges of the bins.
        let bin (x: Vec3) (axis: int) =
            let shifted = x[axis] + 0.041421356
            int ((shifted - floor shifted) * partition.Extended[axis] * 1e4)
        around
        |> Array.mapi (fun element own ->
            let key = List.sort [ for atom, x in own -> labels[atom], List.init 3 (bin x) ]
            first.TryAdd(key, element) |> ignore
            first[key])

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
            Array.init line.Length (fun point ->
                Partition.start partition axis index + partition.Share axis * float point / float line.Length)
            |> Array.permute (Array.get line.PointSlots)
            |> Interpolant.create fields.Fields.Support.Grid axis
        let windows =
            [| grid.X; grid.Y; grid.Z |]
            |> Array.mapi (fun axis line -> Array.init partition.Counts[axis] (window axis line))
        let projectors = AtomicFunctions.create shared (shared.Problem.Species |> Array.map _.Pseudo.Projectors)
        let labels = fields.Problem.Structure.Atoms |> Array.map _.Label
        let alike = firstAlike partition labels around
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
                Electrons = own |> Array.sumBy (fst >> Array.get fields.Problem.Valences)
                Like = alike[element]
            })

    /// For each element, one whose states will do for it: its atoms are the same, and apart from a constant its potential differs by
    /// less than a tolerance.
    let leaders (engine: Engine) (problems: LocalProblem[]) (field: float[]) (tolerance: float) : int[] =
        let isClose (a: float[]) (b: float[]) =
            let difference = Vectors.sum 1.0 a -1.0 b
            Vectors.inner difference difference / float a.Length - Array.average difference ** 2.0 <
                tolerance * tolerance
        let follow (known: (int * float[]) list) (element: int) =
            let potential = Interpolant.interpolate engine problems[element].Windows field
            match known |> List.tryFind (snd >> isClose potential) with
            | Some(leader, _) -> (element, leader), known
            | None -> (element, element), (element, potential) :: List.truncate 3 known
        [| 0 .. problems.Length - 1 |]
        |> Array.groupBy (fun element -> problems[element].Like)
        |> Array.collect (fun (_, alike) ->
            if alike.Length = 1 then [| alike[0], alike[0] |] else fst (Array.mapFold follow [] alike))
        |> Array.sort
        |> Array.map snd

    [<Literal>]
    let private MostIterations = 12

    /// The most functions that the waves at a k-point can give.
    let room (problem: LocalProblem) (k: int) : int =
        let waves = problem.Box.Orbitals[k]
        if waves.IsReal then waves.Count - 1 else waves.Count / 2

    /// At least the lowest `count` states at a k-point, in a potential on the fields' grid. Single precision is enough, as they only
    /// span the space. The empty ones serve to join the elements, for which they need not be as good.
    let solve
        (engine: Engine)
        (demand: LocalDemand)
        (problem: LocalProblem, k: int)
        (field: float[])
        (count: int)
        (previous: Block<float32> option)
        : Block<float32> * int =
        let hamiltonian =
            {
                Basis = problem.Box
                Operators = problem.Operators
                Potentials = [| Fft.multiplier<float32>(Interpolant.interpolate engine problem.Windows field) |]
            }
        let occupied, operator = int (ceil (0.5 * problem.Electrons)), Hamiltonian.operator engine hamiltonian k
        let rec attempt (count: int) (known: Block<float32> option) (applications: int) =
            let slack (state: int) = 10.0 ** (float (max 0 (state - occupied)) / float (max 1 (count - occupied)))
            let found =
                Eigensolver.solve
                    demand.Solver
                    engine
                    {
                        Operator = operator
                        Guess =
                            match known with
                            | Some vectors when vectors.Columns >= count -> vectors
                            | Some fewer -> Guess.extended problem.Box.Orbitals[k] k count fewer
                            | None -> Guess.orbitals engine problem.Box problem.Start k count
                        GuessProjections = None
                        Tolerances =
                            Array.init count (fun state ->
                                max 1e-5 (min (demand.Tolerance * slack state) (max demand.Tolerance 0.01)))
                        MaxIterations = MostIterations
                        Filled = 0
                    }
            let more, total = min (room problem k) (count + 2 + count / 6), applications + found.Applications
            if
                occupied > 0
                && more > count
                && Array.last found.Values - found.Values[min count occupied - 1] < demand.Headroom
            then
                attempt more (Some found.Vectors) total
            else
                found.Vectors, total
        attempt count previous 0
