namespace Ks

/// How spin is stored.
[<RequireQualifiedAccess>]
type internal SpinLayout =
    | Unpolarized
    | Collinear
    /// One electron in each state, as some model problems have.
    | Spinless

    /// The separate eigenproblems at each k-point.
    member this.Channels: int = if this.IsCollinear then 2 else 1

    /// The fields in a density: ρ, or ρ and m_z.
    member this.Fields: int = if this.IsCollinear then 2 else 1

    /// The electrons in a full band.
    member this.Capacity: float = if this.IsUnpolarized then 2.0 else 1.0
