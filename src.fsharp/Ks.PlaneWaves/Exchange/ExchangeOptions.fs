namespace Ks

[<RequireQualifiedAccess>]
type internal PointRule =
    | Qr
    | Cholesky
    | Means

/// A way to choose the interpolation points of density fitting.
type IsdfPoints = internal { Choice: PointRule }

/// The ways to choose interpolation points.
[<RequireQualifiedAccess>]
module IsdfPoints =
    /// Pivoted QR of a random sketch of the products.
    let qrcp: IsdfPoints = { Choice = PointRule.Qr }

    /// Pivoted Cholesky of their overlap.
    let cholesky: IsdfPoints = { Choice = PointRule.Cholesky }

    /// The centres of clusters of the density. It is the quickest for large cells.
    let kMeans: IsdfPoints = { Choice = PointRule.Means }

    let internal names: (string * IsdfPoints) list = [ "qrcp", qrcp; "cholesky", cholesky; "k-means", kMeans ]

[<RequireQualifiedAccess>]
type internal ExchangeKind =
    | Automatic
    | Direct
    | Ace
    | Scdm
    | Isdf of rank: float * IsdfPoints
    | Pseudospectral of points: float
    | Multigrid of coarse: float * fit: float
    | RangeSeparated of omega: float option
    | Contraction of range: float
    /// Without a threshold it is the form in k-space.
    | PairFit of highest: int * threshold: float option
    | SphericalWaves of degree: int * waves: int * reach: float

    member this.Name: string =
        match this with
        | Automatic -> "auto"
        | Direct -> "direct"
        | Ace -> "ace"
        | Scdm -> "scdm"
        | Isdf _ -> "isdf"
        | Pseudospectral _ -> "rps"
        | Multigrid _ -> "multigrid"
        | RangeSeparated _ -> "range-separated"
        | Contraction _ -> "cri"
        | PairFit(_, Some _) -> "lri"
        | PairFit(_, None) -> "lri-k"
        | SphericalWaves _ -> "spherical-waves"

/// How exact exchange is computed. Start from `Exchange.defaults`.
type ExchangeOptions =
    internal
        {
            Strategy: ExchangeKind
            AtZero: Divergence option
            /// True if no released job presumes the rule there.
            PicksRule: bool
            Extrapolates: bool
            QMesh: int[] option
            PairCutoff: float option
            ErrorPerAtom: float option
            Range: float option
            MixesOrbitals: bool
        }

