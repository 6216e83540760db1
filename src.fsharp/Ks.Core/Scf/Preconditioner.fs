namespace Ks

open Ks.Numerics

/// A model of how the electrons screen a charge. The SCF divides each residual by it.
type Preconditioner =
    internal
        {
            /// What the basis does.
            Screening: ScreeningModel
            /// What a user's function does in its place.
            OnDensity: Named<KohnShamState -> float[,,] -> float[,,]> option
        }

/// The preconditioners.
[<RequireQualifiedAccess>]
module Preconditioner =
    let private ofModel (model: ScreeningModel) : Preconditioner = { Screening = model; OnDensity = None }

    let private codeOf (name: string) : UserCode = UserCode(Keys.Scf.preconditioner, "preconditioner", name)

    let private uniform (name: string) (parameters: float list) (factor: float -> float) : Preconditioner =
        let code = codeOf name
        // No residual changes the number of electrons.
        let guarded (square: float) =
            let value = if square = 0.0 then 0.0 else code.Call(fun () -> factor square)
            if not (System.Double.IsFinite value) then
                code.Reject($"gave {value} at |G|² = %.4g{square}.", "Return finite numbers.")
            value
        ofModel (ScreeningModel.Uniform { Name = name; Parameters = parameters; Function = guarded })

    /// Your own model of a uniform medium: the factor 1/ε on each frequency of the density's residual, from |G|² > 0 in 1/bohr².
    let ofFactor (name: string) (factor: float -> float) : Preconditioner = uniform name [] factor

    /// Your own model of any medium: from a step's state and the residual of its total density on the grid, the screened residual. Ks keeps
    /// its charge and its symmetry.
    let create (name: string) (screen: KohnShamState -> float[,,] -> float[,,]) : Preconditioner =
        codeOf name |> ignore
        {
            Screening = ScreeningModel.Identity
            OnDensity = Some { Name = name; Parameters = []; Function = screen }
        }

    /// Leaves residuals as they are.
    let none: Preconditioner = ofModel ScreeningModel.Identity

    /// G²/(G² + q²) for a uniform metal, with q in 1/bohr (Kerker, Phys. Rev. B 23, 3082).
    let kerker (wavenumber: float) : Preconditioner =
        Input.requirePositive Keys.Scf.preconditioner "screening wavenumber" wavenumber
        uniform "kerker" [ wavenumber ] (fun square -> square / (square + wavenumber * wavenumber))

    /// Solves -∇·(a∇u) + 4πb u = 4π·residual (Lin and Yang, SIAM J. Sci. Comput. 35, S277), with a and b from the density.
    let elliptic: Preconditioner = ofModel ScreeningModel.Elliptic

    /// Screens by the local density of states at the Fermi level (Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503).
    let ldos: Preconditioner = ofModel ScreeningModel.Ldos

    /// The local density of states for metallic parts, and the elliptic model's dielectric constant for insulating ones.
    let automatic: Preconditioner = ofModel ScreeningModel.Automatic

    let internal names: (string * Preconditioner) list =
        [ "auto", automatic; "none", none; "kerker", kerker 0.8; "elliptic", elliptic; "ldos", ldos ]

    let internal nameOf (preconditioner: Preconditioner) : string =
        match preconditioner.OnDensity, preconditioner.Screening with
        | Some { Name = name }, _
        | None, ScreeningModel.Uniform { Name = name } -> name
        | _ -> fst (List.find (snd >> (=) preconditioner) names)

    /// Refuses a user's preconditioner that a basis would pass over.
    let internal check (preconditioner: Preconditioner) (basis: Discretization) : unit =
        let isPassedOver =
            match preconditioner.OnDensity, preconditioner.Screening with
            | Some _, _ -> basis.MixedDensity.IsNone
            | None, ScreeningModel.Uniform factor ->
                factor.Parameters.IsEmpty && basis.MixedDensity |> Option.forall _.Waves.IsNone
            | _ -> false
        if isPassedOver then
            (codeOf (nameOf preconditioner))
                .Reject("needs a density on a periodic grid, and this SCF mixes none.", "Write a mixer instead.")

    /// An evaluation whose residuals a user's function screens, if there is one.
    let internal apply
        (preconditioner: Preconditioner)
        (basis: Discretization)
        (input: float[])
        (found: Evaluation)
        : Evaluation =
        match preconditioner.OnDensity, basis.MixedDensity with
        | Some screen, Some layout ->
            let code, state = codeOf screen.Name, KohnShamState(basis, input, found)
            let precondition (residual: float[]) =
                let given = (layout.ValuesOf residual)[0]
                let screened =
                    code.Call(fun () -> screen.Function state (Interchange.toGrid layout.Shape given))
                    |> Interchange.ofUserGrid code "residual" layout.Shape
                let lost = Array.average given - Array.average screened
                layout.Symmetrized(layout.WithValues [| Array.map ((+) lost) screened |] residual)
            { found with Precondition = precondition }
        | _ -> found
