/// The two built-in tables, for the functional of a calculation.
module internal Ks.Generator.BuiltIn

open Ks
open Ks.Numerics

let gth (xc: Xc) (number: int) : Pseudopotential =
    Gth.find (if xc.UsesGradient || xc.IsHybrid then "pbe" else "lda") None number

/// The atom has no exact exchange and no τ, so PBE stands in for a hybrid or a meta-GGA. The LDA stands in for no functional.
let functionalFor (xc: Xc) : Xc =
    if xc.IsHybrid || xc.UsesTau then Xc.pbe
    elif xc.Parts.Length = 0 then Xc.lda
    else xc

let recipe (number: int) : Recipe =
    match Recipe.tryFind number with
    | Some found -> found
    | None ->
        Input.reject
            Keys.Model.pseudo
            $"The built-in tables end at Rn and have no {Elements.symbol number}."
            "Give a norm-conserving UPF or psp8 file for it."

/// An element's ONCV pseudopotential, or the sentence that says why there is none.
let tryGenerate (engine: Engine) (xc: Xc, relativity: Relativity) (number: int) : Result<Generated, string> =
    Construction.generate engine (functionalFor xc, relativity) (recipe number)
    |> Result.mapError (fun cause ->
        $"Ks cannot make an ONCV pseudopotential of {Elements.symbol number} for {xc.Name}: {cause}.")

let generate (engine: Engine) (xc: Xc, relativity: Relativity) (number: int) : Generated =
    match tryGenerate engine (xc, relativity) number with
    | Ok made -> made
    | Error cause -> Input.reject Keys.Model.pseudo cause "Use one made for pbe or lda, gth-pbe, or a file."

let tabulate (made: Generated) : Pseudopotential =
    RadialTables.toPseudopotential $"oncv-{made.Xc.Name}" made (RadialTables.ofGenerated made)

let oncv (engine: Engine) (xc: Xc) (number: int) : Pseudopotential =
    tabulate (generate engine (xc, Relativity.Scalar) number)
