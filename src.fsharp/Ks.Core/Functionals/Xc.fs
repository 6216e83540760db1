namespace Ks

open System

/// An exchange-correlation functional.
[<NoComparison; ReferenceEquality>]
type Xc =
    internal
        {
            Key: string
            /// 0 for an LDA, 1 for a GGA and 2 for a meta-GGA.
            Rung: int
            Parts: Semilocal.Part[]
            /// The share of exact exchange, and the ω of its interaction erfc(ωr)/r.
            ExactShare: float
            Screening: float
            /// A further share of the interaction 1/r, beside a screened one.
            FullShare: float
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Key

    member internal this.UsesGradient: bool = this.Rung > 0
    member internal this.IsHybrid: bool = this.ExactShare <> 0.0
    member internal this.UsesTau: bool = this.Rung > 1

    override this.ToString() : string = this.Key

/// The functionals.
[<RequireQualifiedAccess>]
module Xc =
    let internal semilocal (name: string) (rung: int) (parts: Semilocal.Part[]) : Xc =
        {
            Key = name
            Rung = rung
            Parts = parts
            ExactShare = 0.0
            Screening = 0.0
            FullShare = 0.0
        }

    let private withSlater (name: string) (correlation: Lda.Gas -> Dual) : Xc =
        semilocal name 0 [| Semilocal.slater; Semilocal.local correlation |]

    /// The gradient coefficients μ and β.
    let private forMolecules: float * float = 0.06672455060314922 * Math.PI * Math.PI / 3.0, 0.06672455060314922

    let private forSolids: float * float = 10.0 / 81.0, 0.046

    let private pbeForm (name: string) (mu: float, beta: float) : Xc =
        semilocal name 1 [| Semilocal.pbeExchange mu; Semilocal.pbeCorrelation beta |]

    /// The local density approximation with the correlation of Perdew and Zunger, Phys. Rev. B 23, 5048.
    let lda: Xc = withSlater "lda" Lda.perdewZunger

    /// The local density approximation with the correlation of Perdew and Wang, Phys. Rev. B 45, 13244.
    let pw92: Xc = withSlater "pw92" Lda.perdewWang

    /// The local density approximation with the correlation of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200.
    let vwn: Xc = withSlater "vwn" Lda.voskoWilkNusair

    /// The local density approximation in Teter's Padé form, Phys. Rev. B 54, 1703.
    let teter: Xc = semilocal "teter" 0 [| Semilocal.local Lda.teter |]

    /// Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865.
    let pbe: Xc = pbeForm "pbe" forMolecules

    /// PBE revised for solids: Perdew et al., Phys. Rev. Lett. 100, 136406.
    let pbesol: Xc = pbeForm "pbesol" forSolids

    /// Becke's exchange, Phys. Rev. A 38, 3098, with the correlation of Lee, Yang and Parr, Phys. Rev. B 37, 785.
    let blyp: Xc = semilocal "blyp" 1 [| Semilocal.beckeExchange; Semilocal.lypCorrelation |]

    /// The meta-GGA of Furness, Kaplan, Ning, Perdew and Sun, J. Phys. Chem. Lett. 11, 8208.
    let r2scan: Xc = semilocal "r2scan" 2 [| R2Scan.exchange; R2Scan.correlation |]

    /// Hartree-Fock: exact exchange and no correlation.
    let hartreeFock: Xc = { semilocal "hf" 0 [||] with ExactShare = 1.0 }

    /// PBE with a share of exact exchange. With a screening ω in 1/bohr, that share is of the interaction erfc(ωr)/r alone.
    let pbeHybrid (share: float) (screening: float) : Xc =
        if not (share > 0.0 && share <= 1.0) then
            Input.reject
                Keys.Exchange.fraction
                $"The share of exact exchange is {share}."
                "Give one above 0 and at most 1."
        if not (screening >= 0.0 && screening < 100.0) then
            Input.reject Keys.Exchange.screening $"The screening is {screening}." "Give 0, or a positive ω in 1/bohr."
        let parts =
            if screening > 0.0 then
                Array.append pbe.Parts [| Semilocal.scaled -share (ShortRange.exchange screening) |]
            else
                [| Semilocal.scaled (1.0 - share) pbe.Parts[0]; pbe.Parts[1] |]
        { semilocal (if screening > 0.0 then "hse06" else "pbe0") 1 parts with
            ExactShare = share
            Screening = screening
        }

    /// Its form, if a functional is PBE, PBEsol or one of those hybrids.
    let internal pbeCoefficients (xc: Xc) : UnpolarizedPbe.Form option =
        let isHybrid = xc.IsHybrid && xc.Parts.Length > 1 && obj.ReferenceEquals(xc.Parts[1], pbe.Parts[1])
        [ pbe, forMolecules; pbesol, forSolids ]
        |> List.tryFind (fun (known, _) -> isHybrid || obj.ReferenceEquals(known.Parts, xc.Parts))
        |> Option.map (fun (_, (mu, beta)) ->
            {
                Mu = mu
                Beta = beta
                Share = (if isHybrid then xc.ExactShare else 0.0)
                Omega = (if isHybrid then xc.Screening else 0.0)
            })

    /// A quarter, unscreened (Adamo and Barone, J. Chem. Phys. 110, 6158).
    let pbe0: Xc = pbeHybrid 0.25 0.0

    /// A quarter with ω = 0.11 (Krukau, Vydrov, Izmaylov and Scuseria, J. Chem. Phys. 125, 224106).
    let hse06: Xc = pbeHybrid 0.25 0.11

    let private threeParameter (name: string) (uniform: Lda.Gas -> Dual) : Xc =
        let parts =
            [|
                0.08, Semilocal.slater
                0.72, Semilocal.beckeExchange
                0.19, Semilocal.local uniform
                0.81, Semilocal.lypCorrelation
            |]
        { semilocal name 1 (parts |> Array.map (fun (factor, part) -> Semilocal.scaled factor part)) with
            ExactShare = 0.2
        }

    /// Stephens, Devlin, Chabalowski and Frisch, J. Phys. Chem. 98, 11623.
    let b3lyp: Xc = threeParameter "b3lyp" Lda.voskoRandomPhase

    /// Neither exchange nor correlation: Hartree's theory.
    let none: Xc = semilocal "none" 0 [||]

    let private ofFunction (rung: int) (name: string) (energy: XcPoint -> Dual) : Xc =
        semilocal name rung [| XcPoint.differentiate (UserCode(Keys.Model.xc, "functional", name)) rung energy |]

    /// Your own functional of the spin densities, from its energy per volume. Potentials, forces and stress follow from that. The
    /// function is called from several threads at once.
    let ofLda (name: string) (energy: XcPoint -> Dual) : Xc = ofFunction 0 name energy

    /// The same with their gradients.
    let ofGga (name: string) (energy: XcPoint -> Dual) : Xc = ofFunction 1 name energy

    /// The same with their gradients and kinetic energy densities.
    let ofMetaGga (name: string) (energy: XcPoint -> Dual) : Xc = ofFunction 2 name energy

    /// With exact exchange of the interaction (full + screened · erfc ωr)/r.
    let private withShares (full: float, screened: float, omega: float) (xc: Xc) : Xc =
        if screened = 0.0 then
            { xc with ExactShare = full }
        else
            { xc with ExactShare = screened; Screening = omega; FullShare = full }

    /// A weighted sum of functionals. With `hartreeFock` among them it is a hybrid.
    let sum (name: string) (terms: (float * Xc) seq) : Xc =
        let code, listed = UserCode(Keys.Model.xc, "functional", name), List.ofSeq terms
        code.RequireFinite("weights", [| for weight, _ in listed -> weight |])
        let total (share: Xc -> float) = listed |> List.sumBy (fun (weight, xc) -> weight * share xc)
        let screened = total (fun xc -> if xc.Screening > 0.0 then xc.ExactShare else 0.0)
        let full = total (fun xc -> if xc.Screening > 0.0 then xc.FullShare else xc.ExactShare)
        for share in [ full; full + screened ] do
            if share < -1e-12 then
                code.Reject($"has a share of {share} of exact exchange.", "Give a positive one, or none.")
        let screening =
            match
                listed |> List.map (snd >> _.Screening) |> List.filter (fun omega -> omega > 0.0) |> List.distinct
            with
            | [] -> 0.0
            | [ only ] -> only
            | _ -> code.Reject("adds hybrids whose exact exchange is screened differently.", "Use one screening.")
        let parts =
            [|
                for weight, xc in listed do
                    for part in xc.Parts -> Semilocal.scaled weight part
            |]
        semilocal name (List.fold (fun rung (_, xc: Xc) -> max rung xc.Rung) 0 listed) parts
        |> withShares (full, screened, screening)

    let internal all: Xc list = [ lda; pw92; vwn; teter; pbe; pbesol; blyp; r2scan ]

    /// "b3lyp5" has the usual correlation of Vosko, Wilk and Nusair, as in pw.x.
    let internal hybrids: Xc list = [ hartreeFock; pbe0; hse06; b3lyp; threeParameter "b3lyp5" Lda.voskoWilkNusair ]

    /// The functional with this name, in any letter case; "pz" is another name for "lda". Names of libxc are joined by
    /// a plus, as in "gga_x_rpbe+gga_c_pbe".
    let ofName (name: string) : Xc =
        let words = name.ToLowerInvariant().Split([| '+'; ' '; ',' |], StringSplitOptions.RemoveEmptyEntries)
        let names = words |> Array.map (fun word -> if word.StartsWith "xc_" then word.Substring 3 else word)
        if Array.exists Libxc.isName names then
            let one (word: string) =
                let rung, part, shares = Libxc.functional word
                1.0, semilocal word rung [| part |] |> withShares shares
            sum (String.Join('+', names)) (Array.map one names)
        else
            Input.choose
                Keys.Model.xc
                "functional"
                ([ for xc in all @ hybrids -> xc.Key, xc ] @ [ "pz", lda; "none", none ])
                name
