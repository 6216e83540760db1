/// The figures for ice in L. Lin's thesis (Princeton, 2011), chapters 9 to 11, that need no path integral of ice.
module Validation.Ice

open System
open MathNet.Numerics.LinearAlgebra
open Ks
open Peers
open Peers.Protons

let private show (values: float seq) = String.Join(", ", [ for value in values -> $"%.5g{value}" ])

let private agree (name: string) (margin: float) (expected: float list) (found: float list) =
    Programs.check
        $"{name}: {show found} (expected {show expected})"
        (List.forall2 (fun a b -> abs (a - b) <= margin) expected found)

let private recovered (name: string) (expected: float) (found: Estimate) =
    Programs.check
        $"{name}: %.4f{found.Mean} ± %.4f{found.Error} (expected {expected})"
        (abs (found.Mean - expected) < 3.0 * found.Error)

let private kinetic (temperature: float<kelvin>) (wavenumbers: float list) =
    float (QuasiHarmonic.kinetic temperature (waves wavenumbers)) / milliVolt

let private profile () =
    let sigma, blur = 4.99 / angstrom, 0.98 / angstrom ** 2.0
    let fit =
        noisy (fun x -> exp (-0.5 * (sigma * sigma + blur) * x * x) * (1.0 + 0.1 * (sigma * x) ** 4.0 / 8.0))
        |> NeutronProfile.gaussHermite proton blur
    let width = snd fit.Parameters[1]
    [
        recovered
            "σ of a blurred, noisy profile, in 1/Å"
            4.99
            { Average = width.Mean * angstrom; Spread = width.Error * angstrom }
        recovered "Its a₂" 0.1 (snd fit.Parameters[2])
        agree "Its kinetic energy in meV" 2.0 [ 156.0 ] [ fit.Kinetic.Mean / milliVolt ]
    ]

/// The ground states of Table 11.4's near, central and far potentials, in meV and Å, mixed with weights w, 1 - 2w and w.
let private mixed (name: string) (a1: float, a2: float, a4: float) (w: float) (expected: float list) (entropy: float) =
    let parameters =
        [|
            a4 * milliVolt / angstrom ** 4.0
            a2 * milliVolt / angstrom ** 2.0
            a1 * milliVolt / angstrom
            w
        |]
    let populations =
        Tunnelling.threeState.Mixture parameters
        |> List.map (fun (weight, potential) ->
            weight * Well.densityMatrix 0.0<kelvin> (Well.solve 1836.0 (5.0<bohr>, 125) potential))
        |> List.reduce (fun (a: Matrix<float>) b -> a + b)
        |> Tunnelling.populations
    agree
        $"{name}: populations and entropy"
        1e-3
        (expected @ [ entropy ])
        (List.take 3 populations @ [ Tunnelling.entropy populations ])

let run () =
    let levels, random = (Well.solve 1836.0 (6.0<bohr>, 120) meanField).Levels, Random 1
    let statistics (shares: float list) =
        IceRules.statistics 0.1<bohr> (Seq.init 1000 (fun _ -> cubicIce (fun () -> shares[random.Next shares.Length])))
    [
        agree
            "Kinetic energies from the principal frequencies, in meV"
            0.06
            [ 142.8; 157.5; 154.0 ]
            [
                kinetic 269.0<kelvin> [ 2639.0; 1164.0; 775.0 ]
                kinetic 269.0<kelvin> [ 3017.6; 1172.5; 870.3 ]
                kinetic 271.0<kelvin> [ 2797.0; 1233.0; 922.0 ]
            ]
        yield! profile ()
        agree
            "Ground state and splitting of ice VII's mean field, in K"
            0.1
            [ 1120.1; 547.9 ]
            [ for level in [ levels[0]; levels[1] - levels[0] ] -> float (level / Units.boltzmann) ]
        mixed "Ice VII" (725.0, -2038.0, 31511.0) 0.4 [ 0.6945; 0.2933; 0.0122 ] 0.667
        mixed "Ice X" (1645.0, -1263.0, 8922.0) 0.05 [ 0.916; 0.05; 0.034 ] 0.345
        recovered "Ice rule among random protons of two states" 0.375 (statistics [ 0.4; 0.6 ]).IceRule
        recovered "Neutral oxygens among those of three" 0.232 (statistics [ 0.4; 0.4; 0.5; 0.6; 0.6 ]).Neutral
    ]
    |> List.forall id
