/// Interpolative density fitting: Lu and Ying, J. Comput. Phys. 302, 329, and Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5420.
module Validation.DensityFitting

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves
open Peers

let private verdict isMet = if isMet then "ok" else "FAIL"

/// The lowest states of -∇²/2 + V on a periodic unit line or cube, with a random V of some Fourier modes.
let private states (engine: Engine) (shape: int[]) (modes: int) (count: int) =
    let random, cell, grid =
        Random 1,
        {
            Lattice =
                Mat3.init (fun i j ->
                    if i <> j then 0.0
                    elif shape[i] = 1 then 1e-5
                    else 1.0)
        },
        Grid.create shape
    let waves =
        Waves.create cell grid Vec3.Zero (Waves.sphere cell (0.5 * (Math.PI * float (shape[2] - 1)) ** 2.0) Vec3.Zero)
    let lowest = (Array.sort waves.Squares)[modes / 2]
    let potential =
        Array.init (2 * waves.Count) (fun i ->
            if i > 1 && waves.Squares[i / 2] <= lowest then 2.0 * random.NextDouble() - 1.0 else 0.0)
    let unit, matrix = Block.identity false potential.Length, Block.identity false potential.Length
    Fft.multiply
        engine
        waves.Support
        (Fft.multiplier (Fft.toPoints engine waves.Support [| potential |]).[0])
        unit
        matrix
    for i in 0 .. matrix.Rows - 1 do
        Block.set
            matrix
            i
            i
            (Block.get matrix i i + Numerics.Complex((if i = 1 then 1e9 else 0.5 * waves.Squares[i / 2]), 0.0))
    let values = Block.zeros<float> false grid.Points count
    Fft.blockToPoints engine waves.Support (Block.columns 0 count (snd (Dense.eigen engine matrix))) values
    values

/// The rank, and the relative error of 2000 random products.
let private fit (engine: Engine) (threshold: float) (orbitals: Block<float>) =
    let random, (points, vectors) = Random 2, Isdf.byQr engine 1 threshold orbitals.Rows (orbitals, orbitals)
    let some () = Block.select (Array.init 2000 (fun _ -> random.Next orbitals.Columns)) orbitals
    let products = some ()
    Isdf.multiplyInto (some ()) products
    let size = Array.average (Columns.norms products)
    Columns.subtract engine vectors.Value (Isdf.at points products) products
    points.Length, Array.average (Columns.norms products) / size

/// The paper does not give V's size, so the error must be of the order of the threshold, and the rank linear in
/// the number of orbitals: the rank per orbital may vary by half within a table.
let tables () =
    printfn "| Grid | Orbitals | Threshold | Rank | Published | Error | |\n|---|--:|--:|--:|--:|--:|---|"
    let line n = [| 1; 1; n |]
    let row (shape: int[], count: int, threshold: float, published: int) =
        let rank, error = Engines.create(None).Run(fun engine -> fit engine threshold (states engine shape 128 count))
        let isMet, points = error < 10.0 * threshold, Array.reduce (*) shape
        let asked, found = Value.scientific threshold, Value.scientific error
        printfn "| %d | %d | %s | %d | %d | %s | %s |" points count asked rank published found (verdict isMet)
        if isMet then float rank / float count else nan
    let holds (table: (int[] * int * float * int) list) =
        let ranks = List.map row table
        not (List.exists Double.IsNaN ranks) && List.max ranks < 1.5 * List.min ranks
    let isMet =
        [
            [ line 1024, 128, 1e-5, 300; line 1024, 128, 1e-6, 324; line 1024, 128, 1e-7, 353 ]
            [ line 512, 64, 1e-5, 154; line 2048, 512, 1e-5, 1156 ]
            [
                for count, published in [ 32, 358; 64, 767; 128, 1516 ] -> [| 16; 16; 16 |], count, 1e-5, published
            ]
        ]
        |> List.map holds
        |> List.forall id
    printfn "\n%s" (verdict isMet)
    isMet

let private atGamma (exchange: ExchangeOptions) (bands: int) =
    PlaneWave.defaults
    |> PlaneWave.withCutoff 10.0<hartree>
    |> PlaneWave.withKPoints KPoints.gamma
    |> PlaneWave.withBands bands
    |> PlaneWave.withExchange exchange

let private solve (tolerance: float) options structure =
    Model.create Xc.hse06 structure
    |> Model.withSmearing Smearing.none
    |> PlaneWave.discretize options
    |> Scf.run (Scf.withTolerance (tolerance * 1.0<hartree>) Scf.defaults)

