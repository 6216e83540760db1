namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// Selected columns of the density matrix (Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463). Orbitals are the orthonormal
/// columns of a matrix with a row for each point, so rows of a quadrature carry the root of their weight.
[<RequireQualifiedAccess>]
module Scdm =
    /// The points of `count` well-conditioned columns of Ψ diag(weights) Ψᴴ.
    let internal pivots (engine: Engine) (count: int) (weights: float[]) (orbitals: Block<float>) : int[] =
        let adjoint = Dense.adjoint orbitals
        let factors = Array.init adjoint.Height (fun i -> weights[i / adjoint.Width])
        for j in 0 .. adjoint.Columns - 1 do
            Vectors.multiplyBy (System.Span factors) (adjoint.Column j)
        let found = fst (PivotedQr.factor engine 1e-12 count adjoint)
        if found.Length < count then
            Input.reject
                Keys.Wannier.functions
                $"The orbitals span only {found.Length} of {count} functions."
                "Give independent orbitals, or ask for fewer functions."
        found

    /// Ψ A, where A = Ψᴴ at the selected points is first changed by a function.
    let private selected (change: Engine -> Block<float> -> Block<float>) (orbitals: Matrix<float>) : Matrix<float> =
        let psi = Block.over false orbitals.RowCount orbitals.ColumnCount (orbitals.ToColumnMajorArray())
        Input.requireFinite (Subject "orbitals") "matrix of orbitals" psi.Data
        (Engines.create None)
            .Run(fun engine ->
                let points = pivots engine psi.Columns (Array.create psi.Columns 1.0) psi
                let columns = Columns.combine engine psi (change engine (Dense.adjoint (Isdf.at points psi)))
                CreateMatrix.Dense(psi.Rows, psi.Columns, columns.Data))

    /// The selected columns themselves, which are localized but not orthogonal.
    let plain (orbitals: Matrix<float>) : Matrix<float> = selected (fun _ -> id) orbitals

    /// The same after Cholesky's orthogonalization, in the order of their selection.
    let orthogonalized (orbitals: Matrix<float>) : Matrix<float> = selected Columns.orthonormal orbitals

    /// Sets to zero what is below this share of its column's largest entry.
    let truncate (threshold: float) (columns: Matrix<float>) : Matrix<float> =
        let floors = columns.EnumerateColumns() |> Seq.map (fun own -> threshold * own.AbsoluteMaximum()) |> Array.ofSeq
        columns.MapIndexed(fun _ j value -> if abs value < floors[j] then 0.0 else value)

    /// erfc((ε - μ)/σ)/2, the weight of an entangled state (Damle and Lin, Multiscale Model. Simul. 16, 1392).
    let internal weight (mu: float, sigma: float) (level: float) : float =
        0.5 * MathNet.Numerics.SpecialFunctions.Erfc((level - mu) / sigma)

    /// The μ and σ of that curve through each level's share on the atomic orbitals, with μ then lowered by 3σ (Vitale et al.,
    /// npj Comput. Mater. 6, 66).
    let internal fitWeight (samples: (float * float)[]) : float * float =
        let low, high = fst (Array.minBy fst samples), fst (Array.maxBy fst samples)
        let few =
            Array.sort samples
            |> Array.chunkBySize (1 + samples.Length / 300)
            |> Array.map (fun own -> Array.averageBy fst own, Array.averageBy snd own)
        let mu, sigma =
            List.allPairs
                [ for i in 0..60 -> low + (high - low) * float i / 50.0 ]
                [ for i in 0..15 -> 0.02 * 1.25 ** float i ]
            |> List.minBy (fun curve -> few |> Array.sumBy (fun (level, share) -> (weight curve level - share) ** 2.0))
        mu - 3.0 * sigma, sigma

    /// A_nc = weight · conj ψ_nk(r_c), for points r_c in reduced coordinates.
    let internal projections (k: Vec3) (weights: float[]) (points: Vec3[]) (periodic: Block<float>) : Block<float> =
        Block.init true periodic.Columns points.Length (fun band c ->
            weights[band]
            * Complex.Conjugate(Localization.KMesh.turn (Vec3.dot k points[c]) * Block.get periodic c band))
