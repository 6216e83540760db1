/// The cutoff of the products of two orbitals. Four times that of the orbitals is exact, and takes eight times the points of the least.
module internal Ks.PlaneWaves.PairCutoff

open Ks
open Ks.Numerics

/// The error of the energy per atom where the cutoff is left to Ks: a hundredth of what that cutoff may leave.
let usual (accuracy: Accuracy) : float = 0.01 * accuracy.EnergyError

/// Bonds and aliasing raise the error to at most this many times that of the free atoms.
[<Literal>]
let private Margin = 1.5

/// The least cutoff, in quarters of the orbitals' own, at which the error per atom is predicted to be within an accuracy.
let least (engines: Engines, problem: Problem) (cutoff: float) (accuracy: float) : float =
    let tails =
        engines.Map(problem.Species.Length, fun engine i -> ExchangeTail.beyond engine cutoff problem.Species[i].Pseudo)
    let error (pairCutoff: float) =
        Array.map2 (fun (species: Species) tail -> float species.Members.Length * tail pairCutoff) problem.Species tails
        |> Array.sum
        |> (*) (Margin * abs (problem.Xc.ExactShare + problem.Xc.FullShare) / float problem.Valences.Length)
    [ for quarters in 4..15 -> 0.25 * float quarters * cutoff ]
    |> List.tryFind (fun pairCutoff -> error pairCutoff <= accuracy)
    |> Option.defaultValue (4.0 * cutoff)

/// The cutoff, and the reason if it is picked.
let choose (basis: Basis) (options: ExchangeOptions) : float * string option =
    let cutoff = 0.5 * basis.OrbitalReach ** 2.0
    match options.PairCutoff, options.ErrorPerAtom with
    | Some given, _ when given < cutoff * (1.0 - 1e-9) ->
        Input.reject
            Keys.Exchange.cutoff
            "The cutoff of exchange is below that of the orbitals."
            "Raise it or leave it out."
    | Some given, _ -> min (4.0 * cutoff) given, None
    | None, Some accuracy ->
        least (basis.Engines, basis.Problem) cutoff accuracy,
        Some $"the least for {Value.scientific accuracy} Ha per atom"
    // Solving the free atoms would be a good part of so small a job.
    | None, None when basis.Problem.Electrons * float basis.KPoints.Length < 64.0 ->
        4.0 * cutoff, Some $"exact; {Keys.Exchange.accuracy} would lower it"
    | None, None ->
        let lower = least (basis.Engines, basis.Problem) cutoff (usual Accuracy.normal)
        4.0 * cutoff,
        Some
            $"exact; {Keys.Exchange.accuracy} = \"1e-5 Ha\" would take %.4g{lower} Ha, and %.0f{100.0 * (0.25 * lower / cutoff) ** 1.5}%% of the points"
