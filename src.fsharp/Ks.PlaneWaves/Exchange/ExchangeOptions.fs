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
    | Direct
    | Ace
    | Isdf of rank: float * IsdfPoints

/// How exact exchange is computed in plane waves. Start from `Exchange.defaults`.
type ExchangeOptions =
    internal
        {
            Strategy: ExchangeKind
            AtZero: Divergence option
            Extrapolates: bool
            QMesh: int[] option
            PairCutoff: float option
            MixesOrbitals: bool
        }

/// The settings of exact exchange in plane waves.
[<RequireQualifiedAccess>]
module Exchange =
    /// Every pair of orbitals, without aliasing, on the whole k-mesh, compressed adaptively (Lin, J. Chem. Theory Comput. 12,
    /// 2242). At self-consistency that is exact.
    let defaults: ExchangeOptions =
        {
            Strategy = ExchangeKind.Ace
            AtZero = None
            Extrapolates = false
            QMesh = None
            PairCutoff = None
            MixesOrbitals = false
        }

    /// Applies the operator itself each time, without compression. It is slow, and serves as a check.
    let withDirect (options: ExchangeOptions) : ExchangeOptions = { options with Strategy = ExchangeKind.Direct }

    /// Fits the pairs at `rank` points per band (Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5420). It needs Γ alone.
    let withIsdf (rank: float) (points: IsdfPoints) (options: ExchangeOptions) : ExchangeOptions =
        if not (rank >= 1.0 && rank < 1e6) then
            Input.reject "exchange.rank" $"The rank is {rank} points per band." "Give 1 or more; 6 to 20 is usual."
        { options with Strategy = ExchangeKind.Isdf(rank, points) }

    /// The rule at q + G = 0.
    let withDivergence (divergence: Divergence) (options: ExchangeOptions) : ExchangeOptions =
        { options with AtZero = Some divergence }

    /// A mesh of differences k - k′ that is coarser than the k-mesh, which it must divide.
    let withQMesh (n1: int, n2: int, n3: int) (options: ExchangeOptions) : ExchangeOptions =
        Input.requirePositive "exchange.qmesh" "size of the q-mesh" (float (min n1 (min n2 n3)))
        { options with QMesh = Some [| n1; n2; n3 |] }

    /// The cutoff of the products of two orbitals. Below four times that of the orbitals, they alias.
    let withCutoff (cutoff: float<hartree>) (options: ExchangeOptions) : ExchangeOptions =
        Input.requirePositive "exchange.cutoff" "cutoff of exchange" (float cutoff)
        { options with PairCutoff = Some(float cutoff) }

    /// Mixes the occupied orbitals in one loop, in place of nested loops over density and exchange. With
    /// `Mixer.commutatorDiis` that is projected commutator DIIS (Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458). It needs
    /// whole occupations.
    let withOrbitalMixing (options: ExchangeOptions) : ExchangeOptions = { options with MixesOrbitals = true }
