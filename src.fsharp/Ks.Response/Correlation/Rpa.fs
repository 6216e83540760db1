/// The correlation energy (1/2π) ∫ ln det(1 + Π) - Tr Π over the imaginary axis.
module internal Ks.Correlation.Rpa

open System
open Ks.Numerics

/// The energy, and the integrand at each frequency.
let correlation (polarization: Polarization) : float * (float * float)[] =
    let frequencies, weights = Array.unzip (Polarization.frequencies polarization.Pairs)
    let integrand (matrix: Block<float>) =
        let diagonal = Array.init matrix.Rows (fun i -> (Block.get matrix i i).Real)
        let root = Polarization.factorize polarization matrix
        Array.sum (diagonal |> Array.mapi (fun i own -> 2.0 * log (Block.get root i i).Real - own))
        / (2.0 * Math.PI)
    let values = Polarization.imaginary polarization frequencies |> Seq.map integrand |> Array.ofSeq
    Vectors.inner weights values, Array.zip frequencies values
