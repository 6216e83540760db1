namespace Ks

/// How a basis is to divide a residual by the dielectric function.
[<RequireQualifiedAccess>]
type internal ScreeningModel =
    | Identity
    /// A factor for each |G|².
    | Uniform of Named<float -> float>
    | Elliptic
    | Ldos
    /// The local density of states, and a dielectric constant for the electrons that it leaves out.
    | Automatic
