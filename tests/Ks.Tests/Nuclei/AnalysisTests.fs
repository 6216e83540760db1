/// Analyses of protons. The numbers for ice are from L. Lin's thesis (Princeton, 2011), chapters 9 to 11.
module internal Tests.AnalysisTests

open System
open System.IO
open System.Text.Json
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Nuclei
open Peers.Protons

let private ice = waves [ 2639.0; 1164.0; 775.0 ]

let private analysed kind settings (rows: string seq) =
    withFiles [ "table.txt", String.Join('\n', rows) ] (fun folder ->
        JsonDocument.Parse((FileAnalysis.run kind settings (Path.Combine(folder, "table.txt"))).ToJson()).RootElement)

let private recovers what (expected: float) (found: Estimate) = near (4.0 * found.Error) what expected found.Mean

let tests =
    testList
        "analyses"
        [
            test "the principal frequencies of ice give its kinetic energies" {
                let kinetic temperature frequencies = float (QuasiHarmonic.kinetic temperature frequencies) / milliVolt
                allNear
                    0.06
                    "meV"
                    [ 142.8; 157.5; 154.0 ]
                    [
                        kinetic 269.0<kelvin> ice
                        kinetic 269.0<kelvin> (waves [ 3017.6; 1172.5; 870.3 ])
                        kinetic 271.0<kelvin> (waves [ 2797.0; 1233.0; 922.0 ])
                    ]
            }
            forSeeds 2 "end-to-end vectors give their frequencies in any frame" (fun random ->
                let turn, noise = randomRotation random, Noise.normals (random.Next()) 0 60000
                let row i =
                    Mat3.apply
                        turn
                        (Vec3.init (fun axis ->
                            noise[3 * i + axis]
                            / sqrt (QuasiHarmonic.momentumVariance proton 269.0<kelvin> ice[axis])
                            / angstrom))
                let found =
                    (analysed
                        "ends"
                        [ "temperature", "269 K" ]
                        ("x y z" :: List.init 20000 (row >> Vec3.toArray >> fun x -> String.Join(',', x))))
                        .GetProperty
                        "frequencies"
                allNear 0.05 "ratios" [ 1.0; 1.0; 1.0 ] [ for i in 0..2 -> found[i].GetDouble() / float ice[i] ]
                Expect.all
                    (QuasiHarmonic.quantiles noise)
                    (fun (expected, own) -> abs (own - expected) < 0.08)
                    "Gaussian quantiles")
            forSeeds 40 "the monomer's frequencies follow from its modes at any angle" (fun random ->
                let s, c = (let half = between random 0.5 1.2 in sin half, cos half)
                let modes =
                    sqrt 0.5
                    * CreateMatrix.DenseOfColumnArrays
                        [
                            [| s; c; 0.0; -s; c; 0.0 |]
                            [| s; c; 0.0; s; -c; 0.0 |]
                            [| c; -s; 0.0; -c; -s; 0.0 |]
                            [| -c; s; 0.0; -c; -s; 0.0 |]
                            [| 0.0; 0.0; 1.0; 0.0; 0.0; 1.0 |]
                            [| 0.0; 0.0; 1.0; 0.0; 0.0; -1.0 |]
                        ]
                let all = waves [ 3000.0; 3000.0; 1600.0; 800.0; 800.0; 800.0 ]
                let covariance = QuasiHarmonic.momentumCovariance proton 269.0<kelvin> (all, modes) 0
                allNear
                    1e-10
                    "frequencies"
                    (List.map float (QuasiHarmonic.monomer 269.0<kelvin> (all[0], all[2], all[3])))
                    (List.map
                        (fst >> float)
                        (QuasiHarmonic.principalFrequencies proton 269.0<kelvin> (covariance.Inverse())))
                allNear
                    1e-12
                    "along the bond"
                    [ 0.5; 0.5; 0.0; 0.0; 0.0; 0.0 ]
                    (QuasiHarmonic.populations modes [ 0, CreateVector.Dense [| s; c; 0.0 |] ]))
            test "a Gaussian's transforms are normalized, and its mean force is linear" {
                let table = [ for i in 0..400 -> 0.01 * float i, exp (-3.0 * (0.01 * float i) ** 2.0) ]
                let profile, stiffness =
                    [ for i in 0..200 -> 0.1 * float i, MomentumDistribution.comptonProfile table (0.1 * float i) ],
                    6.0 - proton * 300.0 * float Units.boltzmann
                near
                    1e-8
                    "∫ n"
                    1.0
                    (profile
                     |> List.sumBy (fun (p, _) -> 0.4 * Math.PI * p * p * MomentumDistribution.ofEndToEnd table p))
                near 1e-7 "force" (0.5 * stiffness) (MomentumDistribution.meanForce proton 300.0<kelvin> profile 0.5)
                near
                    1e-7
                    "potential"
                    (0.125 * stiffness)
                    (MomentumDistribution.potential proton 300.0<kelvin> profile 0.5)
            }
            test "both fits recover a blurred and noisy profile" {
                let sigma, blur = 4.99 / angstrom, 0.98 / angstrom ** 2.0
                let data =
                    noisy (fun x ->
                        exp (-0.5 * (sigma * sigma + blur) * x * x) * (1.0 + 0.1 * (sigma * x) ** 4.0 / 8.0))
                let first = NeutronProfile.gaussHermite proton blur data
                List.iter2
                    (fun expected (name, found) -> recovers name expected found)
                    [ 0.0; sigma; 0.1 ]
                    first.Parameters
                near 2.0 "meV" 156.0 (first.Kinetic.Mean / milliVolt)
                near 0.4 "χ²" 1.0 first.ReducedChiSquare
                let rows =
                    noisy (fun x ->
                        exp (-0.5 * blur * x * x)
                        * QuasiHarmonic.endToEnd
                            proton
                            271.0<kelvin>
                            (2797.0 * Units.wavenumber, 1233.0 * Units.wavenumber, 922.0 * Units.wavenumber)
                            x)
                let settings =
                    [
                        "temperature", "271 K"
                        "resolution", "2.331"
                        "frequencies", "[[2639, 300], [1164, 100], [775, 100]]"
                    ]
                let second =
                    (analysed
                        "profile"
                        settings
                        [ for y, j, error in rows -> $"{y * angstrom} {j / angstrom} {error / angstrom}" ])
                        .GetProperty
                        "anisotropic"
                for name, expected in [ "omega1", 2797.0 * float Units.wavenumber; "kinetic", 154.0 * milliVolt ] do
                    let own = second.GetProperty name
                    near
                        (min (0.1 * expected) (4.0 * own.GetProperty("error").GetDouble()))
                        name
                        expected
                        (own.GetProperty("mean").GetDouble())
            }
            test "the mean field of ice VII has its levels, a pure state no entropy, and a fit finds the potential" {
                let well = Well.solve 1836.0 (6.0<bohr>, 120) meanField
                allNear
                    0.1
                    "kelvin"
                    [ 1120.1; 547.9 ]
                    [
                        for level in [ well.Levels[0]; well.Levels[1] - well.Levels[0] ] ->
                            float (level / Units.boltzmann)
                    ]
                let pure', warm =
                    Well.densityMatrix 0.0<kelvin> well, Tunnelling.populations (Well.densityMatrix 300.0<kelvin> well)
                near 1e-9 "entropy" 0.0 (Tunnelling.entropy (Tunnelling.populations pure'))
                near 1e-3 "Boltzmann's ratio" (exp (-547.9 / 300.0)) (warm[1] / warm[0])
                let ends = Well.endToEnd 0.0<kelvin> well
                let found =
                    Tunnelling.fitPotential
                        Tunnelling.quartic
                        1836.0
                        (well.Points |> List.mapi (fun i x -> x, pure'[i, i] / 0.05))
                        [ for i in 0..30 -> 0.05 * float i, ends (0.05 * float i) ]
                allNear 2e-4 "a₄ and a₂" [ 0.11; -0.0475 ] [ for _, estimate in found -> estimate.Mean ]
            }
            test "fits find a cubic potential and a mixture of three states" {
                for family, truth in
                    [ Tunnelling.cubic, [| -0.13; 0.17; -0.4 |]; Tunnelling.threeState, [| 0.12; -0.03; 0.008; 0.4 |] ] do
                    let parts =
                        [
                            for weight, potential in family.Mixture truth ->
                                weight, Well.solve 1836.0 (5.0<bohr>, 125) potential
                        ]
                    let positions =
                        (snd parts.Head).Points
                        |> List.mapi (fun i x ->
                            x,
                            parts
                            |> List.sumBy (fun (weight, well) ->
                                weight * (Numerics.Block.get well.States i 0).Real ** 2.0 / 0.04))
                    let ends = [ for weight, well in parts -> Well.endToEnd 0.0<kelvin> well >> (*) weight ]
                    let found =
                        Tunnelling.fitPotential
                            family
                            1836.0
                            positions
                            [ for i in 0..30 -> 0.05 * float i, ends |> List.sumBy (fun own -> own (0.05 * float i)) ]
                    allNear
                        0.02
                        "ratios"
                        (Array.create truth.Length 1.0)
                        (Seq.map2 (fun (_, own: Estimate) expected -> own.Mean / expected) found truth)
            }
            test "sampled ends of two separate states have the entropy of their weights" {
                let noise = Noise.normals 1 0 200000
                let row i =
                    let side = (if i % 10 < 7 then 0.4 else -0.4) in
                    $"{side + 0.08 * noise[2 * i]} {side + 0.08 * noise[2 * i + 1]}"
                near
                    0.02
                    "entropy"
                    (-0.7 * log 0.7 - 0.3 * log 0.3)
                    ((analysed "bond" [ "width", "0.03 angstrom" ] (List.init 100000 row))
                        .GetProperty("entropy")
                        .GetDouble())
            }
            test "a tabulated spring has the levels and the kinetic energy of an oscillator" {
                let omega = 0.01
                let row i =
                    let x = 0.1 * float i
                    $"{1.0 + x / angstrom} {0.5 * proton * (omega * x) ** 2.0 / float Units.electronVolt}"
                let found = analysed "well" [ "temperature", "1000 K" ] (List.map row [ -25 .. 25 ])
                near 1e-8 "second level" (1.5 * omega) ((found.GetProperty "levels").[1].GetDouble())
                near
                    1e-8
                    "kinetic energy"
                    (0.25 * omega / tanh (0.5 * omega / (1000.0 * float Units.boltzmann)))
                    (found.GetProperty("kinetic").GetDouble())
                Expect.equal (found.GetProperty("warnings").GetArrayLength()) 0 "warnings"
                Expect.equal
                    ((analysed "well" [ "temperature", "0 K" ] (List.map row [ -3 .. 3 ]))
                        .GetProperty("warnings")
                        .GetArrayLength())
                    1
                    "a short table"
                rejection (fun () -> analysed "well" [ "temperature", "0 K" ] (List.map row [ 1; 2; 3; 3; 4; 5 ]))
                |> mentions [ "table.txt"; "twice" ]
            }
            forSeeds 100 "Spearman's correlation survives rising maps" (fun random ->
                let pairs = List.init 50 (fun _ -> let x = random.NextDouble() in x, x + random.NextDouble())
                near
                    1e-12
                    "R"
                    (Tunnelling.spearman pairs)
                    (Tunnelling.spearman [ for x, y in pairs -> exp (5.0 * x), y ** 3.0 ]))
            test "random protons are neutral as often as counting says" {
                let random = Random 1
                let two =
                    IceRules.statistics
                        0.1<bohr>
                        (Seq.init 300 (fun _ -> cubicIce (fun () -> pick random [ 0.4; 0.6 ])))
                let three =
                    IceRules.statistics
                        0.1<bohr>
                        (Seq.init 300 (fun _ -> cubicIce (fun () -> pick random [ 0.4; 0.4; 0.5; 0.6; 0.6 ])))
                recovers "two states" 0.375 two.IceRule
                recovers "three states" 0.232 three.Neutral
                Expect.equal two.RingCount 108 "two rings for each oxygen"
                recovers "whole rings in one state" (2.0 / 64.0) two.RingBlocks[5]
            }
        ]