let private gap (result: ScfResult) = result.BandGap.Value / Units.electronVolt
let private cubes n shake = Crystals.cubes "Si" 10.263 Crystals.diamondSites (n, n, n) shake

let private compression () =
    let energy exchange =
        float (dict (solve 1e-12 (atGamma exchange 16) (cubes 1 0.05)).EnergyParts).["exchange"]
    let error = abs (energy Exchange.defaults / energy (Exchange.withDirect Exchange.defaults) - 1.0)
    printfn
        "Si8: compressed and direct exchange energies differ by %s of themselves: %s"
        (Value.scientific error)
        (verdict (error < 1e-6))
    error < 1e-6

/// As in the paper, products are taken on the orbitals' own grid.
let private coarse = Exchange.withCutoff 10.0<hartree> Exchange.defaults

let private ranks () =
    let run exchange = solve 1e-7 (atGamma exchange 130) (cubes 2 0.05)
    let exact = run coarse
    printfn
        "\n| Si64: points per band | Energy (Ha/atom) | Published, Si216 | Force (Ha/bohr) | Gap (eV), of %.4f |\n|--:|--:|--:|--:|--:|"
        (gap exact)
    let row (rank: float, published: float) =
        let found = run (Exchange.withIsdf rank IsdfPoints.kMeans coarse)
        let errors =
            [
                abs (float (found.Energy - exact.Energy)) / 64.0
                published
                (found.Forces - exact.Forces).RowNorms(2.0).Maximum()
                abs (gap found - gap exact)
            ]
        printfn "| %g | %s |" rank (String.Join(" | ", List.map Value.scientific errors))
        if found.Converged then errors else List.map (fun _ -> nan) errors
    let rows = List.map row [ 6.0, 1.06e-3; 8.0, 1.64e-4; 12.0, 1.54e-5; 20.0, 7.87e-7 ]
    let isMet =
        rows |> List.forall (fun own -> own[0] < 10.0 * own[1])
        && List.forall2 (fun (first: float) last -> last < 0.1 * first) rows.Head (List.last rows)
    printfn "\n%s" (verdict isMet)
    isMet

/// The unrelaxed vacancy has a threefold level in the gap, which holds two electrons.
let private vacancy () =
    let whole = cubes 2 0.0
    let level exchange =
        let model =
            Model.create Xc.hse06 { whole with Atoms = whole.Atoms[1..] }
            |> Model.withSmearing (Smearing.fermiDirac 0.005<hartree>)
        let levels =
            (PlaneWave.discretize (atGamma exchange 140) model
             |> Scf.run (Scf.withTolerance 1e-6<hartree> Scf.defaults))
                .Eigenvalues.Head.Row
                0
        [
            for first in [ 125; 128 ] ->
                (levels[first] + levels[first + 1] + levels[first + 2] - levels[122] - levels[123] - levels[124])
                / 3.0
                / float Units.electronVolt
        ]
    let exact, fitted = level coarse, level (Exchange.withIsdf 12.0 IsdfPoints.kMeans coarse)
    let isMet = exact[0] > 0.0 && exact[0] < exact[1] && abs (exact[0] - fitted[0]) < 0.02
    printfn
        "\nSi63: the vacancy's level lies %.3f eV above the valence bands, and %.3f eV with 12 points per band; the next ones at %.3f eV: %s"
        exact[0]
        fitted[0]
        exact[1]
        (verdict isMet)
    isMet

let private bandGap () =
    let options =
        PlaneWave.defaults
        |> PlaneWave.withKPoints (KPoints.mesh (6, 6, 6))
        |> PlaneWave.withExchange (Exchange.withCutoff 30.0<hartree> Exchange.defaults)
    let ground =
        Crystal.diamond "Si" (5.431 * Units.angstrom)
        |> Model.create Xc.hse06
        |> PlaneWave.discretize options
        |> Scf.run (Scf.withTolerance 1e-7<hartree> Scf.defaults)
    let found =
        (BandStructure.compute
            (BandPath.ofPoints [ "Γ", (0.0, 0.0, 0.0); "Δ", (0.425, 0.0, 0.425) ] |> BandPath.withPoints 2)
            ground)
            .Gap
        / Units.electronVolt
    printfn "\nSilicon's HSE06 gap on a 6×6×6 mesh: %.3f eV: %s" found (verdict (abs (found - 1.15) < 0.1))
    abs (found - 1.15) < 0.1

let silicon () = List.forall id [ compression (); bandGap (); ranks (); vacancy () ]
