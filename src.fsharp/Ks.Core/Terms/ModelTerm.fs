namespace Ks

/// The atoms that share a label.
[<NoComparison; NoEquality>]
type internal Species = { Name: string; Pseudo: Pseudopotential; Members: int[] }

/// A potential that rises evenly across a cell, and drops back in its vacuum.
type internal Sawtooth =
    {
        /// The cell vector along which it rises, from 0.
        Axis: int
        /// The reduced coordinate at which the drop starts, and the share of the cell that it takes.
        Start: float
        Width: float
        /// The applied field along the planes' normal, in hartree per bohr and elementary charge.
        Field: float
        CancelsDipole: bool
    }

/// The atomic orbitals of one n and l on one atom. Their occupation matrices go by spin channel, each by rows and for one spin.
[<NoComparison; NoEquality>]
type internal OccupiedShell =
    {
        OnAtom: int
        Momentum: int
        /// Which of the pseudo-atom's orbitals with this l it is, from 0.
        Rank: int
        StartingMatrices: float[][]
        /// The energy of one spin's matrix, and its derivative by that.
        Functional: float[] -> float * float[]
        /// The size of the second derivative, which weighs a residual in the SCF's error.
        Curvature: float
    }

/// A function of occupation matrices on atoms.
[<NoComparison; NoEquality>]
type internal OccupationTerm =
    {
        OccupiedShells: OccupiedShell[]
        /// Whether the orbitals of all atoms are first made orthonormal, by Löwdin's method.
        IsOrthogonalized: bool
        /// From the matrices by shell: what the result shows, and what needs a second look.
        Describe: float[][][] -> Finding list * string list
    }

/// What a term depends on. A basis takes or refuses a term by its kind.
[<RequireQualifiedAccess; NoComparison; NoEquality>]
type internal TermKind =
    | Kinetic
    | Nonlocal
    | Local
    | Hartree
    | ExchangeCorrelation
    | IonIon
    | ExactExchange
    /// From a number of threads and a structure: the energy, the forces and ∂E/∂ε. Every basis takes it.
    | OfGeometry of (int -> Structure -> float * Vec3[] * Lazy<Mat3>)
    /// From a Cartesian position and the density there: the energy per volume, and its derivative by the density.
    | OfDensity of (Vec3 -> float -> float * float)
    /// From each spin's density on a grid, first index fastest: the energy and each spin's potential.
    | OfSpinDensities of (FourierGrid -> float[][] -> float * float[][])
    /// From the plane waves of a k-point and a spin: a Hermitian operator on complex coefficients.
    | OfOrbitals of (FourierGrid -> int -> Numerics.Block<float> -> Numerics.Block<float>)
    /// The energy of a slab's dipole.
    | OfDipole of Sawtooth
    | OfOccupations of OccupationTerm

    /// Whether it acts on the electrons, and is not one of Kohn and Sham's.
    member this.IsAddedForElectrons: bool =
        this.IsOfDensity
        || this.IsOfSpinDensities
        || this.IsOfOrbitals
        || this.IsOfDipole
        || this.IsOfOccupations

/// A term of a model's energy, with everything decided but the basis.
[<NoComparison; NoEquality>]
type internal ModelTerm =
    {
        /// Of its part of the energy.
        Title: string
        /// What an error about it points to.
        Cause: Subject
        TermKind: TermKind
        /// False if it pins the atoms to space. It then has neither symmetry nor a vanishing total force.
        IsTranslationInvariant: bool
        /// Whether it is invariant under an operation of the structure.
        Obeys: SymmetryOperation -> bool
        HasStress: bool
        /// Whether perturbation theory knows how it responds. That of a geometry follows from its forces.
        HasResponse: bool
        /// True for a user's term, which no key describes.
        IsOwn: bool
        Echo: Setting list
        Remarks: string list
    }

module internal ModelTerm =
    /// A term with every symmetry, and with a stress.
    let create (title: string) (cause: Subject) (kind: TermKind) : ModelTerm =
        {
            Title = title
            Cause = cause
            TermKind = kind
            IsTranslationInvariant = true
            Obeys = fun _ -> true
            HasStress = true
            HasResponse = not (kind.IsAddedForElectrons || kind.IsExactExchange)
            IsOwn = false
            Echo = []
            Remarks = []
        }

    /// Terms are found by their titles, so a user's gets a number where that is taken. Users' terms that mix nothing may share one.
    let distinct (terms: ModelTerm list) : ModelTerm list =
        let builtIn =
            [ "entropy" ]
            @ [
                for term in terms do
                    if not term.IsOwn then
                        term.Title
            ]
        let rename (taken: string list) (term: ModelTerm) =
            let title =
                if term.IsOwn then
                    Seq.initInfinite (fun i -> if i = 0 then term.Title else $"{term.Title} {i + 1}")
                    |> Seq.find (fun name -> not (List.contains name taken))
                else
                    term.Title
            { term with Title = title }, (if term.TermKind.IsOfOccupations then title :: taken else taken)
        fst (List.mapFold rename builtIn terms)

    /// ∂E/∂ε by central differences, from the energy under a deformation 1 + ε. It errs by about 1e-10 of the energy.
    let virialByDifferences (energy: Mat3 -> float) : Mat3 =
        let step = 1e-5
        let slope (a: int) (b: int) =
            let strain =
                Mat3.init (fun i j -> (if (i, j) = (a, b) then 0.5 else 0.0) + (if (j, i) = (a, b) then 0.5 else 0.0))
            (energy (Mat3.diagonal 1.0 + step * strain) - energy (Mat3.diagonal 1.0 + -step * strain))
            / (2.0 * step)
        let lower = Array.init 3 (fun a -> Array.init (a + 1) (slope a))
        Mat3.init (fun i j -> lower[max i j][min i j])

    /// The terms of Kohn and Sham with a functional.
    let usual (xc: Xc) : ModelTerm list =
        [
            create "kinetic" Keys.Basis.kind TermKind.Kinetic
            create "nonlocal" Keys.Model.pseudo TermKind.Nonlocal
            create "local" Keys.Model.pseudo TermKind.Local
            create "hartree" Keys.Model.table TermKind.Hartree
            { create "xc" Keys.Model.xc TermKind.ExchangeCorrelation with
                HasResponse = not xc.UsesTau
            }
            create "ewald" Keys.Structure.table TermKind.IonIon
            if xc.IsHybrid then
                { create "exchange" Keys.Model.xc TermKind.ExactExchange with HasStress = false }
        ]
