/// The ends of a spectrum by the Lanczos iteration. Without reorthogonalization, they only come more than once.
module internal Ks.Numerics.Lanczos

open System

/// A vector of `length` numbers of which the first `size` are random.
let start (size: int) (length: int) : float[] =
    let random = Random 1
    Array.init length (fun i -> if i < size then random.NextDouble() - 0.5 else 0.0)

/// The diagonal and the subdiagonal, step by step, for an operator that is symmetric in the metric.
let coefficientsWith
    (dot: float[] -> float[] -> float)
    (apply: float[] -> float[])
    (metric: float[] -> float[])
    (first: float[])
    : (float * float) seq =
    let normalized (v: float[]) =
        let image = metric v
        let norm = sqrt (dot v image)
        Vectors.sum 0.0 v (1.0 / norm) v, Vectors.sum 0.0 image (1.0 / norm) image, norm
    let step (before: float[], (v: float[], image: float[], beta: float)) =
        let w = Vectors.sum -beta before 1.0 (apply v)
        let alpha = dot w image
        let (_, _, next) as following = normalized (Vectors.sum -alpha v 1.0 w)
        (alpha, next), (if next > 1e-10 * abs alpha then Some(v, following) else None)
    Seq.unfold (Option.map step) (Some(Array.zeroCreate first.Length, normalized first)) |> Seq.cache

/// The same for vectors that this rank holds whole.
let coefficients (apply: float[] -> float[]) (metric: float[] -> float[]) (first: float[]) : (float * float) seq =
    coefficientsWith Vectors.inner apply metric first

/// The lowest and the highest Ritz value after some steps, by Sturm counts. They lie inside the spectrum.
let extremes (steps: int) (found: (float * float) seq) : float * float =
    let alphas, betas = found |> Seq.truncate steps |> Array.ofSeq |> Array.unzip
    let below (level: float) =
        let mutable count, pivot = 0.0, 1.0
        for i in 0 .. alphas.Length - 1 do
            pivot <- alphas[i] - level - (if i = 0 then 0.0 else betas[i - 1] * betas[i - 1] / pivot)
            if pivot < 0.0 then
                count <- count + 1.0
        count
    let largest (numbers: float[]) = numbers |> Array.fold (fun most x -> max most (abs x)) 0.0
    let bound = 1.001 * (largest alphas + 2.0 * largest betas[.. betas.Length - 2]) + 1e-300
    let root (count: float) = Roots.bisect (fun level -> below level - count) -bound bound
    root 0.5, root (float alphas.Length - 0.5)

/// An interval that holds the spectrum: 50 steps miss an end by 3% of the width with a probability below 1e-7 √n (Kuczyński
/// and Woźniakowski, SIAM J. Matrix Anal. Appl. 13, 1094).
let enclose (found: (float * float) seq) : float * float =
    let low, high = extremes 50 found
    let margin = 0.03 * (high - low) + 1e-8 * max (abs low) (abs high) + 1e-30
    low - margin, high + margin

/// A bound on the largest eigenvalue: the Ritz value plus the last residual (Zhou and Li, Linear Algebra Appl. 435, 480).
let upperBound (steps: int) (found: (float * float) seq) : float =
    snd (extremes steps found) + snd (Seq.last (Seq.truncate steps found))
