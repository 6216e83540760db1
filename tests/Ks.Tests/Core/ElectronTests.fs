module internal Tests.ElectronTests

open System
open Expecto
open Ks
open Ks.Numerics

let private point (values: float[]) : Semilocal.Point =
    {
        Up = values[0]
        Down = values[1]
        SigmaUp = values[2]
        SigmaMixed = values[3]
        SigmaDown = values[4]
        TauUp = values[5]
        TauDown = values[6]
    }

let private samples =
    [
        [| 0.3; 0.3; 0.05; 0.05; 0.05; 0.4; 0.4 |]
        [| 0.7; 0.2; 0.9; -0.1; 0.3; 1.1; 0.25 |]
        [| 0.004; 0.001; 2e-5; 3e-6; 1e-6; 2e-3; 4e-4 |]
    ]

/// Energies per volume at the samples, from libxc 5.2.3.
let private libxc =
    [
        Xc.lda, [ -0.41367728108473; -0.7419698283931; -0.00082798096737063 ]
        Xc.pw92, [ -0.41397393289972; -0.74366702614468; -0.00082910939144208 ]
        Xc.vwn, [ -0.41418025957573; -0.74404428924849; -0.00082967370671047 ]
        Xc.teter, [ -0.41380664201757; -0.74377631880843; -0.00082944930304726 ]
        Xc.pbe, [ -0.41403560864793; -0.75203543516429; -0.00085834860453402 ]
        Xc.pbesol, [ -0.4137926596144; -0.74794229329503; -0.00083352049345952 ]
        Xc.r2scan, [ -0.4298316097965; -0.80365758313096; -0.00074189245856138 ]
        Xc.blyp, [ -0.40236292619207; -0.73485635311127; -0.00084683870693482 ]
    ]

let private functionals =
    testList
        "functionals"
        [
            forSeeds 40 "PBE on vectors of points equals the general route, also in a vacuum's ripples" (fun random ->
                let xc, count = pick random [ Xc.pbe; Xc.pbesol; Xc.pbe0; Xc.pbeHybrid 0.3 0.2 ], 19
                let density =
                    Array.init count (fun _ -> pick random [ 1.0; 1.0; -1.0 ] * 10.0 ** between random -14.0 1.0)
                let general =
                    Array.init 4 (fun kind ->
                        density |> Array.map (fun n -> if kind = 0 then n else between random -3.0 3.0 * abs n))
                let quick = Array.map Array.copy general
                let energy, moment =
                    PlaneWaves.ExchangeCorrelation.differentiate xc general general (fun _ _ -> ()) 0 count
                let found, itsMoment =
                    PlaneWaves.ExchangeCorrelation.differentiatePbe xc (Xc.pbeCoefficients xc).Value quick 0 count
                allNear 1e-12 "derivatives" (Array.concat general) (Array.concat quick)
                allNear
                    1e-11
                    "sums"
                    (Array.append [| energy |] (entriesOf moment))
                    (Array.append [| found |] (entriesOf itsMoment)))
            test "only functionals with Becke's exchange are unbounded" {
                let unbounded = Xc.all @ Xc.hybrids |> List.filter (_.Parts >> Semilocal.isUnbounded)
                Expect.equal (List.map (fun (xc: Xc) -> xc.Name) unbounded) [ "blyp"; "b3lyp"; "b3lyp5" ] "names"
            }
            forSeeds 20 "faded gradients have the derivatives of their energy" (fun random ->
                let up, down = between random 2e-7 2e-6, between random 2e-7 2e-6
                let a, b = randomVector random 3e-6, randomVector random 3e-6
                let at = [| up; down; Vec3.dot a a; Vec3.dot a b; Vec3.dot b b; 0.0; 0.0 |]
                let direction = at |> Array.map (fun x -> x * between random -1.0 1.0)
                let along t = Semilocal.faded 5e-7 Xc.blyp.Parts (point (Vectors.sum t direction 1.0 at))
                let e = along 0.0
                near
                    (1e-8 * abs e.Value)
                    "slope"
                    (slope 1e-5 (fun t -> (along t).Value))
                    (Vectors.inner
                        direction[..4]
                        [| e.Slope.Up; e.Slope.Down; e.Slope.SigmaUp; e.Slope.SigmaMixed; e.Slope.SigmaDown |]))
            for xc, energies in libxc do
                test $"{xc.Name} equals libxc's" {
                    // libxc rounds f''(0) of PW92 to seven digits.
                    for sample, energy in List.zip samples energies do
                        near (1e-9 * abs energy) "energy" energy (Semilocal.evaluate xc.Parts (point sample)).Value
                }
                forSeeds 40 $"{xc.Name} has the derivatives of its energy" (fun random ->
                    let up = 10.0 ** between random -4.0 1.0
                    let down = pick random [ up; up * between random 0.05 3.0 ]
                    let a, b = randomVector random (3.0 * up), randomVector random (3.0 * down)
                    let tau n gradient =
                        Vec3.dot gradient gradient / (8.0 * n) + between random 0.1 15.0 * n ** (5.0 / 3.0)
                    let at = [| up; down; Vec3.dot a a; Vec3.dot a b; Vec3.dot b b; tau up a; tau down b |]
                    let direction = at |> Array.map (fun x -> x * between random -1.0 1.0)
                    let e = Semilocal.evaluate xc.Parts (point at)
                    // In a steep gradient, r2SCAN's α changes a thousand times faster than its arguments.
                    let expected =
                        slope 5e-6 (fun t ->
                            (Semilocal.evaluate xc.Parts (point (Vectors.sum t direction 1.0 at))).Value)
                    near
                        (1e-9 * abs e.Value)
                        "slope"
                        expected
                        (Vectors.inner
                            direction
                            [|
                                e.Slope.Up
                                e.Slope.Down
                                e.Slope.SigmaUp
                                e.Slope.SigmaMixed
                                e.Slope.SigmaDown
                                e.Slope.TauUp
                                e.Slope.TauDown
                            |]))
                test $"{xc.Name} is finite in vacuum, for one spin and for negative densities" {
                    for values in
                        [
                            [| 0.0; 0.0; 0.0; 0.0; 0.0 |]
                            [| 0.1; 0.0; 0.01; 0.0; 0.0 |]
                            [| 1e-11; -1e-9; 1e-8; 1e-9; 1e-8 |]
                            [| 0.1; 0.1; 0.0; 0.0; 0.0 |]
                        ] do
                        let e = Semilocal.evaluate xc.Parts (point (Array.append values [| values[0]; -1e-9 |]))
                        Expect.isTrue
                            (Double.IsFinite(
                                e.Value
                                + e.Slope.Up
                                + e.Slope.Down
                                + e.Slope.SigmaUp
                                + e.Slope.SigmaMixed
                                + e.Slope.SigmaDown
                            ))
                            $"at {values[0]}"
                }
        ]

