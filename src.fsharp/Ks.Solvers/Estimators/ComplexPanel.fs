/// Complex panels, each stored as its real part and then its imaginary part.
module internal Ks.Solvers.ComplexPanel

open System.Numerics
open Ks.Numerics

let ofReal (x: float[]) : float[] = Array.append x (Array.zeroCreate x.Length)

let halves (x: float[]) : float[] * float[] = x[.. x.Length / 2 - 1], x[x.Length / 2 ..]

/// Applies a real linear map.
let map (real: float[] -> float[]) (x: float[]) : float[] =
    let re, im = halves x
    Array.append (real re) (real im)

let times (factor: Complex) (x: float[]) : float[] =
    let re, im = halves x
    Array.append (Vectors.sum factor.Real re -factor.Imaginary im) (Vectors.sum factor.Imaginary re factor.Real im)

/// The same panel on a region that starts with its own, or that its own starts with.
let resize (region: Region) : float[] -> float[] =
    map (fun part ->
        let result = SiteMatrix.panel region
        Array.blit part 0 result 0 (min part.Length result.Length)
        result)

/// (H - z S) X within a region.
let shifted (pencil: SitePencil) (region: Region) (z: Complex) (x: float[]) : float[] =
    Vectors.sum 1.0 (map (SitePencil.timesH pencil region) x) 1.0 (times -z (map (SitePencil.timesS pencil region) x))
