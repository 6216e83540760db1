/// Jobs that could end with a wrong number, a crash or a lost file.
module internal Tests.FaultTests

open System.IO
open System.Numerics
open Expecto
open Ks

let private along (cell: Cell option) (atoms: (string * float) list) =
    Structure.create cell [ for label, z in atoms -> label, Vec3.create 0.0 0.0 z ]

let private box (edge: float) = Some(Cell.cubic (edge * 1.0<bohr>))

let private atGamma cutoff = [ "model.pseudo", "gth"; "basis.cutoff", cutoff; "basis.kpoints", "[1, 1, 1]" ]

let private warns (words: string) (warnings: string list) =
    Expect.stringContains (String.concat "\n" warnings) words "the warnings"

let private physics =
    testList
        "physics"
        [
            test "a radical in Gaussians has PySCF's unrestricted Hartree-Fock energy" {
                let keys =
                    [ "basis.kind", "gaussian"; "model.pseudo", "none"; "basis.name", "cc-pvdz"; "model.xc", "hf" ]
                let result = Job.run (jobOf (along None [ "O", 0.0; "H", 0.97 * float Units.angstrom ]) keys)
                near 1e-6 "OH" -75.3938389 (float result.Scf.Energy)
                Expect.isEmpty result.Warnings "warnings"
            }
            test "whole occupations of a half-filled shell are not symmetrized" {
                let keys =
                    atGamma "15 Ha"
                    @ [ "model.temperature", "0 K"; "model.magnetization", "1"; "scf.tolerance", "1e-7 Ha" ]
                let energy more =
                    float (Job.run (jobOf (along (box 7.0) [ "O", 0.0; "H", 1.85 ]) (keys @ more))).Scf.Energy
                // The direction of the hole in this small box is worth 0.5 mHa, and a shared hole 8 mHa.
                near 1e-3 "OH" (energy [ "basis.symmetry", "false" ]) (energy [])
            }
            test "a lone atom in a cell gets its spin, and a shared level a warning" {
                near 1e-3 "N" 3.0 (Job.run (jobOf (along (box 10.5) [ "N", 0.0 ]) (atGamma "10 Ha"))).Scf.Magnetization
                let oxygen =
                    Job.run (
                        jobOf (along (box 13.0) [ "O", 0.0; "O", 2.3 ]) (("model.spin", "none") :: atGamma "10 Ha")
                    )
                warns "partly filled" oxygen.Warnings
            }
            test "a partly filled level has no gap" {
                let result = Job.run (jobOf (along (box 6.0) [ "H", 0.0 ]) (atGamma "8 Ha"))
                Expect.equal result.Scf.BandGap (Some 0.0<hartree>) "half an orbital"
            }
            test "the ripples of a model core in a vacuum cost no energy" {
                let keys =
                    [
                        "model.pseudo", "oncv"
                        "basis.cutoff", "25 Ha"
                        "basis.kpoints", "[1, 1, 1]"
                        "model.temperature", "0 K"
                        "scf.tolerance", "1e-7 Ha"
                    ]
                let energy more =
                    float (Job.run (jobOf (along (box 14.0) [ "N", 0.0; "N", 2.08 ]) (keys @ more))).Scf.Energy
                // Three times the density cutoff holds the core without ripples.
                near 1e-4 "N₂" (energy [ "basis.densityCutoff", "300 Ha" ]) (energy [])
            }
            test "too many bands are refused by the plan" {
                for task, key in [ "bands", "bands.count"; "gw", "gw.bands"; "wannier", "wannier.functions" ] do
                    rejection (fun () -> Job.plan (jobOf diamond ([ "task", task; key, "500" ] @ atGamma "8 Ha")))
                    |> mentions [ key; "too few" ]
            }
            test "fixed atoms are checked by the plan, and dropped with a cell that is reduced" {
                rejection (fun () -> Job.plan (jobOf diamond (("atoms.fixed", "[3]") :: atGamma "8 Ha")))
                |> mentions [ "atoms.fixed"; "from 1 to 2" ]
                let keys = [ "atoms.fixed", "[3]"; "structure.primitive", "true" ] @ atGamma "8 Ha"
                let written = (Job.run (jobOf (Crystal.supercell (2, 1, 1) diamond) keys)).RestartStructure
                Expect.equal (written.Atoms.Length, Structure.fixedAxes written) (2, []) "two free atoms"
            }
            test "a charged cell, a coarse q-mesh and slips of units are named" {
                let cheap = atGamma "8 Ha"
                warns "charge of 1" (Job.run (jobOf diamond (("model.charge", "1") :: cheap))).Warnings
                warns "q-mesh of 1×1×1" [ Job.describe (jobOf diamond (("model.xc", "hse06") :: cheap)) ]
                warns
                    "unit of model.temperature"
                    [ Job.describe (jobOf diamond (("model.temperature", "300 eV") :: cheap)) ]
                let local =
                    [
                        "basis.kind", "gaussian"
                        "basis.name", "szv-gth"
                        "basis.densityCutoff", "20 Ha"
                        "basis.kpoints", "[1, 1, 1]"
                    ]
                warns "q-mesh of 1×1×1" [ Job.describe (jobOf diamond (("model.xc", "hse06") :: local)) ]
                warns
                    "unit of md.temperature"
                    [ Job.describe (jobOf diamond ([ "task", "md"; "md.temperature", "300 eV" ] @ cheap)) ]
                for scale in [ 0.529; 1.89 ] do
                    warns "unit of the structure" [ Job.describe (jobOf (Crystal.scaled scale diamond) cheap) ]
                Expect.isFalse ((Job.describe (jobOf diamond cheap)).Contains "check the unit") "silicon as it is"
            }
        ]

