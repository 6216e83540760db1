namespace Ks

open System.Threading

/// What the SCF asks of one evaluation of the Kohn-Sham map.
[<NoComparison; NoEquality>]
type internal Demand =
    {
        /// The SCF error, in hartree, that the evaluation's own error should stay well below.
        Error: float
        /// True when this evaluation may end the SCF, so that it must be done in full precision.
        IsDecisive: bool
        /// The error at which the SCF stops.
        Tolerance: float
        AllowsSingle: bool
        Eigensolver: Eigensolver
        Screening: ScreeningModel
        Cancellation: CancellationToken
    }

module internal Demand =
    /// An evaluation in full precision, with the usual methods.
    let precise (error: float) : Demand =
        {
            Error = error
            IsDecisive = true
            Tolerance = error
            AllowsSingle = true
            Eigensolver = Eigensolver.davidson
            Screening = ScreeningModel.Automatic
            Cancellation = CancellationToken.None
        }

/// What can be computed from the electrons of one step. Each part is computed when first asked for.
[<NoComparison; NoEquality>]
type internal Observables =
    {
        /// The kind of basis, as the subject of a refusal.
        Subject: string
        /// The named parts of the Kohn-Sham free energy.
        Energies: Lazy<(string * float) list>
        /// The kinetic part alone, for a local basis.
        Kinetic: Lazy<float>
        /// Empty if the basis has none.
        Forces: Lazy<Vec3[]>
        /// The mean force that was removed from those. The grid exerts it.
        Drift: Lazy<Vec3>
        /// (1/V) ∂E/∂ε
        Stress: Lazy<Mat3>
        /// The grid's shape and the total density on it, first index fastest.
        Density: Lazy<int[] * float[]>
        /// By spin and k-point, if the basis gives sparse ones.
        Hamiltonians: SparseMatrix list
        Overlaps: SparseMatrix list
        /// The group under which the electrons are invariant.
        Symmetry: SpaceGroup
        /// The atom and the angular momentum of each shell of atomic orbitals.
        Shells: Lazy<(int * int)[]>
        /// For a number of bands and some k-points: by spin and point, the energies in this potential and, if they are
        /// wanted, each band's weights on the shells.
        StatesAt: CancellationToken -> int -> bool -> Vec3[] -> (float[] * float[][])[][]
        /// An orbital on a grid, by spin, k-point and band.
        Orbital: int * int * int -> int[] * float[]
        /// What a run for other positions can start from, in a form that only this basis knows.
        Warm: obj option
        /// The orbitals as a checkpoint holds them.
        Kept: unit -> (string * Stored) list
        /// False if the SCF mixes orbitals, whose gauge differs from run to run, so that their changes do not carry over.
        MixesDensity: bool
        /// A ground state in plane waves, for its response.
        PlaneWaves: obj option
        /// The orbitals, for localization.
        Source: OrbitalSource
        /// Mulliken's charges, and the dipole moment of an isolated molecule.
        Charges: Lazy<float[] option>
        Dipole: Lazy<Vec3 option>
        /// Further results that only this basis has, and what needs a second look.
        Findings: (string * Value) list
        Warnings: string list
    }

module internal Observables =
    /// Nothing yet, for a basis to fill in; its name goes into the refusals of what it lacks.
    let lacking (basis: string) : Observables =
        {
            Subject = basis
            Energies = lazy []
            Kinetic = lazy 0.0
            Forces = lazy [||]
            Drift = lazy Vec3.Zero
            Stress = lazy (Input.reject "output.stress" $"{basis} has no stress." "Use plane waves.")
            Density = lazy ([| 0; 0; 0 |], [||])
            Hamiltonians = []
            Overlaps = []
            Symmetry = Symmetry.trivial 0
            Shells = lazy [||]
            StatesAt =
                fun _ _ _ _ -> Input.reject "basis.kind" $"{basis} has no bands at other k-points." "Use plane waves."
            Orbital = fun _ -> Input.reject "basis.kind" $"{basis} keeps no orbitals." "Use plane waves."
            Warm = None
            Kept = fun () -> []
            MixesDensity = true
            PlaneWaves = None
            Source = OrbitalSource.Missing
            Charges = lazy None
            Dipole = lazy None
            Findings = []
            Warnings = []
        }

