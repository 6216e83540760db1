namespace Ks

open System
open MathNet.Numerics

[<RequireQualifiedAccess>]
type internal SmearingKind =
    | Step
    | FermiDirac
    | Gaussian
    | MethfesselPaxton
    | Cold

/// How states near the Fermi level are filled.
type Smearing = internal { Kind: SmearingKind; Width: float }

/// The smearings. A width is an energy; for Fermi-Dirac it is k_B T.
[<RequireQualifiedAccess>]
module Smearing =
    /// Zero temperature, for insulators: the lowest bands are full at every k-point.
    let none: Smearing = { Kind = SmearingKind.Step; Width = 0.0 }

    let internal create (kind: SmearingKind) (width: float) : Smearing =
        if not (width >= 0.0 && Double.IsFinite width) then
            Input.reject Keys.Occupation.temperature $"The temperature is {width} Ha." "Give zero or a positive value."
        if width = 0.0 || kind.IsStep then none else { Kind = kind; Width = width }

    /// The physical distribution at a temperature: `Smearing.fermiDirac (300.0<kelvin> * Units.boltzmann)`.
    let fermiDirac (width: float<hartree>) : Smearing = create SmearingKind.FermiDirac (float width)

    /// Occupations that follow the error function.
    let gaussian (width: float<hartree>) : Smearing = create SmearingKind.Gaussian (float width)

    /// First order of Methfessel and Paxton, Phys. Rev. B 40, 3616.
    let methfesselPaxton (width: float<hartree>) : Smearing = create SmearingKind.MethfesselPaxton (float width)

    /// Cold smearing of Marzari, Vanderbilt, De Vita and Payne, Phys. Rev. Lett. 82, 3296.
    let cold (width: float<hartree>) : Smearing = create SmearingKind.Cold (float width)

    let internal names: (string * SmearingKind) list =
        [
            "none", SmearingKind.Step
            "fermi-dirac", SmearingKind.FermiDirac
            "gaussian", SmearingKind.Gaussian
            "methfessel-paxton", SmearingKind.MethfesselPaxton
            "cold", SmearingKind.Cold
        ]

    let private bell (x: float) : float = exp (-x * x) / sqrt Math.PI

    let private step (x: float) : float =
        if abs x > 7.0 then (if x > 0.0 then 1.0 else 0.0) else 0.5 * SpecialFunctions.Erfc -x

    /// The occupation f of a state at x = (μ - ε) / width.
    let internal occupation (kind: SmearingKind) (x: float) : float =
        match kind with
        | SmearingKind.Step -> if x > 0.0 then 1.0 else 0.0
        | SmearingKind.FermiDirac -> 1.0 / (1.0 + exp -x)
        | SmearingKind.Gaussian -> step x
        | SmearingKind.MethfesselPaxton -> step x + 0.5 * x * bell x
        | SmearingKind.Cold -> step (x - sqrt 0.5) + sqrt 0.5 * bell (x - sqrt 0.5)

    /// The state's entropy s, with ds/dx = -x df/dx. The free energy holds -width · s.
    let internal entropy (kind: SmearingKind) (x: float) : float =
        match kind with
        | SmearingKind.Step -> 0.0
        | SmearingKind.FermiDirac -> log (1.0 + exp -(abs x)) + abs x / (1.0 + exp (abs x))
        | SmearingKind.Gaussian -> 0.5 * bell x
        | SmearingKind.MethfesselPaxton -> 0.25 * (1.0 - 2.0 * x * x) * bell x
        | SmearingKind.Cold -> -(sqrt 0.5) * (x - sqrt 0.5) * bell (x - sqrt 0.5)