let private oxygen = along None [ "O", 0.0; "O", 1.208 * float Units.angstrom ]

let private inGaussians xc = [ "basis.kind", "gaussian"; "basis.name", "cc-pvdz"; "model.xc", xc ]

let private notes (result: JobResult) = result.Scf.History |> List.choose _.Note

let private openShells =
    testList
        "an isolated system finds its spin state"
        [
            test "O₂ in Gaussians is PySCF's triplet, though Hartree-Fock soon hides the shell" {
                let result = Job.run (jobOf oxygen (inGaussians "hf"))
                near 1e-6 "O₂" -149.6276690 (float result.Scf.Energy)
                Expect.stringContains result.Summary "model.magnetization = 2" "the summary"
                Expect.stringContains (result.ToJson()) "\"spin\": \"collinear\"" "the settings"
            }
            test "O₂ and OH in plane waves end with whole occupations" {
                for other, distance, moment in [ "O", 2.3, "2"; "H", 1.85, "1" ] do
                    let run more =
                        Job.run (
                            jobOf
                                (along (box 12.5) [ "O", 0.0; other, distance ])
                                (("scf.tolerance", "1e-7 Ha") :: atGamma "14 Ha" @ more)
                        )
                    let found = run []
                    near
                        1e-6
                        other
                        (float (run [ "model.temperature", "0 K"; "model.magnetization", moment ]).Scf.Energy)
                        (float found.Scf.Energy)
                    Expect.equal (notes found) [ $"trying whole occupations and a moment of {moment}" ] "the history"
            }
            test "NO in Gaussians keeps its electron in one π orbital, with PySCF's PBE energy" {
                let result =
                    Job.run (jobOf (along None [ "N", 0.0; "O", 1.142703 * float Units.angstrom ]) (inGaussians "pbe"))
                near 1e-5 "NO" -129.769776 (float result.Scf.Energy)
            }
            test "a state that is no lower is given up" {
                // Be₂ has a narrow gap, and a singlet ground state.
                let job =
                    jobOf
                        (along None [ "Be", 0.0; "Be", 4.6 ])
                        [ "basis.kind", "gaussian"; "basis.name", "cc-pvdz"; "model.xc", "lda" ]
                let found, given = Job.run job, Job.run (Job.set "model.spin" "none" job)
                Expect.equal (notes found).Length 2 "there and back"
                near 1e-8 "Be₂" (float given.Scf.Energy) (float found.Scf.Energy)
                Expect.equal found.Scf.Eigenvalues.Length 1 "spins"
            }
            test "a force provider and frozen phonons go on in the state that was found" {
                let keys = [ "basis.kind", "gaussian"; "basis.name", "sto-3g"; "model.xc", "hf" ]
                let plan = Job.plan (jobOf oxygen keys)
                let relaxed = Relaxation.run Relaxation.defaults oxygen (ForceProvider.ofScf plan.Options plan.Basis)
                near 1e-9 "the moment" 2.0 relaxed.Result.Scf.Value.Magnetization
                let stretch more =
                    (Job.run (jobOf relaxed.Structure (("task", "phonons") :: keys @ more))).Phonons.Value.Frequencies[0,
                                                                                                                       5]
                near
                    1e-7
                    "the stretch"
                    (stretch [ "model.magnetization", "2"; "model.temperature", "0 K" ])
                    (stretch [])
            }
            test "a checkpoint without spin still opens where Ks would now pick it" {
                withFiles [] (fun folder ->
                    let state, job =
                        Path.Combine(folder, "state.h5"), jobOf (along (box 10.5) [ "H", 0.0 ]) (atGamma "4 Ha")
                    let first = Job.run (job |> Job.set "model.spin" "none" |> Job.withCheckpoint state)
                    let second = Job.run (Job.withRestart state job)
                    near 1e-8 "the energy" (float first.Scf.Energy) (float second.Scf.Energy)
                    warns "partly filled" second.Warnings)
            }
            test "a checkpoint resumes in the state that was found" {
                withFiles [] (fun folder ->
                    let state = Path.Combine(folder, "state.h5")
                    let job = jobOf oxygen [ "basis.kind", "gaussian"; "basis.name", "sto-3g"; "model.xc", "hf" ]
                    let first, second = Job.run (Job.withCheckpoint state job), Job.run (Job.withRestart state job)
                    near 1e-8 "the energy" (float first.Scf.Energy) (float second.Scf.Energy)
                    Expect.isLessThan second.Scf.History.Length 3 "steps")
            }
        ]

