/// The lattices that pw.x's ibrav stands for, in the orientations that INPUT_PW gives (version 6.5 and later).
module internal Ks.Formats.Pw.Bravais

open Ks

/// The vectors in units of a, from b/a, c/a and the cosines celldm(4) to celldm(6). None for an unknown ibrav.
let vectors (ibrav: int) (b: float, c: float) (cos4: float, cos5: float, cos6: float) : Mat3 option =
    let rows
        (scale: float)
        (first: float * float * float)
        (second: float * float * float)
        (third: float * float * float)
        =
        Some(scale * { A = Vec3.ofTuple first; B = Vec3.ofTuple second; C = Vec3.ofTuple third })
    let sine (cosine: float) = sqrt (1.0 - cosine * cosine)
    let tx, ty, tz = sqrt ((1.0 - cos4) / 2.0), sqrt ((1.0 - cos4) / 6.0), sqrt ((1.0 + 2.0 * cos4) / 3.0)
    match ibrav with
    | 1 -> rows 1.0 (1, 0, 0) (0, 1, 0) (0, 0, 1)
    | 2 -> rows 0.5 (-1, 0, 1) (0, 1, 1) (-1, 1, 0)
    | 3 -> rows 0.5 (1, 1, 1) (-1, 1, 1) (-1, -1, 1)
    | -3 -> rows 0.5 (-1, 1, 1) (1, -1, 1) (1, 1, -1)
    | 4 -> rows 1.0 (1, 0, 0) (-0.5, sqrt 0.75, 0) (0, 0, c)
    | 5 -> rows 1.0 (tx, -ty, tz) (0, 2.0 * ty, tz) (-tx, -ty, tz)
    | -5 ->
        let u, v = tz - 2.0 * sqrt 2.0 * ty, tz + sqrt 2.0 * ty
        rows (1.0 / sqrt 3.0) (u, v, v) (v, u, v) (v, v, u)
    | 6 -> rows 1.0 (1, 0, 0) (0, 1, 0) (0, 0, c)
    | 7 -> rows 0.5 (1, -1, c) (1, 1, c) (-1, -1, c)
    | 8 -> rows 1.0 (1, 0, 0) (0, b, 0) (0, 0, c)
    | 9 -> rows 0.5 (1, b, 0) (-1, b, 0) (0, 0, 2.0 * c)
    | -9 -> rows 0.5 (1, -b, 0) (1, b, 0) (0, 0, 2.0 * c)
    | 91 -> rows 0.5 (2, 0, 0) (0, b, -c) (0, b, c)
    | 10 -> rows 0.5 (1, 0, c) (1, b, 0) (0, b, c)
    | 11 -> rows 0.5 (1, b, c) (-1, b, c) (-1, -b, c)
    | 12 -> rows 1.0 (1, 0, 0) (b * cos4, b * sine cos4, 0) (0, 0, c)
    | -12 -> rows 1.0 (1, 0, 0) (0, b, 0) (c * cos5, 0, c * sine cos5)
    | 13 -> rows 1.0 (0.5, 0, -c / 2.0) (b * cos4, b * sine cos4, 0) (0.5, 0, c / 2.0)
    | -13 -> rows 1.0 (0.5, b / 2.0, 0) (-0.5, b / 2.0, 0) (c * cos5, 0, c * sine cos5)
    | 14 ->
        let volume = sqrt (1.0 + 2.0 * cos4 * cos5 * cos6 - cos4 * cos4 - cos5 * cos5 - cos6 * cos6)
        rows
            1.0
            (1, 0, 0)
            (b * cos6, b * sine cos6, 0)
            (c * cos5, c * (cos4 - cos5 * cos6) / sine cos6, c * volume / sine cos6)
    | _ -> None
