/// Which coordinates move, and what stops a run.
module internal Ks.Nuclei.Freedom

open Ks

/// 1 for each free Cartesian coordinate and 0 for each fixed one, from pairs of an atom and an axis; without any,
/// from the structure's file.
let mask (held: (int * int) list) (structure: Structure) : float[] =
    let result = Array.create (3 * structure.Atoms.Length) 1.0
    for atom, axis in (if held.IsEmpty then Structure.fixedAxes structure else held) do
        if atom < 0 || atom >= structure.Atoms.Length then
            Input.reject
                Keys.Atoms.fixedAtoms
                $"There is no atom {atom + 1} to fix, counting from 1."
                $"Choose among the {structure.Atoms.Length}."
        result[3 * atom + axis] <- 0.0
    result

let allAxes (atoms: int seq) : (int * int) list = List.allPairs (List.ofSeq atoms) [ 0..2 ]

let vectorAt (numbers: float[]) (index: int) : Vec3 =
    Vec3.create numbers[3 * index] numbers[3 * index + 1] numbers[3 * index + 2]

let placed (position: int -> Vec3) (structure: Structure) : Structure =
    { structure with
        Atoms = structure.Atoms |> Array.mapi (fun i atom -> { atom with Position = position i })
    }

/// The result for a structure, or why there is none to go on with.
let attempt (provider: ForceProvider) (structure: Structure) : Result<ForceResult, string> =
    try
        let found = provider.Provide structure
        if not found.IsTrusted then
            Error("The SCF failed. " + String.concat " " (found.Ground |> Option.fold (fun _ -> _.Warnings) []))
        elif
            System.Double.IsFinite(
                found.AtomForces |> Array.fold (fun sum f -> sum + f.X + f.Y + f.Z) found.TotalEnergy
            )
        then
            Ok found
        else
            Error "The energy or a force is not finite."
    with :? System.ArithmeticException as error ->
        Error error.Message
