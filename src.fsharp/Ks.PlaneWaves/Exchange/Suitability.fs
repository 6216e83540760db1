namespace Ks

/// The bases that exact exchange is computed in.
[<RequireQualifiedAccess>]
type internal Functions =
    | PlaneWaves
    | Gaussians
    | AllElectron
    | Numerical
    | Optimized

/// What decides which strategies can serve a job.
type internal Situation =
    {
        Expanded: Functions
        IsMolecule: bool
        IsGammaOnly: bool
        /// Whether the k-points are a mesh that contains Γ.
        IsCentred: bool
    }

/// Which strategy of exact exchange serves which basis and boundary.
module internal Suitability =
    /// The names of the strategies, the usual one first.
    let serving (situation: Situation) : string list =
        let where (holds: bool) (names: string list) = if holds then names else []
        let atGamma, centred = where situation.IsGammaOnly, where situation.IsCentred
        match situation.Expanded, situation.IsMolecule with
        | Functions.PlaneWaves, _ -> [ "ace"; "direct"; "isdf" ] @ atGamma [ "scdm" ]
        | Functions.Optimized, _ -> [ "cri"; "spherical-waves" ]
        | Functions.Numerical, true -> [ "cri"; "lri"; "lri-k"; "spherical-waves"; "ace"; "direct"; "rps" ]
        | Functions.Numerical, false -> [ "ace"; "direct" ] @ atGamma [ "rps" ] @ centred [ "lri"; "lri-k" ]
        | _, true -> [ "direct" ]
        | Functions.Gaussians, false ->
            [ "ace"; "direct" ] @ atGamma [ "rps"; "multigrid" ] @ centred [ "range-separated" ]
        | Functions.AllElectron, false -> [ "range-separated" ]

    let private need (kind: ExchangeKind) : string =
        match kind with
        | ExchangeKind.Scdm -> "plane waves at Γ alone"
        | ExchangeKind.Isdf _ -> "plane waves"
        | ExchangeKind.Pseudospectral _ -> "atomic orbitals with pseudopotentials in a cell, at Γ alone"
        | ExchangeKind.Multigrid _ -> "a crystal in Gaussians with pseudopotentials, at Γ alone"
        | ExchangeKind.RangeSeparated _ -> "a crystal in Gaussians, on a k-mesh that contains Γ"
        | ExchangeKind.PairFit _ -> "numerical orbitals, on a k-mesh that contains Γ"
        | ExchangeKind.Contraction _
        | ExchangeKind.SphericalWaves _ -> "a molecule without a cell, in numerical orbitals or optimized ones"
        | _ -> "plane waves, or atomic orbitals with pseudopotentials in a cell"

    /// A local basis has one interaction.
    let requireOneRange (xc: Xc) : unit =
        if xc.FullShare <> 0.0 then
            Input.reject
                Keys.Model.xc
                $"{xc.Name} has exact exchange at two ranges, which only plane waves take."
                $"Set {Keys.Basis.kind} to planewave, or use a global or a screened hybrid."

    /// The strategy that was asked for, or else the usual one with the reason.
    let choose (situation: Situation) (kind: ExchangeKind) : ExchangeKind * string option =
        let names = serving situation
        if kind.IsAutomatic then
            [
                ExchangeKind.Ace
                ExchangeKind.Direct
                ExchangeKind.Contraction infinity
                ExchangeKind.RangeSeparated None
            ]
            |> List.find (fun usual -> usual.Name = names.Head),
            Some "exact in this basis"
        elif List.contains kind.Name names then
            kind, None
        else
            Input.reject
                Keys.Exchange.kind
                $"Exchange by {kind.Name} needs {need kind}."
                $"""This job can use {String.concat ", " names}."""
