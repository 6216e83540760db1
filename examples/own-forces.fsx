// Ks.Testing finds a sign error in the forces of a pair potential, and shrinks the case to two atoms.
#r "nuget: Ks.Testing"

open FsCheck
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Testing

/// E = Σ exp(-r) over the pairs. The right sign is 1.
let repulsion (sign: float) =
    ForceProvider.ofFunction (fun structure ->
        let atoms = List.ofSeq (structure.Positions.EnumerateRows())
        let bonds (r: Vector<float>) = atoms |> List.filter ((<>) r) |> List.map ((-) r)
        let force (r: Vector<float>) =
            List.fold
                (fun sum (d: Vector<float>) -> sum + sign * exp -(d.L2Norm()) * d.Normalize 2.0)
                (0.0 * r)
                (bonds r)
        let energy = List.collect bonds atoms |> List.sumBy (fun d -> 0.5 * exp -(d.L2Norm()))
        energy * 1.0<hartree>, CreateMatrix.DenseOfRowVectors(List.map force atoms))

let law (sign: float) =
    Law.forAll (Generate.molecules [ "Ar"; "Ne" ] 3.0<bohr> 8) (Law.forcesAreSlope 1e-3<bohr> 1e-8 (repulsion sign))

Check.QuickThrowOnFailure(law 1.0)

let report =
    try
        Check.QuickThrowOnFailure(law -1.0)
        "No failure."
    with error ->
        error.Message

printfn "%s" report

// The smallest case comes last, with three coordinates for each atom.
if report.Substring(report.LastIndexOf "Structure.molecule").Split("<bohr>").Length - 1 <> 6 then
    failwith "It has not shrunk to two atoms."
