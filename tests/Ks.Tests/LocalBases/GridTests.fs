module internal Tests.GridTests

open System
open Expecto
open Ks
open Ks.LocalBases.Grid

let private tight = Scf.defaults |> Scf.withTolerance 1e-13<hartree>

let private dense = RealSpace.withSolver Diagonalization.solver

let private sameDensity (a: ScfResult) (b: ScfResult) =
    Expect.isTrue (a.Converged && b.Converged) "converged"
    near 1e-7 "energy" (float a.Energy) (float b.Energy)
    near 1e-7 "Harris-Foulkes" (float b.Energy) (float (List.last b.History).Energy)
    allNear 1e-6 "density" (Seq.cast<float> a.Density) (Seq.cast<float> b.Density)

let private pair shift =
    let cell = Cell.ofLattice (Mat3.init (fun i j -> if i = j then 4.0 + 0.5 * float i else 0.0))
    Structure.periodic
        cell
        [ "Al", (0.1<bohr> + shift, 0.2<bohr>, 0.0<bohr>); "H", (2.1<bohr> - shift, 1.9<bohr>, 2.0<bohr>) ]
    |> Model.create Xc.pbe
    |> Model.withSmearing (Smearing.fermiDirac 0.02<hartree>)

let tests =
    testList
        "the grid"
        [
            forSeeds 15 "differences of high order have the levels of a box and of a ring" (fun random ->
                let n, k, isPeriodic = 24, between random -0.5 0.5, random.Next 2 = 0
                let mesh =
                    {
                        Shape = [| n |]
                        Steps = [| 1.0 / float (if isPeriodic then n else n + 1) |]
                        IsPeriodic = isPeriodic
                    }
                let levels =
                    (Matrices.dense (Mesh.kinetic mesh 12 (Vec3.create k 0.0 0.0)))
                        .Evd(MathNet.Numerics.LinearAlgebra.Symmetricity.Hermitian)
                        .EigenValues
                let waves = if isPeriodic then [ 2.0 * abs k; 2.0 - 2.0 * abs k ] else [ 1.0; 2.0 ]
                allNear
                    1e-8
                    "levels"
                    [ for q in waves -> 0.5 * (Math.PI * q) ** 2.0 ]
                    [ levels[0].Real; levels[1].Real ])
            test "the Hartree energy of a Gaussian is the analytic one in two and three dimensions" {
                // The point's own cell is treated to first order in two dimensions, and to second in three.
                for shape, step, exact, tolerance in
                    [ [| 121; 101 |], 0.1, sqrt Math.PI / 4.0, 3e-3; [| 41; 43; 45 |], 0.25, 0.5 / sqrt Math.PI, 4e-4 ] do
                    let mesh = { Shape = shape; Steps = Array.create shape.Length step; IsPeriodic = false }
                    let bell point =
                        Array.map2
                            (fun i n -> exp (-0.5 * (step * float (i - n / 2)) ** 2.0) / sqrt (2.0 * Math.PI))
                            (Mesh.indices mesh point)
                            shape
                        |> Array.reduce (*)
                    let density = Array.init mesh.Points bell
                    near
                        tolerance
                        "energy"
                        exact
                        (0.5
                         * mesh.Element
                         * Ks.Numerics.Vectors.inner density (GridDot.hartree (Engines.create None) mesh density))
            }
            test "the two-dimensional gas equals libxc's" {
                near
                    1e-12
                    "energy"
                    -0.56768840538118
                    (Semilocal.evaluate (GridDot.functional 2).Parts (Semilocal.uniform (0.3) (0.3))).Value
            }
            for points in [ [ 60 ]; [ 14; 15 ]; [ 6; 6; 7 ] ] do
                test $"PEXSI drives a dot of {points.Length} dimensions to the density of diagonalization" {
                    let dot =
                        QuantumDot.create [ for n in points -> 4.0<bohr> + 0.05<bohr> * float n ] 5.0
                        |> QuantumDot.withPotential (fun r -> 0.1<hartree / bohr> * r[0])
                        |> QuantumDot.withTemperature 0.01<hartree>
                    let run options =
                        dot |> RealSpace.discretizeDot (RealSpace.withPoints points options) |> Scf.run tight
                    sameDensity (run (dense RealSpace.defaults)) (run RealSpace.defaults)
                }
            test "PEXSI drives atoms with projectors, spin and a complex k-point to the same state" {
                let options =
                    RealSpace.defaults
                    |> RealSpace.withPoints [ 4; 4; 5 ]
                    |> RealSpace.withKPoints (KPoints.mesh (3, 1, 1))
                let run solver =
                    pair 0.0<bohr>
                    |> Model.withSpin (Spin.fixedMoment 1.0)
                    |> RealSpace.discretize (solver options)
                    |> Scf.run tight
                let exact, found = run dense, run id
                sameDensity exact found
                allNear 1e-6 "forces" (exact.Forces.Enumerate()) (found.Forces.Enumerate())
                near 1e-7 "moment" 1.0 found.Magnetization
            }
            test "forces are the slope of the free energy" {
                let options =
                    RealSpace.defaults
                    |> RealSpace.withPoints [ 6; 7; 8 ]
                    |> RealSpace.withOrder 4
                    |> RealSpace.withKPoints (KPoints.shiftedMesh (1, 1, 1) (0.2, 0.0, 0.3))
                    |> dense
                let run shift = pair shift |> RealSpace.discretize options |> Scf.run tight
                let forces = (run 0.0<bohr>).Forces
                near
                    2e-6
                    "slope"
                    (float ((run 2e-4<bohr>).Energy - (run -2e-4<bohr>).Energy) / 4e-4)
                    (forces[1, 0] - forces[0, 0])
            }
            test "a fine grid agrees with plane waves" {
                let model =
                    Structure.crystal (Cell.cubic 4.0<bohr>) [ "Al", (0.03, 0.0, 0.0) ]
                    |> Model.create Xc.lda
                    |> Model.withSmearing (Smearing.fermiDirac 0.02<hartree>)
                let kpoints = KPoints.shiftedMesh (1, 1, 1) (0.5, 0.5, 0.0)
                let waves =
                    model
                    |> PlaneWave.discretize (
                        PlaneWave.defaults |> PlaneWave.withCutoff 40.0<hartree> |> PlaneWave.withKPoints kpoints
                    )
                    |> Scf.run Scf.defaults
                let grid =
                    model
                    |> RealSpace.discretize (
                        RealSpace.defaults |> RealSpace.withOrder 12 |> RealSpace.withKPoints kpoints |> dense
                    )
                    |> Scf.run Scf.defaults
                near 2e-4 "energy" (float waves.Energy) (float grid.Energy)
            }
            test "what the grid cannot do is refused" {
                rejection (fun () -> Model.create Xc.lda diamond |> RealSpace.discretize RealSpace.defaults)
                |> mentions [ "right angles" ]
                rejection (fun () ->
                    pair 0.0<bohr>
                    |> Model.withSmearing (Smearing.cold 0.01<hartree>)
                    |> RealSpace.discretize RealSpace.defaults)
                |> mentions [ "Fermi-Dirac" ]
                rejection (fun () ->
                    pair 0.0<bohr> |> RealSpace.discretize (RealSpace.withSpacing 1e-3<bohr> RealSpace.defaults))
                |> mentions [ "GB of memory" ]
            }
        ]
