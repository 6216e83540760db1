module internal Tests.AutomaticBasisTests

open Expecto
open Ks
open Peers

let private aluminium (cubes: int * int * int) = Crystals.cubes "Al" 7.65 Crystals.faceCentred cubes 0.2

let private job (cubes: int * int * int) (settings: (string * string) list) =
    [ "basis.kind", "auto"; "basis.cutoff", "6 Ha"; "basis.kpoints", "[1, 1, 1]"; "model.xc", "lda" ]
    @ settings
    |> List.fold (fun current (key, value) -> Job.set key value current) (Job.ofStructure (aluminium cubes))

/// The kind that was picked, and the reason for it.
let private pick (cubes: int * int * int) (settings: (string * string) list) =
    let setting = (Job.plan (job cubes settings)).Settings |> List.find _.Is(Keys.Basis.kind)
    setting.Value, defaultArg setting.Reason ""

let private picks (kind: string) (words: string) (found: Value, reason: string) =
    Expect.equal found (Value.Text kind) reason
    Expect.stringContains reason words "the reason"

let private wire = 1, 1, 64

let tests =
    testList
        "automatic basis"
        [
            test "a long wire takes the adaptive basis, and a short one plane waves" {
                pick wire [] |> picks "dg" "plane waves"
                pick (1, 1, 8) [] |> picks "planewave" "dg is predicted"
                pick (1, 1, 2) [] |> picks "planewave" "too small to cut"
            }
            test "a bulk cell stays with plane waves, and says so" { pick (4, 4, 4) [] |> picks "planewave" "bulk" }
            test "what the adaptive basis lacks keeps a wire in plane waves" {
                pick wire [ "model.smearing", "cold" ] |> picks "planewave" "Fermi-Dirac"
                pick wire [ "output.orbitals", "[1]" ] |> picks "planewave" "orbital"
                pick wire [ "basis.bands", "500" ] |> picks "planewave" "settings of plane waves"
            }
            test "both predictions are shown, and the adaptive basis takes a smearing of the same variance" {
                let options =
                    PlaneWave.defaults |> PlaneWave.withCutoff 6.0<hartree> |> PlaneWave.withKPoints KPoints.gamma
                let basis = AutomaticBasis.discretize options (Model.create Xc.lda (aluminium wire))
                Expect.isLessThan (2.0 * (basis.Fact "dgSeconds").Value) (basis.Fact "planeWaveSeconds").Value "seconds"
                let variance (smearing: Smearing) =
                    let step = 0.01
                    let filled (x: float) = Smearing.occupation smearing.Kind x
                    List.sum
                        [
                            for x in -40.0 .. step .. 40.0 ->
                                x * x * (filled (x + 0.5 * step) - filled (x - 0.5 * step))
                        ]
                    * smearing.Width ** 2.0
                near 1e-4 "variances" 1.0 (variance basis.Problem.Smearing / variance Problem.defaultSmearing)
            }
            test "a job beyond any machine is refused with the method that fits" {
                let refused cubes settings = rejection (fun () -> Job.plan (job cubes settings))
                refused (1, 1, 3000) [ "basis.kind", "planewave"; "basis.cutoff", "3 Ha" ]
                |> mentions [ "GB"; "set basis.kind to dg" ]
                refused (1, 1, 8000) [ "basis.kind", "dg"; "basis.cutoff", "3 Ha"; "solver.kind", "diagonalize" ]
                |> mentions [ "GB"; "pexsi" ]
                for kind in [ "auto"; "dg"; "planewave" ] do
                    refused (10, 10, 10) [ "basis.kind", kind; "basis.cutoff", "3000 Ha" ] |> mentions [ "GB"; "nao" ]
                    refused
                        (1, 1, 8)
                        [ "basis.kind", kind; "basis.kpoints", "[1000, 1000, 1]"; "basis.cutoff", "300 Ha" ]
                    |> mentions [ "GB"; "k-points" ]
            }
        ]
