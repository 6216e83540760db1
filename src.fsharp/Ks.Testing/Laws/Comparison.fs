namespace Ks.Testing

open System.Numerics
open FsCheck
open FsCheck.FSharp

/// A number beside the value that it should have.
[<NoComparison>]
type internal Comparison = { Quantity: string; Expected: Complex; Found: Complex; Tolerance: float }

module internal Comparison =
    let ofComplex (quantity: string) (tolerance: float) (expected: Complex) (found: Complex) : Comparison =
        { Quantity = quantity; Expected = expected; Found = found; Tolerance = tolerance }

    let ofReal (quantity: string) (tolerance: float) (expected: float) (found: float) : Comparison =
        ofComplex quantity tolerance (Complex(expected, 0.0)) (Complex(found, 0.0))

    let private error (comparison: Comparison) : float =
        let distance = (comparison.Found - comparison.Expected).Magnitude
        if System.Double.IsNaN distance then infinity else distance

    let private write (value: Complex) : string =
        if value.Imaginary = 0.0 then
            $"%.10g{value.Real}"
        else
            $"%.10g{value.Real}%+.10g{value.Imaginary}i"

    let failure (reason: string) : Property = Prop.label reason false

    /// Fails with the worst of the comparisons. If all hold, but no expected value is ten times its tolerance, nothing was
    /// tested and the case is discarded. A failure there would draw shrinking away from the real one.
    let judge (comparisons: Comparison list) : Property =
        match comparisons |> List.filter (fun each -> not (error each <= each.Tolerance)) with
        | [] -> (comparisons |> List.exists (fun each -> each.Expected.Magnitude > 10.0 * each.Tolerance)) ==> true
        | failed ->
            let worst = failed |> List.maxBy (fun each -> error each / each.Tolerance)
            failure (
                $"{worst.Quantity}: expected {write worst.Expected}, got {write worst.Found}, "
                + $"off by %.2g{error worst} where %.2g{worst.Tolerance} is allowed"
            )