/// One application of the Kohn-Sham map: density → potential → orbitals → density.
[<NoComparison; NoEquality>]
type internal Evaluation =
    {
        Output: float[]
        /// The free energy of Harris and Foulkes, which needs only the input density.
        Energy: float
        /// The error of what the map holds fixed for now, such as its exchange operator.
        Lag: float
        /// True if that has changed since the last step, so that the two steps' difference says nothing of the Jacobian.
        IsShifted: bool
        Bands: Filling
        Magnetization: float
        /// An approximate inverse of the dielectric operator, to apply to a residual.
        Precondition: float[] -> float[]
        /// HPS - SPH with the Hamiltonian of the output density, unless the basis is still changing.
        Commutator: Lazy<float[] option>
        Observables: Observables
        /// How many orbitals the Hamiltonian was applied to.
        Applications: int
        /// False if the eigensolver gave up before it met the demand.
        IsSolved: bool
        Seconds: (string * float) list
        /// The same map, warm-started from this evaluation.
        Successor: KohnShamMap
    }

and [<NoComparison; NoEquality>] internal KohnShamMap = KohnShamMap of (Demand -> float[] -> Evaluation)

/// How a basis takes up electrons that were saved with other settings.
[<NoComparison; NoEquality>]
type internal Portable =
    {
        /// The three Miller indices of each complex number in a component of the density.
        Frequencies: Lazy<int[]>
        /// The map that starts from the saved orbitals, if they suit. It is told whether settings and positions are the same.
        Adopt: bool -> Shelf -> KohnShamMap option
    }

/// Something that only some ground states give. A job that needs one is refused before its SCF.
[<RequireQualifiedAccess>]
type internal Feature =
    | Forces
    | Stress
    /// The density on a grid.
    | Density
    /// Single orbitals on a grid.
    | Orbitals
    /// States to localize.
    | Localization
    /// A sparse Hamiltonian with no overlap.
    | Orthonormal

/// A model in a basis, ready for the SCF. It can be run any number of times, also at once.
[<NoComparison; ReferenceEquality>]
type Discretization =
    internal
        {
            Problem: Problem
            /// The cell of the calculation, which for a molecule is a box around it.
            Box: Cell
            KPoints: KPoint[]
            /// A density as the vector of numbers that the SCF mixes.
            Guess: Lazy<float[]>
            Map: KohnShamMap
            /// The inner product whose square norm of a residual is the SCF error: its Hartree energy.
            Inner: float[] -> float[] -> float
            /// Runs a computation with the kernels, threads and scratch memory of this discretization.
            Engines: Engines
            Features: Feature list
            Choices: Setting list
            /// Sizes that follow from the settings, for reports.
            Facts: (string * Value) list
            SetupSeconds: float
            Portable: Portable option
            Variants: Variants
            /// The same model and settings for other positions of the atoms, given what the last runs found, newest first, with
            /// the weights that extrapolate from them.
            Moved: (float * Observables) list -> Structure -> Discretization
        }

/// The same model with one of Ks's picks taken back, where that pick was made.
and [<NoComparison; NoEquality>] internal Variants =
    {
        /// On a finer k-point mesh, if this one was picked in the hope of a gap.
        ForMetal: Lazy<Discretization> option
        /// In the skewed cell that was given, for methods that work in its axes.
        Unreduced: Lazy<Discretization> option
        /// With the picks of `Accuracy.legacy`, for a checkpoint that was made with them.
        Legacy: Lazy<Discretization> option
        /// In another spin state, for an isolated system: the model as it was given, and its discretization in a state.
        OpenShell: (Model * (SpinState -> Discretization)) option
    }

module internal Variants =
    let none: Variants = { ForMetal = None; Unreduced = None; Legacy = None; OpenShell = None }

    /// The discretization at the asked accuracy. If there is none, it knows its legacy form.
    let withLegacy (asked: Accuracy option) (atAccuracy: Accuracy option -> Discretization) : Discretization =
        let made = atAccuracy asked
        if asked.IsSome then
            made
        else
            { made with
                Variants = { made.Variants with Legacy = Some(lazy (atAccuracy (Some Accuracy.legacy))) }
            }
