/// Roots of functions of one variable.
module internal Ks.Numerics.Roots

/// A root of `f` between two points where its sign differs, to the last bit that matters.
let bisect (f: float -> float) (first: float) (second: float) : float =
    let startsNegative = f first < 0.0
    let rec narrow (steps: int) (a: float) (b: float) =
        let middle = 0.5 * (a + b)
        if steps = 0 || middle = a || middle = b then middle
        elif (f middle < 0.0) = startsNegative then narrow (steps - 1) middle b
        else narrow (steps - 1) a middle
    narrow 64 first second