let private rescue =
    test "a rescue is reported, and can be turned off" {
        let job =
            jobOf
                diamond
                (atGamma "5 Ha"
                 @ [
                     "scf.mixer", "simple"
                     "scf.preconditioner", "none"
                     "scf.damping", "2"
                     "scf.maxSteps", "80"
                     "scf.tolerance", "1e-6 Ha"
                 ])
        let saved, unaided = Job.run job, Job.run (Job.set "scf.rescue" "false" job)
        Expect.equal (saved.Converged, unaided.Converged) (true, false) "converged"
        Expect.isLessThan (List.last saved.Scf.History).Damping 2.0 "the damping"
        warns "scf.rescue = true  # picked: acted before step" saved.Scf.Settings
        Expect.stringContains (saved.ToJson()) "\"rescue\": \"" "the history"
        Expect.isEmpty (notes unaided) "notes"
    }

let private saddle =
    test "a soft magnet that climbs towards a saddle is turned back" {
        let keys =
            [
                "model.pseudo", "oncv"
                "basis.cutoff", "24 Ha"
                "basis.kpoints", "[4, 4, 4]"
                "scf.maxSteps", "60"
            ]
        let result = Job.run (jobOf (Crystal.rockSalt ("Cr", "N") (4.15 * Units.angstrom)) keys)
        Expect.isTrue result.Converged "converged"
        warns "climbed" (notes result)
        Expect.isGreaterThan (abs result.Scf.Magnetization) 2.4 "the moment of the minimum"
    }

