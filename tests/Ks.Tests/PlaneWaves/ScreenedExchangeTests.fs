/// Exchange through localized orbitals, and fitted on a k-mesh.
module internal Tests.ScreenedExchangeTests

open Expecto
open Ks

/// Helium atoms in a long, skewed cell.
let private row (atoms: int) =
    Structure.create
        (Some(
            Cell.ofLattice
                {
                    A = Vec3.create (3.5 * float atoms) 0.0 0.0
                    B = Vec3.create 0.5 4.5 0.0
                    C = Vec3.create 0.0 0.0 4.5
                }
        ))
        [
            for i in 0 .. atoms - 1 -> "He", Vec3.create (3.5 * float i + 0.1 * float (i % 4)) (0.1 * float (i % 3)) 0.0
        ]

let private run (cutoff: float<hartree>) mesh exchange (model: Model) =
    let options = PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints (KPoints.mesh mesh)
    let found = PlaneWave.discretize (PlaneWave.withExchange exchange options) model |> Scf.run Scf.defaults
    Expect.isTrue found.Converged "it converges"
    found

let tests =
    testList
        "screened exchange"
        [
            test "localized orbitals spare much of the work in a long cell, within the accuracy" {
                let model = Model.create Xc.hse06 (row 96) |> Model.withSmearing Smearing.none
                let common =
                    Exchange.defaults |> Exchange.withAccuracy 1e-5<hartree> |> Exchange.withCutoff 8.0<hartree>
                let all, screened =
                    run 4.0<hartree> (1, 1, 1) (Exchange.withAce common) model,
                    run 4.0<hartree> (1, 1, 1) (Exchange.withScdm common) model
                match (dict (Finding.report screened.Results.Findings).Json)["exchangeWork"] with
                | Value.Number share -> Expect.isLessThan share 0.7 "the share of the work"
                | other -> failtest $"The share is {other}."
                near 9.6e-4 "energy" (float all.Energy) (float screened.Energy)
                allNear 1e-4 "forces" (all.Forces.Enumerate()) (screened.Forces.Enumerate())
                near
                    9.6e-4
                    "the estimate"
                    (float (all.ExchangeError.Value + screened.Energy - all.Energy))
                    (float screened.ExchangeError.Value)
            }
            test "they serve spins and partly filled bands, where nothing is distant" {
                let model =
                    Model.create Xc.hse06 (row 2)
                    |> Model.withSmearing (Smearing.fermiDirac 0.01<hartree>)
                    |> Model.withSpin (Spin.fixedMoment 0.5)
                let energy exchange = float (run 4.0<hartree> (1, 1, 1) exchange model).Energy
                near 1e-7 "energy" (energy Exchange.defaults) (energy (Exchange.withScdm Exchange.defaults))
            }
            test "a fit on a mesh with symmetry nears the exact energy as its rank grows, and knows its error" {
                let model = Model.create Xc.hse06 diamond |> Model.withSmearing Smearing.none
                let solve exchange = run 3.0<hartree> (3, 3, 3) (Exchange.withCutoff 4.0<hartree> exchange) model
                let exact = solve Exchange.defaults
                let errors =
                    [
                        for rank in [ 5.0; 14.0 ] ->
                            solve (Exchange.withIsdf rank IsdfPoints.cholesky Exchange.defaults)
                    ]
                let apart = [ for own in errors -> abs (float (own.Energy - exact.Energy)) ]
                Expect.isLessThan apart[1] (min 1e-4 (0.2 * apart[0])) "the error"
                near
                    (0.7 * apart[0])
                    "its estimate"
                    (float (errors[0].Energy - exact.Energy))
                    (float (errors[0].ExchangeError.Value - exact.ExchangeError.Value))
            }
            test "with an accuracy, auto screens a long cell and fits a dense mesh without symmetry" {
                let picked mesh exchange (structure: Structure) =
                    let options =
                        PlaneWave.defaults
                        |> PlaneWave.withCutoff 3.0<hartree>
                        |> PlaneWave.withKPoints (KPoints.mesh mesh)
                        |> PlaneWave.withSymmetry false
                    (PlaneWave.discretize (PlaneWave.withExchange exchange options) (Model.create Xc.hse06 structure))
                        .Choices
                    |> List.find _.Is(Keys.Exchange.kind)
                    |> _.Value
                let loose = Exchange.withAccuracy 1e-5<hartree> Exchange.defaults
                Expect.equal (picked (1, 1, 1) loose (row 130)) (Value.Text "scdm") "a long cell"
                Expect.equal (picked (10, 10, 10) loose diamond) (Value.Text "isdf") "a dense mesh"
                Expect.equal (picked (4, 4, 4) loose diamond) (Value.Text "ace") "a coarse one"
                Expect.equal (picked (10, 10, 10) Exchange.defaults diamond) (Value.Text "ace") "no accuracy"
            }
            test "a default job cuts a bare interaction at a sphere if its mesh holds one" {
                let rule options =
                    (PlaneWave.discretize options (Model.create Xc.pbe0 diamond)).Choices
                    |> List.find _.Is(Keys.Exchange.divergence)
                    |> _.Value
                let on mesh = PlaneWave.withKPoints (KPoints.mesh mesh) PlaneWave.defaults
                Expect.equal (rule (on (6, 6, 6))) (Value.Text "spherical") "a dense mesh"
                Expect.equal (rule (on (6, 6, 1))) (Value.Text "madelung") "a flat supercell"
                Expect.equal
                    (rule (PlaneWave.withCutoff 5.0<hartree> (on (6, 6, 6))))
                    (Value.Text "madelung")
                    "a given cutoff"
            }
        ]
