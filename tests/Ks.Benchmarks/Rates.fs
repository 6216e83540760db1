/// The arithmetic rate of the Hamiltonian's application, beside that of the dense kernels.
module Benchmarks.Rates

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

let private rates<'T when 'T: unmanaged> (basis: Basis) (bands: int) =
    basis.Engines.Run(fun engine ->
        let waves, terms = basis.Orbitals[0], Terms.all basis
        let operator =
            Hamiltonian.operator
                engine
                (Hamiltonian.create<'T> basis (fst (KohnSham.hamiltonianOf basis terms (Basis.zeroField basis))))
                0
        let x = Guess.extended<'T> waves 1 bands (Support.vectors waves.Support 0 [||])
        let y, square, points = Block.copy x, Block.zeros<'T> false 2000 2000, float waves.Support.Grid.Points
        // By custom a real transform counts as 2.5 N log₂ N, whatever lines it skips.
        let transforms = float bands * 2.0 * 2.5 * points * Math.Log2 points
        let projectors, product =
            4.0 * float x.Height * float operator.Projectors.Columns * float bands, Block.copy square
        [
            transforms / Stopwatch.best (fun () -> operator.Apply x y)
            (transforms + projectors) / Stopwatch.best (fun () -> Operator.apply engine operator x |> ignore)
            1.6e10
            / Stopwatch.best (fun () ->
                Dense.multiply engine 1.0 (Form.Plain, square) (Form.Plain, square) 0.0 product)
        ]
        |> List.map (fun rate -> $"%.0f{rate / 1e9}")
        |> String.concat " | ")

let run () =
    let basis, bands, _, _ =
        Peers.Crystals.silicon 10.263 (2, 2, 2)
        |> PlaneWaveOptions.plan (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 15.0<hartree>
            |> PlaneWave.withKPoints KPoints.gamma
            |> PlaneWave.withBands 160
        )
    printfn "| GFlop/s | Transforms | Whole Hamiltonian | Matrix product, order 2000 |\n|---|--:|--:|--:|"
    printfn "| Double | %s |\n| Single | %s |" (rates<float> basis bands) (rates<float32> basis bands)
    true