let private fromLibxc =
    test "libxc's functionals equal the built-in ones, or the message says that it is missing" {
        if Libxc.library.Value.IsNone then
            rejection (fun () -> Xc.ofName "gga_x_pbe") |> mentions [ "libxc"; "KS_LIBXC" ]
        else
            for own, name in
                [
                    Xc.lda, "lda_x+lda_c_pz"
                    Xc.pbe, "GGA_X_PBE + XC_GGA_C_PBE"
                    Xc.r2scan, "mgga_x_r2scan+mgga_c_r2scan"
                    Xc.pbe0, "hyb_gga_xc_pbeh"
                    Xc.b3lyp, "hyb_gga_xc_b3lyp"
                ] do
                near 1e-12 "the share of exact exchange" own.ExactShare (Xc.ofName name).ExactShare
                for sample in samples do
                    let numbers (xc: Xc) =
                        let e = Semilocal.evaluate xc.Parts (point sample)
                        [
                            e.Value
                            e.Slope.Up
                            e.Slope.Down
                            e.Slope.SigmaUp
                            e.Slope.SigmaMixed
                            e.Slope.SigmaDown
                            e.Slope.TauUp
                            e.Slope.TauDown
                        ]
                    allNear 1e-6 name (numbers own) (numbers (Xc.ofName name))
            rejection (fun () -> Xc.ofName "gga_x_nonesuch") |> mentions [ "no functional" ]
            // Yanai, Tew and Handy, Chem. Phys. Lett. 393, 51: 0.19 at short range and 0.65 at long range.
            let cam = Xc.ofName "hyb_gga_xc_cam_b3lyp"
            allNear 1e-12 "two ranges" [ 0.65; -0.46; 0.33 ] [ cam.FullShare; cam.ExactShare; cam.Screening ]
            rejection (fun () -> Xc.ofName "hyb_gga_xc_camy_b3lyp") |> mentions [ "Yukawa" ]
            rejection (fun () -> Xc.ofName "mgga_x_br89") |> mentions [ "Laplacian" ]
    }

let private kinds =
    [ SmearingKind.FermiDirac; SmearingKind.Gaussian; SmearingKind.MethfesselPaxton; SmearingKind.Cold ]

let private weights = [| 0.25; 0.75 |]

