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
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Key

    member internal this.UsesGradient: bool = this.Rung > 0
    member internal this.UsesTau: bool = this.Rung > 1

    override this.ToString() : string = this.Key

/// The functionals.
[<RequireQualifiedAccess>]
module Xc =
    let private withSlater (name: string) (correlation: Lda.Gas -> Dual) : Xc =
        {
            Key = name
            Rung = 0
            Parts = [| Semilocal.slater; Semilocal.local correlation |]
        }

    let private pbeForm (name: string) (mu: float) (beta: float) : Xc =
        {
            Key = name
            Rung = 1
            Parts = [| Semilocal.pbeExchange mu; Semilocal.pbeCorrelation beta |]
        }

    /// The local density approximation with the correlation of Perdew and Zunger, Phys. Rev. B 23, 5048.
    let lda: Xc = withSlater "lda" Lda.perdewZunger

    /// The local density approximation with the correlation of Perdew and Wang, Phys. Rev. B 45, 13244.
    let pw92: Xc = withSlater "pw92" Lda.perdewWang

    /// The local density approximation with the correlation of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200.
    let vwn: Xc = withSlater "vwn" Lda.voskoWilkNusair

    /// The local density approximation in Teter's Padé form, Phys. Rev. B 54, 1703.
    let teter: Xc = { Key = "teter"; Rung = 0; Parts = [| Semilocal.local Lda.teter |] }

    /// Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865.
    let pbe: Xc = pbeForm "pbe" (0.06672455060314922 * Math.PI * Math.PI / 3.0) 0.06672455060314922

    /// PBE revised for solids: Perdew et al., Phys. Rev. Lett. 100, 136406.
    let pbesol: Xc = pbeForm "pbesol" (10.0 / 81.0) 0.046

    /// Becke's exchange, Phys. Rev. A 38, 3098, with the correlation of Lee, Yang and Parr, Phys. Rev. B 37, 785.
    let blyp: Xc =
        {
            Key = "blyp"
            Rung = 1
            Parts = [| Semilocal.beckeExchange; Semilocal.lypCorrelation |]
        }

    /// The meta-GGA of Furness, Kaplan, Ning, Perdew and Sun, J. Phys. Chem. Lett. 11, 8208.
    let r2scan: Xc = { Key = "r2scan"; Rung = 2; Parts = [| R2Scan.exchange; R2Scan.correlation |] }

    let internal all: Xc list = [ lda; pw92; vwn; teter; pbe; pbesol; blyp; r2scan ]

    /// The functional with this name, in any letter case; "pz" is another name for "lda". Names of libxc are joined by
    /// a plus, as in "gga_x_rpbe+gga_c_pbe".
    let ofName (name: string) : Xc =
        let words = name.ToLowerInvariant().Split([| '+'; ' '; ',' |], StringSplitOptions.RemoveEmptyEntries)
        let names = words |> Array.map (fun word -> if word.StartsWith "xc_" then word.Substring 3 else word)
        if Array.exists Libxc.isName names then
            let rungs, parts = Array.unzip (Array.map Libxc.part names)
            { Key = String.Join('+', names); Rung = Array.max rungs; Parts = parts }
        else
            Input.choose "model.xc" "functional" ([ for xc in all -> xc.Key, xc ] @ [ "pz", lda ]) name