/// The settings of exact exchange.
[<RequireQualifiedAccess>]
module Exchange =
    /// A strategy that suits the basis, on the whole k-mesh. It is exact at self-consistency, or in plane waves whose cutoff Ks picks
    /// within 1e-5 Ha per atom.
    let defaults: ExchangeOptions =
        {
            Strategy = ExchangeKind.Automatic
            AtZero = None
            PicksRule = false
            Extrapolates = false
            QMesh = None
            PairCutoff = None
            ErrorPerAtom = None
            Range = None
            MixesOrbitals = false
        }

    /// Every pair of occupied orbitals by FFT, compressed adaptively (Lin, J. Chem. Theory Comput. 12, 2242). In atomic
    /// orbitals that is occ-RI (Manzer et al., J. Chem. Phys. 143, 024113).
    let withAce (options: ExchangeOptions) : ExchangeOptions = { options with Strategy = ExchangeKind.Ace }

    /// The same from localized orbitals, which skips distant pairs and solves near ones in small boxes, within the accuracy. It needs
    /// plane waves at Γ alone (Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463).
    let withScdm (options: ExchangeOptions) : ExchangeOptions = { options with Strategy = ExchangeKind.Scdm }

    /// Applies the operator itself each time, without compression. It is slow, and serves as a check.
    let withDirect (options: ExchangeOptions) : ExchangeOptions = { options with Strategy = ExchangeKind.Direct }

    /// Fits the pairs at `rank` points per band (Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5420). On a k-mesh the cost
    /// grows little faster than its points.
    let withIsdf (rank: float) (points: IsdfPoints) (options: ExchangeOptions) : ExchangeOptions =
        if not (rank >= 1.0 && rank < 1e6) then
            Input.reject Keys.Exchange.rank $"The rank is {rank} points per band." "Give 1 or more; 6 to 20 is usual."
        { options with Strategy = ExchangeKind.Isdf(rank, points) }

    let private requireWithin (key: Key) (what: string) (low: float, high: float) (value: float) : unit =
        if not (value >= low && value <= high) then
            Input.reject key $"The {what} is {value}." $"Give {low} to {high}."

    /// Robust pseudospectral exchange with `rank` points per atomic orbital, at Γ (Sharma, White and Beylkin, J. Chem. Theory
    /// Comput. 18, 7306).
    let withPseudospectral (rank: float) (options: ExchangeOptions) : ExchangeOptions =
        requireWithin Keys.Exchange.rank "number of points per function" (1.0, 1000.0) rank
        { options with Strategy = ExchangeKind.Pseudospectral rank }

    /// Sharp Gaussians are fitted around their atoms to `threshold`. The others share a grid that ends where their
    /// transforms have fallen to `coarse`. It needs Γ alone (Smyser, White and Sharma, J. Phys. Chem. A 128, 7451).
    let withMultigrid (coarse: float, threshold: float) (options: ExchangeOptions) : ExchangeOptions =
        requireWithin Keys.Exchange.coarse "tail at the edge of the coarse grid" (1e-12, 0.5) coarse
        requireWithin Keys.Exchange.threshold "threshold" (1e-12, 0.5) threshold
        { options with Strategy = ExchangeKind.Multigrid(coarse, threshold) }

    /// Analytic integrals of Gaussians in a crystal, split at ω in 1/bohr, which only changes the cost and is picked if not
    /// given (Sun, J. Chem. Phys. 159, 024108).
    let withRangeSeparation (omega: float option) (options: ExchangeOptions) : ExchangeOptions =
        Option.iter (requireWithin Keys.Exchange.omega "ω of the split" (0.2, 10.0)) omega
        { options with Strategy = ExchangeKind.RangeSeparated omega }

    let private rangeOf (range: float<bohr> option) : float =
        range |> Option.iter (float >> Input.requirePositive Keys.Exchange.range "range of exchange")
        range |> Option.fold (fun _ -> float) infinity

    /// Contraction reduction integrals for a molecule (Truflandier, Miyazaki and Bowler, arXiv:1112.5989). Beyond a range,
    /// charges and dipoles replace the Poisson solves.
    let withContraction (range: float<bohr> option) (options: ExchangeOptions) : ExchangeOptions =
        { options with Strategy = ExchangeKind.Contraction(rangeOf range) }

    /// Fits each product of numerical orbitals on its two atoms, with auxiliary functions up to an angular momentum
    /// (Levchenko et al., Comput. Phys. Commun. 192, 60). Terms below the threshold are dropped; without one, all are summed in
    /// k-space.
    let withPairFit (degree: int) (threshold: float option) (options: ExchangeOptions) : ExchangeOptions =
        requireWithin Keys.Exchange.degree "highest angular momentum" (0.0, 8.0) (float degree)
        Option.iter (requireWithin Keys.Exchange.threshold "threshold" (0.0, 0.5)) threshold
        { options with Strategy = ExchangeKind.PairFit(degree, threshold) }

    /// The distance within which a pair fit keeps its matrices, where they are sparse: from 200 atoms, or with a solver that does not
    /// diagonalize.
    let withRange (range: float<bohr>) (options: ExchangeOptions) : ExchangeOptions =
        { options with Range = Some(rangeOf (Some range)) }

    /// Fits one side of each integral of a molecule by spherical waves on its two atoms: this many for each angular momentum
    /// up to the degree. Atoms beyond the range do not exchange (Dziedzic, Hill and Skylaris, J. Chem. Phys. 139, 214103).
    let withSphericalWaves
        (degree: int, waves: int)
        (range: float<bohr> option)
        (options: ExchangeOptions)
        : ExchangeOptions =
        requireWithin Keys.Exchange.degree "highest angular momentum" (0.0, 8.0) (float degree)
        requireWithin Keys.Exchange.waves "number of waves" (1.0, 30.0) (float waves)
        { options with Strategy = ExchangeKind.SphericalWaves(degree, waves, rangeOf range) }

    /// The rule at q + G = 0.
    let withDivergence (divergence: Divergence) (options: ExchangeOptions) : ExchangeOptions =
        { options with AtZero = Some divergence }

    /// A mesh of differences k - k′ that is coarser than the k-mesh, which it must divide.
    let withQMesh (n1: int, n2: int, n3: int) (options: ExchangeOptions) : ExchangeOptions =
        Input.requirePositive Keys.Exchange.qmesh "size of the q-mesh" (float (min n1 (min n2 n3)))
        { options with QMesh = Some [| n1; n2; n3 |] }

    /// The cutoff of the products of two orbitals. In plane waves they alias below four times that of the orbitals.
    let withCutoff (cutoff: float<hartree>) (options: ExchangeOptions) : ExchangeOptions =
        Input.requirePositive Keys.Exchange.cutoff "cutoff of exchange" (float cutoff)
        { options with PairCutoff = Some(float cutoff) }

    /// The error of the energy per atom that plane waves may make by a lower cutoff of the products.
    let withAccuracy (perAtom: float<hartree>) (options: ExchangeOptions) : ExchangeOptions =
        Input.requirePositive Keys.Exchange.accuracy "accuracy of exchange" (float perAtom)
        { options with ErrorPerAtom = Some(float perAtom) }

    /// Mixes the occupied orbitals in one loop, in place of nested loops over density and exchange. With
    /// `Mixer.commutatorDiis` that is projected commutator DIIS (Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458). It needs
    /// whole occupations.
    let withOrbitalMixing (options: ExchangeOptions) : ExchangeOptions = { options with MixesOrbitals = true }
