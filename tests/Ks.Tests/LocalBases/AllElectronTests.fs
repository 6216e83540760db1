/// Forces, symmetry and bands of crystals with all their electrons.
module internal Tests.AllElectronTests

open Expecto
open Ks
open Peers

/// A core, a valence and a polarizing shell.
let private options mesh =
    ExchangeCases.basis (ExchangeCases.gaussians [ 0, [ 12.0, 0.2; 2.5, 0.8 ]; 0, [ 0.6, 1.0 ]; 1, [ 0.9, 1.0 ] ]) mesh
    |> AtomicOrbitals.withQuadrature 10

let private exact = Exchange.withRangeSeparation None Exchange.defaults

let private solve options (model: Model) =
    AtomicOrbitals.discretize (AtomicOrbitals.withExchange exact options) model
    |> Scf.run (Scf.withTolerance 1e-12<hartree> Scf.defaults)

let private pair (shift: float) =
    Structure.create
        (Some(Cell.ofLattice { A = Vec3.create 4.2 0.0 0.0; B = Vec3.create 0.4 4.6 0.0; C = Vec3.create 0.0 0.3 4.8 }))
        [ "He", Vec3.Zero; "He", Vec3.create (1.7 + shift) 0.5 0.2 ]

let tests =
    testList
        "all-electron crystals"
        [
            for title, mesh, xc, spin, tolerance in
                [
                    "Hartree-Fock on a mesh", (3, 1, 1), Xc.hartreeFock, Spin.unpolarized, 2e-6
                    "with spin at Γ", (1, 1, 1), Xc.hartreeFock, Spin.fixedMoment 2.0, 2e-6
                    "a screened hybrid", (2, 1, 1), Xc.hse06, Spin.unpolarized, 5e-6
                ] do
                test $"forces are the slope of the energy: {title}" {
                    let at (shift: float) = solve (options mesh) (Model.create xc (pair shift) |> Model.withSpin spin)
                    let force = (at 0.0).Forces[1, 0]
                    Expect.isGreaterThan (abs force) 1e-2 "a force to compare with"
                    near tolerance "force" (float ((at -2e-3).Energy - (at 2e-3).Energy) / 4e-3) force
                }
            test "symmetry changes nothing" {
                let model =
                    Structure.crystal (Cell.faceCentred 6.5<bohr>) [ "He", (0.0, 0.0, 0.0); "He", (0.27, 0.27, 0.27) ]
                    |> Model.create Xc.hartreeFock
                let plain = options (3, 3, 3)
                let reduced, whole =
                    solve plain model, solve { plain with Grids = PlaneWave.withSymmetry false plain.Grids } model
                Expect.isLessThan reduced.Last.Basis.KPoints.Length (whole.Last.Basis.KPoints.Length / 2) "the k-points"
                near 1e-7 "energy" (float whole.Energy) (float reduced.Energy)
                allNear 1e-6 "forces" (whole.Forces.Enumerate()) (reduced.Forces.Enumerate())
            }
            test "the default accuracy moves the energy by under a tenth of itself" {
                let model = Model.create Xc.hartreeFock (pair 0.0)
                let quick = AtomicOrbitals.discretize (options (2, 1, 1)) model |> Scf.run Scf.defaults
                near 2e-6 "energy" (float (solve (options (2, 1, 1)) model).Energy) (float quick.Energy)
            }
            test "it does so too where the shells are nearly dependent" {
                let close =
                    ExchangeCases.basis
                        (ExchangeCases.gaussians [ for alpha in [ 0.8; 1.0; 1.2 ] -> 0, [ alpha, 1.0 ] ])
                        (1, 1, 1)
                let model = Model.create Xc.hartreeFock (pair 0.0)
                near
                    2e-6
                    "energy"
                    (float (solve close model).Energy)
                    (float (AtomicOrbitals.discretize close model |> Scf.run Scf.defaults).Energy)
            }
            test "bands meet the levels of the mesh, and off it those of a finer mesh" {
                let levelsAt (found: ScfResult) (k: Vec3) =
                    let bands = Results.get Keys.Basis.kind Features.bands found.Results
                    fst (bands System.Threading.CancellationToken.None 5 false [| k |]).[0].[0]
                let model = Model.create Xc.hse06 (pair 0.0)
                let coarse, fine = solve (options (7, 1, 1)) model, solve (options (8, 1, 1)) model
                let k, levels = fine.Last.Basis.KPoints[3].Coordinates, fine.Eigenvalues.Head.Row(3).SubVector(0, 5)
                allNear 1e-6 "on the mesh" levels (levelsAt fine k)
                allNear 1e-4 "off it" levels (levelsAt coarse k)
            }
        ]