let private occupations =
    testList
        "occupations"
        [
            forSeeds 60 "the bands hold the electrons, and the free energy's slope is the occupation" (fun random ->
                let smearing, spins = Smearing.create (pick random kinds) (between random 0.05 0.1), random.Next(1, 3)
                let bands =
                    Array.init spins (fun _ ->
                        Array.init 2 (fun _ -> Array.init 30 (fun _ -> between random 0.0 1.0) |> Array.sort))
                let up, down = between random 8.0 12.0, between random 8.0 12.0
                let population =
                    if spins = 2 && random.Next 2 = 0 then
                        Population.PerSpin(up, down)
                    else
                        Population.Shared(up + down)
                let flat (values: float[][][]) = Array.concat (Array.concat values)
                let fill shift =
                    let filling =
                        Occupations.fill
                            smearing
                            population
                            weights
                            (bands |> Array.map (Array.map (Array.map (fun e -> e + shift * sin (9.0 * e)))))
                    let electrons = flat (Occupations.electrons weights filling)
                    electrons, Vectors.inner electrons (flat filling.Energies) + filling.EntropyTerm
                near 1e-9 "electrons" (up + down) (Array.sum (fst (fill 0.0)))
                near
                    1e-6
                    "∂F/∂ε"
                    (Vectors.inner (fst (fill 0.0)) (flat bands |> Array.map (fun e -> sin (9.0 * e))))
                    (slope 3e-4 (fill >> snd)))
            for kind in kinds do
                test $"{kind} puts the level of an insulator in the middle of its gap" {
                    let filling =
                        Occupations.fill
                            (Smearing.create kind 0.001)
                            (Population.Shared 2.0)
                            weights
                            [| [| [| -0.1; 0.3 |]; [| 0.0; 0.2 |] |] |]
                    near 2e-3 "level" 0.1 filling.FermiLevels[0]
                    Expect.equal (Occupations.bandEdges filling) (Some(0.0, 0.2)) "the band edges"
                }
            test "a band that crosses the level leaves no gap" {
                let filling =
                    Occupations.fill
                        (Smearing.gaussian 0.01<hartree>)
                        (Population.Shared 2.5)
                        weights
                        [| [| [| -0.3; -0.1; 0.5 |]; [| -0.2; 0.2; 0.6 |] |] |]
                Expect.equal (Occupations.bandEdges filling) (Some(0.2, -0.1)) "the band edges"
            }
        ]

let private pseudopotentials =
    testList
        "pseudopotentials"
        [
            test "the built-in table has H to Rn for both functionals, with normalized projectors" {
                for family, number in List.allPairs [ "lda"; "pbe" ] [ 1..86 ] do
                    let pseudo = Gth.find family None number
                    near
                        1e-12
                        "valence"
                        pseudo.Valence
                        (Elements.valenceShells number pseudo.Valence |> List.sumBy _.Electrons)
                    for projector in pseudo.Projectors do
                        let table = projector.Tabulate 90.0
                        let norm =
                            table.Samples
                            |> Array.mapi (fun i f -> pown (float i * table.Step) (2 * projector.L + 2) * f * f)
                            |> Array.sum
                        near 1e-9 $"{pseudo}" 1.0 (norm * table.Step / (2.0 * Math.PI) ** 3.0)
            }
            forSeeds 20 "the closed form factor of a Gaussian equals its quadrature" (fun random ->
                let l, n, sigma, q = random.Next 4, random.Next 4, between random 0.3 0.9, between random 0.0 8.0
                let radii = Array.init 1000 (fun i -> 0.01 * float i)
                let numeric =
                    Radial.ofQuadrature
                        l
                        radii
                        (radii
                         |> Array.map (fun r -> 0.01 * pown r (2 + l + 2 * n) * exp (-0.5 * r * r / sigma / sigma)))
                near
                    (1e-9 * Gth.gaussian l n sigma 0.0)
                    "F(q)"
                    (Gth.gaussian l n sigma q)
                    (EvenTable.value (numeric.Tabulate 8.0) q))
            test "valence shells are the usual ones" {
                let shells symbol valence =
                    Elements.valenceShells (Elements.tryOfLabel symbol).Value valence
                    |> List.map (fun shell -> $"""{shell.N}{"spdf"[shell.L]}{shell.Electrons}""")
                    |> String.concat " "
                Expect.equal
                    [ shells "Si" 4.0; shells "Fe" 16.0; shells "Ga" 13.0; shells "Nd" 14.0; shells "Cu" 1.0 ]
                    [ "3s2 3p2"; "3s2 3p6 3d6 4s2"; "3d10 4s2 4p1"; "4f4 5s2 5p6 6s2"; "4s1" ]
                    "configurations"
            }
            test "the pseudo-atom holds its electrons, and a harder one asks for a higher cutoff" {
                let guess = PseudoAtom.guess (engineOn 1) 10.0 (Gth.pbe "Si")
                near 1e-4 "charge" 4.0 (EvenTable.value (guess.Density.Tabulate 1.0) 0.0)
                Expect.isAscending
                    [ for symbol in [ "Al"; "Cl"; "C"; "O" ] -> PseudoAtom.cutoff (engineOn 1) 5e-4 (Gth.pbe symbol) ]
                    "cutoffs"
            }
        ]

let tests = testList "electrons" [ functionals; fromLibxc; occupations; pseudopotentials ]
