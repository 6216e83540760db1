namespace Ks

[<RequireQualifiedAccess>]
type internal ScreeningModel =
    | Identity
    | Kerker of wavenumber: float
    | Elliptic
    | Ldos
    /// The local density of states, and a dielectric constant for the electrons that it leaves out.
    | Automatic

/// A model of how the electrons screen a charge. The SCF divides each residual by it.
type Preconditioner = internal { Screening: ScreeningModel }

/// The preconditioners.
[<RequireQualifiedAccess>]
module Preconditioner =
    /// Leaves residuals as they are.
    let none: Preconditioner = { Screening = ScreeningModel.Identity }

    /// G²/(G² + q²) for a uniform metal, with q in 1/bohr (Kerker, Phys. Rev. B 23, 3082).
    let kerker (wavenumber: float) : Preconditioner =
        Input.requirePositive Keys.Scf.preconditioner "screening wavenumber" wavenumber
        { Screening = ScreeningModel.Kerker wavenumber }

    /// Solves -∇·(a∇u) + 4πb u = 4π·residual (Lin and Yang, SIAM J. Sci. Comput. 35, S277), with a and b from the density.
    let elliptic: Preconditioner = { Screening = ScreeningModel.Elliptic }

    /// Screens by the local density of states at the Fermi level (Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503).
    let ldos: Preconditioner = { Screening = ScreeningModel.Ldos }

    /// The local density of states for metallic parts, and the elliptic model's dielectric constant for insulating ones.
    let automatic: Preconditioner = { Screening = ScreeningModel.Automatic }

    let internal names: (string * Preconditioner) list =
        [ "auto", automatic; "none", none; "kerker", kerker 0.8; "elliptic", elliptic; "ldos", ldos ]

    let internal nameOf (preconditioner: Preconditioner) : string =
        names |> List.tryFind (snd >> (=) preconditioner) |> Option.fold (fun _ -> fst) "kerker"
