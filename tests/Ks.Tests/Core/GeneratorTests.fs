/// The all-electron atom and the pseudopotentials that are made from it.
module internal Tests.GeneratorTests

open System.IO
open Expecto
open FsCheck.FSharp
open Ks
open Ks.Generator

let private numberOf symbol = (Elements.tryOfLabel symbol).Value

let private made relativity symbol = BuiltIn.generate (engineOn 1) (Xc.pbe, relativity) (numberOf symbol)

let private levels (atom: Generated) = atom.Valence |> Array.map _.Energy |> Array.sort

let private energyWith (pseudo: Pseudopotential) =
    Structure.crystal (Cell.faceCentred 7.6<bohr>) [ pseudo.Element, (0.0, 0.0, 0.0) ]
    |> Model.create Xc.pbe
    |> Model.withPseudopotential pseudo.Element pseudo
    |> PlaneWave.discretize (
        PlaneWave.defaults
        |> PlaneWave.withCutoff 12.0<hartree>
        |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2))
    )
    |> Scf.run Scf.defaults
    |> _.Energy
    |> float

let private throughFile (potential: OncvPotential) =
    withFiles [ "made.upf", potential.ToUpf() ] (fun folder -> Pseudopotential.read (Path.Combine(folder, "made.upf")))

let tests =
    testList
        "generator"
        [
            test "atoms have the LDA energies of Kotochigova et al., Phys. Rev. A 55, 191" {
                for symbol, energy in [ "He", -2.834836; "Ne", -128.233481; "Si", -288.198397; "Fe", -1261.093056 ] do
                    let recipe = BuiltIn.recipe (numberOf symbol)
                    let shells = Recipe.coreShells recipe @ recipe.Valence
                    let atom =
                        AllElectronAtom.solve (engineOn 1) (Xc.ofName "vwn", Relativity.None) recipe.Number shells
                    near 1e-5 symbol energy atom.Value.TotalEnergy
            }
            test "relativistic levels are those in PseudoDojo's files" {
                allNear 2e-5 "Ti" [ -2.301740; -1.428110; -0.164159; -0.156511 ] (levels (made Relativity.Scalar "Ti"))
                // Their Dirac atom has the small component in its density, which moves levels by some meV.
                allNear
                    5e-4
                    "Pb"
                    [ -0.832109; -0.737216; -0.440497; -0.168340; -0.114600 ]
                    (levels (made Relativity.Dirac "Pb"))
            }
            test "every element up to radon has a recipe for a neutral atom" {
                for number in 1..86 do
                    let recipe = BuiltIn.recipe number
                    near
                        1e-12
                        (Elements.symbol number)
                        (float number)
                        (Recipe.coreShells recipe @ recipe.Valence |> List.sumBy _.Electrons)
            }
            forAll
                6
                "a pseudo-atom scatters as its atom does at the valence levels, without a ghost"
                (Gen.choose (1, 86))
                (fun number ->
                    let atom = made Relativity.Scalar (Elements.symbol number)
                    for state in atom.Valence |> Array.filter (fun state -> state.Energy > -1.0) do
                        let exact, pseudo =
                            Scattering.logDerivatives (engineOn 1) atom (state.Shell.L, 0.0) [| state.Energy |]
                        allNear 2e-3 (Elements.symbol number) exact pseudo
                    Expect.isEmpty (Scattering.ghosts (engineOn 1) atom (Array.max (levels atom) + 0.37)) "ghosts")
            test "a projector that binds a state of its own is found as a ghost" {
                let atom = made Relativity.Scalar "Si"
                let extra = { (atom.Projectors |> Array.find (fun beta -> beta.L = 2)) with Strength = -30.0 }
                let haunted = { atom with Projectors = Array.append atom.Projectors [| extra |] }
                Expect.equal (Scattering.ghosts (engineOn 1) haunted 0.2 |> List.map fst) [ 2 ] "one d ghost"
            }
            test "a written file gives the energy of the pseudopotential in memory" {
                let scalar = Oncv.generate Xc.pbe "Al"
                let energy = energyWith scalar.Pseudopotential
                near 1e-7 "scalar" energy (energyWith (throughFile scalar))
                // Spin-orbit coupling in aluminium is weak, and its first order averages out.
                near 2e-4 "averaged over j" energy (energyWith (throughFile (Oncv.generateWithSpinOrbit Xc.pbe "Al")))
            }
            test "what cannot be made is refused by name, and a hybrid gets PBE" {
                rejection (fun () -> Oncv.generate Xc.pbe "U") |> mentions [ "U"; "UPF" ]
                rejection (fun () -> Oncv.generate Xc.pbe "Xx") |> mentions [ "Xx" ]
                Expect.stringContains (Oncv.generate (Xc.ofName "hse06") "H").Warnings.Head "made for pbe" "the note"
            }
            test "noise in a file's tail is cut off" {
                let radii = Array.init 1200 (fun i -> 0.01 * float i)
                let mesh: Tabulated.Mesh = { Radii = radii; Jacobian = Array.create radii.Length 0.01 }
                let clean r = -19.0 * MathNet.Numerics.SpecialFunctions.Erf(max r 1e-9) / max r 1e-9
                let read (potential: float -> float) = Tabulated.withoutNoise mesh 19.0 (Array.map potential radii)
                let mean (shortRange: Radial, _) = (shortRange.Tabulate 1.0).Samples[0]
                let noisy = read (fun r -> clean r + (if r > 6.0 then 1e-4 else 0.0))
                near 1e-9 "the mean potential" (mean (read clean)) (mean noisy)
                Expect.equal ((snd (read clean)).IsSome, (snd noisy).IsSome) (false, true) "which is noisy"
            }
        ]
