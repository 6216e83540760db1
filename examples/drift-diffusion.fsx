// The Green's function of an unsymmetric operator: diffusion with a strong drift on a square grid.
#r "nuget: Ks"

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks

let side, drift = 16, 3.0

// -∇² + v ∂/∂x by central differences, with unit spacing.
let operator =
    SparseMatrix.general
        (side * side)
        [
            for point in 0 .. side * side - 1 do
                point, point, 4.0
                if point % side > 0 then
                    point, point - 1, -1.0 - drift / 2.0
                    point - 1, point, -1.0 + drift / 2.0
                if point >= side then
                    point, point - side, -1.0
                    point - side, point, -1.0
        ]

let factors =
    SparsePencil.analyse SelectedInversion.defaults (operator, SparseMatrix.identity operator.Order)
    |> Factorization.create Complex.Zero

let green, centre = Factorization.invert factors, side * side / 2 + side / 2
printfn
    "A source gives %.4f downstream and %.4f upstream."
    green[centre + 1, centre].Real
    green[centre - 1, centre].Real
printfn "log det = %.6f" (Factorization.logDeterminant factors).Real

let exact = CreateMatrix.DenseOfMatrix(operator.ToMatrix()).Inverse()
let error = green.Entries |> Seq.map (fun (i, j, value) -> (value - exact[i, j]).Magnitude) |> Seq.max
printfn "The selected entries differ from the dense inverse by %.1e." error

if error > 1e-12 then
    failwith "The two inverses disagree."
