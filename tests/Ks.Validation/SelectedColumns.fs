/// Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463, and J. Comput. Phys. 334, 1.
module Validation.SelectedColumns

open System
open Ks
open Ks.Numerics
open Ks.Localization
open Peers

let private engines = Engines.create None
let private selected = Wannier.withLocalizer Localizer.scdm Wannier.defaults

let private ground (cutoff: float) mesh (structure: Structure) =
    Model.create Xc.pbe structure
    |> Model.withSmearing Smearing.none
    |> PlaneWave.discretize (
        PlaneWave.defaults
        |> PlaneWave.withCutoff (cutoff * Units.rydberg)
        |> PlaneWave.withKPoints (KPoints.mesh mesh)
    )
    |> Scf.run (Scf.withTolerance 1e-7<hartree> Scf.defaults)

let private silicon cubes = Crystals.cubes "Si" 10.26 Crystals.diamondSites cubes 0.0

/// The paper's 512 atoms and 64 molecules have 3.18 and 2.83; ours are an eighth of those.
let private conditioning () =
    [
        for name, result, published in
            [
                "Si64", ground 10.0 (1, 1, 1) (silicon (2, 2, 2)), 3.18
                "8 H₂O", ground 75.0 (1, 1, 1) (Crystal.scaled 0.94 (Water.box 8 1)), 2.83
            ] do
            let found = (Wannier.compute selected result).Conditioning
            Programs.check
                $"%s{name}: the condition number of P_CC is %.2f{found} (published {published})"
                (found < 1.5 * published)
    ]

/// One spin of 32 atoms in a row of four cubes, without G = 0.
let private exchange () =
    let found = Wannier.compute selected (ground 10.0 (1, 1, 4) (silicon (1, 1, 1)))
    let exact, cut = Wannier.screenedExchange 0.0 found, Wannier.screenedExchange 0.003 found
    [
        Programs.check
            $"Si32: exchange %.4f{exact.Energy / 8.0} Ha/atom (published -0.5626)"
            (abs (exact.Energy / 8.0 + 0.5626) < 0.01)
        Programs.check
            $"Truncated at 0.003: off by %.2f{100.0 * abs (cut.Energy / exact.Energy - 1.0)}%%, from %.0f{100.0 * cut.Pairs}%% of the pairs (published 0.3 to 0.4%%)"
            (abs (cut.Energy / exact.Energy - 1.0) < 0.005)
    ]

/// Wells -4 exp(-r²/2σ²) in the middle of cells 6 bohr wide, in plane waves up to 19 Ha.
let private wells (dimensions: int, sigma: float, bands: int, points: int, divisions: int) =
    let along (value: int) = Array.init 3 (fun axis -> if axis < dimensions then value else 1)
    let cell, n, grid = Cell.cubic 6.0<bohr>, along divisions, Grid.create (along points)
    let mesh = KMesh.create cell n (KPoints.points (KPoints.ofMesh n Vec3.Zero) |> Array.map _.Coordinates)
    let profile (i: int) =
        [ -1.0; 0.0; 1.0 ]
        |> List.sumBy (fun image -> exp (-0.5 * ((6.0 * (float i / float points + image) - 3.0) / sigma) ** 2.0))
    let potential =
        Array.init grid.Points (fun i ->
            List.fold (fun v axis -> v * profile (i / pown points axis % points)) -4.0 [ 0 .. dimensions - 1 ])
        |> Array.permute (Array.get (Grid.naturalOrder grid (Array.init grid.Points id)))
        |> Fft.multiplier<float>
    let solve (engine: Engine) (index: int) =
        let k = mesh.Points[index]
        let kinetic (m: Miller) = 0.5 * (Math.PI / 3.0 * Vec3.norm (k + PlaneWaves.WaveMap.asVector m)) ** 2.0
        let waves =
            [|
                for h, j in List.allPairs [ -6 .. 6 ] [ -6 .. 6 ] do
                    for l in (if dimensions = 3 then [ -6 .. 6 ] else [ 0 ]) -> { H = h; K = j; L = l }
            |]
            |> Array.filter (fun m -> kinetic m < 19.0)
        let support, diagonal, random =
            Support.create grid false waves, waves |> Array.collect (kinetic >> Array.create 2), Random 1
        let guess =
            Block.init true waves.Length (bands + 1) (fun g _ ->
                Numerics.Complex(random.NextDouble() - 0.5, random.NextDouble() - 0.5)
                / (1.0 + kinetic waves[g]) ** 2.0)
        Columns.normalize guess
        let apply (source: Block<float>) (target: Block<float>) =
            Fft.multiply engine support potential source target
            for j in 0 .. source.Columns - 1 do
                Vectors.addProduct (Span diagonal) (source.Column j) (target.Column j)
        let precondition _ _ (residuals: Block<float>) =
            for j in 0 .. residuals.Columns - 1 do
                Vectors.divideByShifted (Span diagonal) 1.0 (residuals.Column j)
        let found =
            Davidson.solve
                engine
                {
                    Operator = { Operator.ofAction guess apply with Preconditioner = precondition }
                    Guess = guess
                    GuessProjections = None
                    Tolerances = Array.append (Array.create bands 1e-6) [| 1e-2 |]
                    MaxIterations = 300
                    Filled = 0
                }
        found.Values[.. bands - 1], { Frequencies = waves; Coefficients = Block.columns 0 bands found.Vectors }
    let levels, states = Array.unzip (engines.Map(mesh.Count, solve))
    let manifold =
        Manifold.ofStates engines (Structure.create (Some cell) [ "H", Vec3.create 3.0 3.0 0.0 ]) mesh levels states
    let periodic = Manifold.periodicOn (along points) states
    let gauge, ranges =
        Manifold.selectedColumns engines manifold periodic bands (Array.create mesh.Count (Array.create bands 1.0))
        |> Array.map (fun a -> engines.Run(fun engine -> Unitary.polar engine a))
        |> Array.unzip
    let _, values =
        engines.Run(fun engine -> Manifold.inRealSpace engine mesh periodic n (Array.create bands Vec3.Zero) gauge)
    let share (j: int) =
        let sizes = Array.init values.Rows (fun i -> (Block.get values i j).Magnitude)
        let floor = 0.01 * Array.max sizes
        100.0 * (sizes |> Array.averageBy (fun size -> if size > floor then 1.0 else 0.0))
    ranges |> Array.map (fun (low, high) -> high / low) |> Array.max, List.averageBy share [ 0 .. bands - 1 ], levels[0]

let private models () =
    [
        for case, published, isMet in
            [
                (2, 0.8, 3, 32, 8),
                "condition under 5",
                (fun (condition, _, levels: float[]) -> condition < 10.0 && abs (levels[0] + 1.90656) < 1e-4)
                (2, 1.0, 3, 40, 16), "under 1%", (fun (_, share, _) -> share < 1.0)
                (3, 1.0, 4, 20, 4), "condition under 15", (fun (condition, _, _) -> condition < 15.0)
                (3, 1.0, 4, 20, 8), "about 0.7%", (fun (_, share, _) -> share < 1.0)
            ] do
            let (condition, share, levels) as found = wells case
            Programs.check
                $"Wells {case}: lowest level %.5f{levels[0]}, condition %.2f{condition}, %.2f{share}%% of the values above 0.01 (published: {published})"
                (isMet found)
    ]

let run () = List.forall id (models () @ exchange () @ conditioning ())
