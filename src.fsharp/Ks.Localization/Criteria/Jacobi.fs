/// Sweeps of real rotations of two orbitals at Γ (Edmiston and Ruedenberg, Rev. Mod. Phys. 35, 457), for Σ w f(|z|²).
module internal Ks.Localization.Jacobi

open System
open System.Numerics
open Ks.Numerics

/// The best angle. It is exact for a linear f (Berghold et al., Phys. Rev. B 61, 10040, eq. 23), and refined for others.
let private angle (penalty: Penalty) (links: Link[]) (i: int) (j: int) : float =
    let parts =
        links
        |> Array.map (fun link ->
            let m = Block.get link.Overlaps[0]
            link.Weight, 0.5 * (m i i + m j j), 0.5 * (m i i - m j j), 0.5 * (m i j + m j i))
    let along (a: Complex) (b: Complex) = a.Real * b.Real + a.Imaginary * b.Imaginary
    let at (phi: float) =
        let struct (sine, cosine) = Math.SinCos(2.0 * phi)
        let mutable value, slope = 0.0, 0.0
        for weight, mean, half, across in parts do
            for sign in -1.0 .. 2.0..1.0 do
                let z, change =
                    mean + sign * (cosine * half + sine * across), 2.0 * sign * (cosine * across - sine * half)
                let f, derivative = penalty (along z z)
                value <- value + weight * f
                slope <- slope + 2.0 * weight * derivative * along z change
        value, slope
    let refine (phi: float) =
        let bend = (snd (at (phi + 1e-4)) - snd (at phi)) / 1e-4
        if bend > 0.0 then phi - Math.Clamp(snd (at phi) / bend, -0.1, 0.1) else phi
    let linear =
        0.25
        * Math.Atan2(
            parts |> Array.sumBy (fun (w, _, half, across) -> 2.0 * w * along half across),
            parts |> Array.sumBy (fun (w, _, half, across) -> w * (along half half - along across across))
        )
    let start = fst (at 0.0)
    [ refine (refine linear); refine 0.0 ]
    |> List.tryFind (fun phi -> fst (at phi) <= start + 1e-14 * abs start)
    |> Option.defaultValue 0.0

let private turnColumns (phi: float) (i: int) (j: int) (block: Block<float>) : unit =
    let first = block.Column(i).ToArray()
    Vectors.combine (sin phi) (block.Column j) (cos phi) (block.Column i)
    Vectors.combine (-sin phi) (Span first) (cos phi) (block.Column j)

/// The gauge after one rotation of each pair.
let sweep (engines: Ks.Engines) (penalty: Penalty) (given: Link[]) (gauge: Block<float>[]) : Block<float>[] =
    let links, result = Spread.rotate engines given gauge, Block.copy gauge[0]
    for j in 1 .. result.Columns - 1 do
        for i in 0 .. j - 1 do
            let phi = angle penalty links i j
            let struct (sine, cosine) = Math.SinCos phi
            turnColumns phi i j result
            for link in links do
                let m = link.Overlaps[0]
                turnColumns phi i j m
                for column in 0 .. m.Columns - 1 do
                    let upper, lower = Block.get m i column, Block.get m j column
                    Block.set m i column (cosine * upper + sine * lower)
                    Block.set m j column (cosine * lower - sine * upper)
    [| result |]
