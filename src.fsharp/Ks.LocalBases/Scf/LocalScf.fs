namespace Ks.LocalBases

open Ks

/// The Kohn-Sham problem of one input density in a local basis.
[<NoComparison; NoEquality>]
type internal LocalHamiltonian =
    {
        /// By spin and k-point.
        Pencils: Pencil[][]
        /// The energy that the band energy lacks or counts twice.
        Offset: float
        /// From the density matrices and -TS: the output density, and what else follows from them.
        Outcome: Matrices[][] -> float -> float[] * Observables
    }

/// A basis that gives sparse (H, S), so that any density solver can drive its SCF.
[<NoComparison; NoEquality>]
type internal LocalBasis =
    {
        Problem: Problem
        Engines: Engines
        Hamiltonian: float[] -> LocalHamiltonian
        /// Preconditions a residual, given the density and whether there are states at the Fermi level.
        Screen: float[] -> bool -> float[] -> float[]
    }

/// The Kohn-Sham map of a local basis.
module internal LocalScf =
    /// The spins that share a Fermi level, with their electrons.
    let private groupsOf (problem: Problem) : (int[] * float)[] =
        match problem.Population with
        | Population.Shared electrons -> [| Array.init problem.Spins id, electrons |]
        | Population.PerSpin(up, down) when min up down > 0.0 -> [| [| 0 |], up; [| 1 |], down |]
        | Population.PerSpin _ ->
            Input.reject
                "model.magnetization"
                "This fixed moment leaves one spin empty, which has no Fermi level."
                "Leave the moment free."

    let private fillingOf (groups: (int[] * float)[]) (answers: DensityAnswer[]) (entropyTerm: float) : Filling =
        let bySpin (pick: float[] * float[] -> float[]) =
            [|
                for (spins, _), answer in Array.zip groups answers do
                    for states in Option.toArray answer.States do
                        yield! Array.splitInto spins.Length (Array.map pick states)
            |]
        {
            Energies = bySpin fst
            Fractions = bySpin snd
            FermiLevels =
                Array.zip groups answers
                |> Array.collect (fun ((spins, _), answer) -> Array.create spins.Length answer.Level)
            EntropyTerm = entropyTerm
        }

    let rec private mapWith (basis: LocalBasis) (groups: (int[] * float)[]) (solvers: DensitySolver[]) : KohnShamMap =
        KohnShamMap(fun demand input ->
            let problem = basis.Problem
            let hamiltonian, forPotential = Timing.measure (fun () -> basis.Hamiltonian input)
            let requests =
                groups
                |> Array.map (fun (spins, electrons) ->
                    {
                        Pencils = spins |> Array.collect (Array.get hamiltonian.Pencils)
                        Electrons = electrons
                        Temperature = problem.Filling.Width
                        Slack = 0.003 * sqrt (demand.Error / max 1.0 problem.Electrons)
                        Engines = basis.Engines
                        Cancellation = demand.Cancellation
                        Report = fun _ _ -> ()
                    })
            let answers, forSolver =
                Timing.measure (fun () -> Array.map2 (fun (solver: DensitySolver) -> solver.Solve) solvers requests)
            let total (part: DensityRequest -> DensityAnswer -> float) = Array.map2 part requests answers |> Array.sum
            let matrices, entropyTerm =
                answers |> Array.collect _.Matrices |> Array.splitInto problem.Spins, total DensityRequest.entropyTerm
            let output, observables = hamiltonian.Outcome matrices entropyTerm
            let held (spin: int) =
                DensityRequest.electrons { requests[0] with Pencils = hamiltonian.Pencils[spin] } matrices[spin]
            {
                Output = output
                Energy = total DensityRequest.bandEnergy + hamiltonian.Offset + entropyTerm
                Bands = fillingOf groups answers entropyTerm
                Magnetization = held 0 - held (problem.Spins - 1)
                Precondition =
                    basis.Screen input (-entropyTerm > 1e-3 * problem.Filling.Width * problem.Electrons + 1e-9)
                Observables = observables
                Applications = 0
                IsSolved = true
                Seconds = [ "potential", forPotential; solvers[0].Title, forSolver ]
                Successor = mapWith basis groups (answers |> Array.map _.Successor)
            })

    let map (basis: LocalBasis) (solver: DensitySolver) : KohnShamMap =
        let groups = groupsOf basis.Problem
        mapWith basis groups (Array.create groups.Length solver)

    /// Density solvers fill states by the Fermi-Dirac distribution, at 300 K unless told otherwise.
    let smearing (given: Smearing option) : Smearing =
        match given with
        | None -> Smearing.fermiDirac (300.0<kelvin> * Units.boltzmann)
        | Some chosen when chosen.Kind.IsFermiDirac || chosen.Kind.IsStep -> chosen
        | Some _ ->
            Input.reject
                "model.smearing"
                "This basis takes only Fermi-Dirac smearing."
                "Use fermi-dirac, or leave the smearing out."
