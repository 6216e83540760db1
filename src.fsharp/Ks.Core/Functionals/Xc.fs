namespace Ks

open System

/// An exchange-correlation functional.
[<NoComparison; ReferenceEquality>]
type Xc =
    internal
        {
            Key: string
            UsesGradient: bool
            Parts: Semilocal.Part[]
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Key

    override this.ToString() : string = this.Key

/// The functionals.
[<RequireQualifiedAccess>]
module Xc =
    let private withSlater (name: string) (correlation: Lda.Gas -> Dual) : Xc =
        {
            Key = name
            UsesGradient = false
            Parts = [| Semilocal.slater; Semilocal.local correlation |]
        }

    let private pbeForm (name: string) (mu: float) (beta: float) : Xc =
        {
            Key = name
            UsesGradient = true
            Parts = [| Semilocal.pbeExchange mu; Semilocal.pbeCorrelation beta |]
        }

    /// The local density approximation with the correlation of Perdew and Zunger, Phys. Rev. B 23, 5048.
    let lda: Xc = withSlater "lda" Lda.perdewZunger

    /// The local density approximation with the correlation of Perdew and Wang, Phys. Rev. B 45, 13244.
    let pw92: Xc = withSlater "pw92" Lda.perdewWang

    /// The local density approximation with the correlation of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200.
    let vwn: Xc = withSlater "vwn" Lda.voskoWilkNusair

    /// The local density approximation in Teter's Padé form, Phys. Rev. B 54, 1703.
    let teter: Xc = { Key = "teter"; UsesGradient = false; Parts = [| Semilocal.local Lda.teter |] }

    /// Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865.
    let pbe: Xc = pbeForm "pbe" (0.06672455060314922 * Math.PI * Math.PI / 3.0) 0.06672455060314922

    /// PBE revised for solids: Perdew et al., Phys. Rev. Lett. 100, 136406.
    let pbesol: Xc = pbeForm "pbesol" (10.0 / 81.0) 0.046

    /// Becke's exchange, Phys. Rev. A 38, 3098, with the correlation of Lee, Yang and Parr, Phys. Rev. B 37, 785.
    let blyp: Xc =
        {
            Key = "blyp"
            UsesGradient = true
            Parts = [| Semilocal.beckeExchange; Semilocal.lypCorrelation |]
        }

    let internal all: Xc list = [ lda; pw92; vwn; teter; pbe; pbesol; blyp ]

    /// The functional with this name, in any letter case; "pz" is another name for "lda".
    let ofName (name: string) : Xc =
        Input.choose "model.xc" "functional" ([ for xc in all -> xc.Key, xc ] @ [ "pz", lda ]) name