let private outputs =
    testList
        "results"
        [
            test "the Hamiltonians and their overlaps give the eigenvalues" {
                let keys =
                    [
                        "basis.kind", "gaussian"
                        "basis.name", "szv-gth"
                        "basis.densityCutoff", "30 Ha"
                        "basis.kpoints", "[1, 1, 1]"
                    ]
                let result = (Job.run (jobOf diamond keys)).Scf
                let h, s = result.Hamiltonians.Head.ToMatrix(), result.Overlaps.Head.ToMatrix()
                let dense (m: MathNet.Numerics.LinearAlgebra.Matrix<_>) =
                    MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseOfMatrix m
                let levels = ((dense s).Inverse() * dense h).Evd().EigenValues |> Seq.map _.Real |> Seq.sort
                allNear 1e-8 "levels" (result.Eigenvalues.Head.Row 0) levels
            }
            test "a selected inverse and a density matrix are right outside their patterns" {
                let n = 12
                let chain =
                    SparseMatrix.hermitian
                        n
                        [
                            for i in 0 .. n - 1 do
                                i, i, Complex(2.5 + 0.1 * float i, 0.0)
                                if i > 0 then
                                    i, i - 1, Complex(-1.0, 0.3)
                        ]
                let dense = MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseOfMatrix(chain.ToMatrix())
                let inverse, selected =
                    dense.Inverse(), (SelectedInversion.invert SelectedInversion.defaults Complex.Zero chain).Entries
                let gamma =
                    (DensityMatrix.problem 12.0 0.05<hartree> chain |> DensityMatrix.solve (Pexsi.solver Pexsi.defaults))
                        .Density
                let whole = dense.Map(fun _ -> Complex.Zero) |> _.MapIndexed(fun i j _ -> gamma[i, j])
                for i, j in List.allPairs [ 0 .. n - 1 ] [ 0 .. n - 1 ] do
                    near 1e-12 "the inverse" 0.0 (selected[i, j] - inverse[i, j]).Magnitude
                near 1e-8 "ΓH - HΓ" 0.0 ((whole * dense - dense * whole).FrobeniusNorm())
            }
            test "a broken sum rule, a rise and other charges are named" {
                let spring (structure: Structure) =
                    0.05<hartree> * structure.Positions.FrobeniusNorm() ** 2.0, -0.1 * structure.Positions
                let atoms = along None [ "H", -0.7; "H", 0.7 ]
                warns
                    "acoustic sum rule"
                    (Phonons.frozen Phonons.defaults atoms (fun _ -> ForceProvider.ofFunction spring)).Warnings
                let uphill (structure: Structure) = -1e-3 * fst (spring structure), snd (spring structure)
                warns
                    "above its start"
                    (Relaxation.run
                        (Relaxation.withOptimizer Optimizer.fire Relaxation.defaults)
                        atoms
                        (ForceProvider.ofFunction uphill))
                        .Warnings
                let keys =
                    inGaussians "hf" @ [ "task", "wannier"; "wannier.method", "pipek-mezey"; "wannier.charges", "iao" ]
                warns "Mulliken" (Job.run (jobOf atoms keys)).Warnings
            }
            test "components of an oblique cell that are not free stay as they are" {
                let start =
                    Structure.crystal
                        (Cell.ofLattice (Mat3.init (fun i j -> if i = j then 4.8 else 1.0 + 0.2 * float (i - j))))
                        [ "Cu", (0.0, 0.0, 0.0) ]
                let keys =
                    [
                        "basis.kind", "tightbinding"
                        "basis.kpoints", "[3, 3, 3]"
                        "model.temperature", "0.5 eV"
                        "task", "relax"
                        "relax.cell", "ax by"
                    ]
                let result = Job.run (jobOf start keys)
                let cell = result.Scf.Structure.Cell.Value.Vectors
                let change, slope = cell - start.Cell.Value.Vectors, cell.Inverse().Transpose() * result.Scf.Stress
                for i, j in List.allPairs [ 0..2 ] [ 0..2 ] do
                    if i = j && i < 2 then
                        Expect.isGreaterThan (abs change[i, j]) 0.01 "a free component moves"
                        near 1e-6 "its slope" 0.0 slope[i, j]
                    else
                        near 1e-12 "a fixed one" 0.0 change[i, j]
            }
            test "outputs spare the job's inputs, a user's .win file and the results" {
                withFiles
                    [
                        "si.win", "num_wann = 4"
                        "si.eig", "1 1 0.5"
                        "si_hr.dat", ""
                        "a.xyz", "2\n\nH 0 0 0\nH 0 0 0.74"
                    ]
                    (fun folder ->
                        let at name = Path.Combine(folder, name)
                        let quoted name = $"'{at name}'"
                        File.CreateSymbolicLink(at "link.xyz", at "a.xyz") |> ignore
                        let moving = Job.read (at "a.xyz") |> Job.set "task" "relax" |> Job.set "basis.kind" "gaussian"
                        rejection (fun () -> Job.plan (Job.set "relax.trajectory" (quoted "link.xyz") moving))
                        |> mentions [ "names an input" ]
                        rejection (fun () ->
                            Job.plan (
                                moving |> Job.set "relax.trajectory" (quoted "b") |> Job.withCheckpoint (at "b")
                            ))
                        |> mentions [ "one file" ]
                        Directory.CreateDirectory(at "si_00001.cube") |> ignore
                        let result =
                            Job.run (
                                jobOf diamond (atGamma "5 Ha" @ [ "task", "wannier"; "wannier.seed", quoted "si" ])
                            )
                        Expect.equal
                            (List.map (at >> File.ReadAllText) [ "si.win.1"; "si.eig.1" ])
                            [ "num_wann = 4"; "1 1 0.5" ]
                            "the user's files"
                        warns "si_00001.cube" result.OutputErrors
                        Expect.isSome result.Wannier "the functions")
            }
        ]

let private files =
    test "a run that would replace a checkpoint or a trajectory keeps them" {
        withFiles [] (fun folder ->
            let state, frames = Path.Combine(folder, "state.h5"), Path.Combine(folder, "md.xyz")
            let ground = jobOf diamond (atGamma "4 Ha") |> Job.withCheckpoint state
            let dynamics =
                ground |> Job.set "task" "md" |> Job.set "md.steps" "2" |> Job.set "md.trajectory" $"'{frames}'"
            Job.run dynamics |> ignore
            let before = List.map File.ReadAllBytes [ state; frames ]
            Job.run (dynamics |> Job.set "md.seed" "2") |> ignore
            Expect.equal (List.map File.ReadAllBytes [ state + ".1"; frames + ".1" ]) before "a second start"
            Job.run (Job.withRestart state ground) |> ignore
            Expect.isTrue (File.Exists(state + ".2")) "a ground state on the checkpoint of dynamics"
            Job.run (Job.withRestart state ground) |> ignore
            Expect.isFalse (File.Exists(state + ".3")) "the same job again")
    }

let tests = testList "faults" [ physics; openShells; rescue; saddle; outputs; files ]
