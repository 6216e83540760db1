/// The SCF as a pure pipeline, and its defaults.
module internal Tests.ScfTests

open System
open System.Threading
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks

let private small =
    PlaneWave.defaults
    |> PlaneWave.withCutoff 5.0<hartree>
    |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2))

let private silicon () = Model.create Xc.lda diamond |> PlaneWave.discretize small

let private numbers (result: ScfResult) =
    [
        float result.Energy
        yield! result.Forces.Enumerate()
        yield! result.Stress.Enumerate()
        yield! result.Eigenvalues.Head.Enumerate()
        yield! Seq.cast<float> result.Density
    ]

let private purity =
    testList
        "no public function changes its arguments"
        [
            forSeeds 3 "from the caller's arrays to the result" (fun random ->
                let rows, moments = (randomCell random 7.0).Vectors, [| between random 0.5 1.0; -1.0 |]
                let atoms, points =
                    [| "Al", (0.0, 0.0, 0.0); "Si", (0.4, 0.5, between random 0.4 0.6) |],
                    [| (0.0, 0.0, 0.0), 1.0; (0.5, 0.0, 0.25), 3.0 |]
                let given () = rows.ToArray(), Array.copy moments, Array.copy atoms, Array.copy points
                let before = given ()
                let model =
                    Structure.crystal (Cell.ofRows rows) atoms
                    |> Model.create Xc.pbe
                    |> Model.withMoments moments
                    |> Model.withSmearing (Smearing.gaussian 0.03<hartree>)
                let options = small |> PlaneWave.withKPoints (KPoints.weighted points)
                let basis = PlaneWave.discretize options model
                let result = Scf.run Scf.defaults basis
                let first = numbers result
                Expect.equal (given ()) before "the caller's arrays"
                // Neither what the caller gave nor what it got back may be shared with the values inside.
                for matrix in
                    [
                        rows
                        result.Forces
                        result.Stress
                        result.Eigenvalues.Head
                        model.Structure.Positions
                        model.Structure.Cell.Value.Vectors
                    ] do
                    (matrix: Matrix<float>).Clear()
                Array.Clear moments
                Array.Clear points
                Array.Clear result.Density
                model
                |> Model.withCharge 1.0
                |> Model.withSpin Spin.unpolarized
                |> Model.withPseudopotential "Al" (Gth.lda "Al")
                |> PlaneWave.discretize (options |> PlaneWave.withBands 9 |> PlaneWave.withCutoff 3.0<hartree>)
                |> Scf.run (Scf.defaults |> Scf.withMaxSteps 1 |> Scf.withDamping 0.1)
                |> ignore
                Expect.isTrue (numbers result = first) "the result"
                Expect.isTrue (numbers (Scf.run Scf.defaults basis) = first) "the discretization"
                Expect.isTrue
                    (numbers (Scf.run Scf.defaults (PlaneWave.discretize options model)) = first)
                    "the model and the options")
            test "a kept step stays valid while later ones are taken" {
                let basis = silicon ()
                let kept = Scf.steps Scf.defaults basis |> Seq.take 7 |> Seq.toList
                for count in [ 1; 2; 6 ] do
                    let stopped = Scf.steps Scf.defaults basis |> Seq.item (count - 1)
                    Expect.isTrue
                        (numbers (Scf.resultOf kept[count - 1]) = numbers (Scf.resultOf stopped))
                        $"step {count}"
            }
            test "runs of one discretization at the same time do not disturb each other" {
                let basis = silicon ()
                let results = Array.Parallel.init 3 (fun _ -> numbers (Scf.run Scf.defaults basis))
                Expect.hasLength (Array.distinct results) 1 "distinct results"
            }
        ]

