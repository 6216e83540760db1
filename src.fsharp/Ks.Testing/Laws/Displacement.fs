/// The directions along which forces and stress are tested, and the energy's slope along them.
module internal Ks.Testing.Displacement

open System
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Testing.Geometries

let inner (a: Matrix<float>) (b: Matrix<float>) : float = a.PointwiseMultiply(b).RowSums().Sum()

/// Entries between -1 and 1 that depend on the structure alone, so that a counterexample fails again.
let noise (structure: Structure) (rows: int) : Matrix<float> =
    let random = Random(structure.Positions.Enumerate() |> Seq.fold (fun seed x -> 31 * seed + hash x) 1)
    CreateMatrix.Dense(rows, 3, fun _ _ -> Sampling.between random -1.0 1.0)

let withoutMean (moves: Matrix<float>) : Matrix<float> =
    let mean = moves.ColumnSums() / float moves.RowCount
    moves.MapIndexed((fun _ axis x -> x - mean[axis]), Zeros.Include)

/// A direction plus a unit step along a gradient, so that the two cannot be orthogonal by chance.
let leaning (gradient: Matrix<float>) (direction: Matrix<float>) : Matrix<float> =
    match gradient.FrobeniusNorm() with
    | norm when norm > 0.0 -> direction + Math.CopySign(1.0 / norm, inner gradient direction) * gradient
    | _ -> direction

let moved (structure: Structure) (moves: Matrix<float>) : Structure =
    let start = ofStructure structure
    toStructure
        { start with
            Atoms = start.Atoms |> List.mapi (fun i (label, r) -> label, r + moves.Row i)
        }

/// The structure under r → r + ε r.
let strained (structure: Structure) (strain: Matrix<float>) : Structure =
    let start = ofStructure structure
    toStructure
        {
            Rows = start.Rows |> Option.map (fun rows -> rows + rows.TransposeAndMultiply strain)
            Atoms = [ for label, r in start.Atoms -> label, r + strain * r ]
        }

/// dE/dt by a central difference of fourth order, unless an SCF does not converge.
let trySlope (step: float) (centre: ForceResult) (path: float -> Structure) : float option =
    let results = [ for t in [ -2.0; -1.0; 1.0; 2.0 ] -> ForceProvider.evaluate (path (t * step)) centre.Successor ]
    let energy (i: int) = float results[i].Energy
    if centre :: results |> List.forall _.Converged then
        Some((8.0 * (energy 2 - energy 1) - (energy 3 - energy 0)) / (12.0 * step))
    else
        None