let private loop =
    testList
        "the loop"
        [
            test "observers see every step, in order, and the last meets the tolerance" {
                let seen = ResizeArray()
                let result =
                    silicon ()
                    |> Scf.run (
                        Scf.defaults |> Scf.withObserver (fun step -> seen.Add(step.Progress.Step, step.Converged))
                    )
                Expect.sequenceEqual
                    seen
                    [ for n in 1 .. result.History.Length -> n, n = result.History.Length ]
                    "steps"
                Expect.isLessThan (List.last result.History).Error 1e-9<hartree> "the error"
                Expect.all result.Warnings _.Contains("cutoff") "the only warnings are of the table and the low cutoff"
            }
            test "running out of steps is an outcome that says why" {
                let result = silicon () |> Scf.run (Scf.defaults |> Scf.withMaxSteps 2)
                Expect.isFalse result.Converged "converged"
                Expect.stringContains result.Warnings.Head "scf.maxSteps" "the warning"
                near 0.01 "energy" (float (Scf.run Scf.defaults (silicon ())).Energy) (float result.Energy)
            }
            test "a loose tolerance still gives an energy within it" {
                let run tolerance =
                    float (silicon () |> Scf.run (Scf.defaults |> Scf.withTolerance tolerance)).Energy
                for tolerance in [ 1e-3<hartree>; 1e-5<hartree>; 1e-7<hartree> ] do
                    near (float tolerance) "energy" (run 1e-12<hartree>) (run tolerance)
            }
            test "a token cancels the run" {
                use source = new CancellationTokenSource()
                let options =
                    Scf.defaults |> Scf.withCancellation source.Token |> Scf.withObserver (fun _ -> source.Cancel())
                Expect.throwsT<OperationCanceledException>
                    (fun () -> Scf.run options (silicon ()) |> ignore)
                    "cancelled"
            }
            test "bands are added when the highest fills, and a fixed count warns instead" {
                let hot = Model.create Xc.lda diamond |> Model.withSmearing (Smearing.fermiDirac 0.06<hartree>)
                let run options = hot |> PlaneWave.discretize options |> Scf.run Scf.defaults
                near 2e-6 "energy" (float (run (PlaneWave.withBands 50 small)).Energy) (float (run small).Energy)
                Expect.stringContains (run (PlaneWave.withBands 6 small)).Warnings.Head "basis.bands" "the warning"
            }
            test "a long metal needs hardly more steps than a short one" {
                let steps length =
                    let cell = Cell.ofLattice { Mat3.diagonal 5.2 with C = Vec3.create 0.0 0.0 (5.2 * float length) }
                    Structure.crystal
                        cell
                        [
                            for i in 0 .. length - 1 ->
                                "Al", (0.0, 0.0, (float i + 0.05 * sin (float (i * i))) / float length)
                        ]
                    |> Model.create Xc.lda
                    |> Model.withSmearing (Smearing.gaussian 0.02<hartree>)
                    |> PlaneWave.discretize (
                        small |> PlaneWave.withKPoints (KPoints.shiftedMesh (2, 2, 1) (0.5, 0.5, 0.0))
                    )
                    |> Scf.run Scf.defaults
                    |> _.History.Length
                Expect.isLessThanOrEqual (steps 16) (steps 4 + 4) "steps"
            }
        ]

let private defaults =
    testList
        "defaults"
        [
            test "the legacy cutoff leaves an error of about 1 mRy per electron" {
                let model = Structure.crystal (Cell.cubic 7.0<bohr>) [ "Ar", (0.0, 0.0, 0.0) ] |> Model.create Xc.lda
                let energy options =
                    float
                        (model
                         |> PlaneWave.discretize (PlaneWave.withKPoints KPoints.gamma options)
                         |> Scf.run Scf.defaults)
                            .Energy
                    / 8.0
                near
                    3e-4
                    "error"
                    5e-4
                    (energy (PlaneWave.withAccuracy Accuracy.legacy PlaneWave.defaults)
                     - energy (PlaneWave.withCutoff 110.0<hartree> PlaneWave.defaults))
            }
            test "a lone hydrogen atom gets a box, Γ and its spin" {
                let result =
                    Structure.molecule [ "H", (0.0<bohr>, 0.0<bohr>, 0.0<bohr>) ]
                    |> Model.create Xc.pbe
                    |> PlaneWave.discretize (PlaneWave.withCutoff 15.0<hartree> PlaneWave.defaults)
                    |> Scf.run Scf.defaults
                near 1e-6 "moment" 1.0 result.Magnetization
                near 0.008 "energy, short of the exact one by the cutoff's error" -0.5 (float result.Energy)
                Expect.exists
                    result.Settings
                    (fun line -> line.StartsWith "model.spin = \"collinear\"  # picked")
                    "the settings"
            }
        ]

let tests = testList "SCF" [ purity; loop; defaults ]
