/// Localized orbitals of real atoms, and Wannier90's files.
module internal Tests.WannierTests

open System
open System.IO
open Expecto
open Ks
open Ks.Numerics
open Ks.Localization

let private ground mesh structure =
    Model.create Xc.lda structure
    |> PlaneWave.discretize (
        PlaneWave.defaults |> PlaneWave.withCutoff 6.0<hartree> |> PlaneWave.withKPoints (KPoints.mesh mesh)
    )
    |> Scf.run Scf.defaults

let private silicon = lazy (ground (3, 3, 3) diamond)
let private bonds = lazy (Wannier.compute Wannier.defaults silicon.Value)
let private hybrids = lazy (Wannier.compute (Wannier.withFunctions 8 Wannier.defaults) silicon.Value)

let private onBonds tolerance (found: WannierFunctions) =
    let fold = Lattice.folding diamond.Periodic.Value.Lattice
    for centre, atom in Array.allPairs found.Extent.Centres diamond.Atoms do
        near tolerance "half a bond from each atom" (10.26 * sqrt 3.0 / 8.0) (Vec3.norm (fold (centre - atom.Position)))

let private meshPoints (found: WannierFunctions) = found.Manifold.Mesh.Points |> Array.map (fun k -> k.X, k.Y, k.Z)

let private crystals =
    [
        test "silicon's functions sit on its bonds by every measure, and give the mesh's bands back" {
            for localizer in
                Localizer.marzariVanderbilt
                :: Localizer.resta
                :: [ for _, charges in AtomicCharges.names -> Localizer.pipekMezey charges 4 ] do
                let found = Wannier.compute (Wannier.withLocalizer localizer Wannier.defaults) silicon.Value
                Expect.isTrue found.Converged "converged"
                onBonds 2e-3 found
                near 1e-9 "the invariant part" (float bonds.Value.InvariantSpread) (float found.InvariantSpread)
                Expect.isGreaterThan found.Spread (bonds.Value.Spread - 1e-8<_>) "no spread is below the least"
                allNear
                    1e-10
                    "bands"
                    (Array.concat found.Manifold.Levels.Value)
                    (found.BandsAt(meshPoints found).ToRowMajorArray())
        }
        test "states that symmetry unfolds give the spread of states that are solved one by one" {
            let plain =
                Model.create Xc.lda diamond
                |> PlaneWave.discretize (
                    PlaneWave.defaults
                    |> PlaneWave.withCutoff 6.0<hartree>
                    |> PlaneWave.withKPoints (KPoints.mesh (3, 3, 3))
                    |> PlaneWave.withSymmetry false
                )
            near
                2e-3
                "spread"
                (float bonds.Value.Spread)
                (float (Wannier.compute Wannier.defaults (Scf.run Scf.defaults plain)).Spread)
        }
        test "atomic orbitals give the functions and the bands of their own ground state" {
            let options =
                AtomicOrbitals.defaults
                |> AtomicOrbitals.withKPoints (KPoints.mesh (3, 3, 3))
                |> AtomicOrbitals.withDensityCutoff 50.0<hartree>
            let result = Model.create Xc.lda diamond |> AtomicOrbitals.discretize options |> Scf.run Scf.defaults
            let found = Wannier.compute Wannier.defaults result
            onBonds 2e-3 found
            near (0.03 * float found.Spread) "spread" (float bonds.Value.Spread) (float found.Spread)
            allNear
                1e-7
                "Γ"
                ((result.Eigenvalues.Head.Row 0).SubVector(0, 4))
                (found.BandsAt [ 0.0, 0.0, 0.0 ] |> _.Row(0))
        }
        forSeeds 6 "the gauge of the input does not matter" (fun random ->
            let known, engine = bonds.Value, engineOn 1
            let turns = known.Gauge |> Array.map (fun _ -> fst (Unitary.polar engine (randomBlock random true 4 4)))
            let manifold = { known.Manifold with Links = Spread.rotate known.Engines known.Manifold.Links turns }
            let found =
                Wannierize.run
                    (WannierOptions.effort known.Engines Wannier.defaults "")
                    manifold
                    Disentangle.everything
                    (Array.map2 (Columns.inner engine) turns known.Projections, true)
                    (fun _ links ->
                        Minimizers.run known.Engines Wannier.defaults (manifold.Mesh, None) (links, 0.0) (fun _ ->
                            failtest "no charges"))
            allNear 1e-4 "centres" (known.Centres.Enumerate()) (found.Centres.Enumerate())
            near 1e-8 "spread" (float known.Spread) (float found.Spread))
        test "entangled bands give eight equal hybrids, and keep the frozen states" {
            let found = hybrids.Value
            Expect.isTrue found.Converged "converged"
            near 0.02 "equal spreads" (float (List.min found.Spreads)) (float (List.max found.Spreads))
            for levels, own in Array.zip found.Manifold.Levels.Value (found.BandsAt(meshPoints found).ToRowArrays()) do
                allNear 1e-9 "valence bands" levels[..3] own[..3]
            rejection (fun () ->
                Wannier.compute
                    (Wannier.defaults
                     |> Wannier.withFunctions 8
                     |> Wannier.withWindow (-1.0<_>, silicon.Value.FermiLevel))
                    silicon.Value)
            |> mentions [ "holds 4 states at k-point 1"; "8 are needed" ]
        }
        test "a function on the grid is normalized, real, and centred where it is said to be" {
            let cell, _, (shape, values) = bonds.Value.Sample 0
            let weight i = values[i] * values[i] * float cell.Volume / float values.Length
            near 1e-4 "norm" 1.0 (Seq.sum (Seq.init values.Length weight))
            let turn =
                Seq.init values.Length (fun i -> weight i * KMesh.turn (float (i % shape[0]) / float shape[0]))
                |> Seq.reduce (+)
            near
                1e-3
                "centre"
                0.0
                (Math.IEEERemainder(
                    3.0 * turn.Phase / (2.0 * Math.PI)
                    - (Cell.toReduced diamond.Periodic.Value bonds.Value.Extent.Centres[0]).X,
                    1.0
                ))
        }
        test "exchange from the functions is that of the bands, and truncation costs little" {
            let result = ground (2, 2, 2) diamond
            let found = Wannier.compute Wannier.defaults result
            let basis, _, _, _ =
                PlaneWaveOptions.plan
                    (PlaneWave.defaults
                     |> PlaneWave.withCutoff 6.0<hartree>
                     |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2)))
                    (Model.create Xc.lda diamond)
            let space =
                PlaneWaves.PairSpace.create
                    basis
                    24.0
                    [| 2; 2; 2 |]
                    (Interaction.create basis.Cell [| 2; 2; 2 |] 0.0 6.0 (Divergence.none, false))
            let (PlaneWaves.ExchangeBuilder build) = PlaneWaves.Compression.builder space ExchangeKind.Ace
            let states =
                PlaneWaves.Hybrid.statesOf
                    basis
                    (snd (Results.get Keys.Basis.kind PlaneWaves.Bands.warmStart result.Results))
            let exact = 0.5 * (fst (build PlaneWaves.ExchangeNeed.Full states)).Energy
            near 2e-5 "all pairs" exact (float (Wannier.exchangeEnergy 0.0 found))
            near (0.01 * abs exact) "truncated" exact (float (Wannier.exchangeEnergy 0.003 found))
        }
        forSeeds 8 "Hockney's boxes give what the whole grid gives" (fun random ->
            let shape, cell, engines = [| 40; 8; 36 |], randomCell random 9.0, Engines.create (Some 2)
            let bumps background =
                let own = Random 1
                Block.init true (40 * 8 * 36) 2 (fun i j ->
                    Numerics.Complex(
                        (if (i % 40 + 2 * j + 3) % 40 < 7 && i / 320 < 6 then
                             1.0 + own.NextDouble()
                         else
                             background),
                        0.0
                    ))
            let boxed, whole =
                [ 0.0, 0.1; 1e-30, 0.0 ]
                |> List.map (fun (rest, cut) ->
                    ScreenedExchange.energy engines cell [| 1; 1; 1 |] (shape, bumps rest) (cut, 0.0))
                |> fun both -> both[0], both[1]
            Expect.isLessThan boxed.Work 0.3 "the boxes are small"
            near (1e-10 * abs whole.Energy) "energy" whole.Energy boxed.Energy)
    ]

let private semicore =
    let rockSalt (edge: float<bohr>) (cation: string) (anion: string) =
        Structure.crystal (Cell.faceCentred edge) [ cation, (0.0, 0.0, 0.0); anion, (0.5, 0.5, 0.5) ]
    let fluoride =
        lazy
            (Model.create Xc.lda (rockSalt 10.1<bohr> "K" "F")
             |> PlaneWave.discretize (
                 PlaneWave.defaults
                 |> PlaneWave.withCutoff 20.0<hartree>
                 |> PlaneWave.withKPoints (KPoints.mesh (1, 1, 1))
             ))
    let counts (found: WannierFunctions) = found.SkippedBands, found.Spreads.Length
    let run (keys: (string * string) list) (structure: Structure) =
        [ "task", "wannier"; "model.xc", "lda"; "basis.kpoints", "[2, 2, 2]" ] @ keys
        |> List.fold (fun job (key, value) -> Job.set key value job) (Job.ofStructure structure)
        |> Job.run
    [
        test "semicore shells are the closed ones below the outermost" {
            for symbol, valence, expected in
                [ "Si", 4, 0; "Cu", 11, 0; "Zn", 12, 0; "Li", 3, 1; "Mg", 10, 4; "Ti", 12, 4; "Ga", 13, 5 ] do
                let shells = Semicore.shells (Gth.ldaWithValence valence symbol)
                Expect.equal (shells |> List.sumBy (fun shell -> 2 * shell.L + 1)) expected symbol
        }
        test "an insulator with its own cutoff keeps all bands unless asked, and an anion's s band always" {
            // From below: K 3s, F 2s, K 3p and F 2p.
            let result = Scf.run Scf.defaults fluoride.Value
            Expect.equal (counts (Wannier.compute Wannier.defaults result)) (0, 8) "by default"
            let found = Wannier.compute (Wannier.withoutSemicore Wannier.defaults) result
            Expect.equal (counts found) (1, 7) "without K 3s"
            near
                1e-9
                "as by number"
                (float (Wannier.compute (Wannier.withSkipped 1 Wannier.defaults) result).Spread)
                (float found.Spread)
        }
        test "with a picked cutoff deep bands are skipped, unless their number is given" {
            let picked =
                fluoride.Value.Choices
                |> List.map (fun setting -> { setting with Reason = Some "a picked cutoff is slow" })
            let result = Scf.run Scf.defaults { fluoride.Value with Choices = picked }
            Expect.equal (counts (Wannier.compute Wannier.defaults result)) (1, 7) "by default"
            Expect.equal (counts (Wannier.compute (Wannier.withSkipped 0 Wannier.defaults) result)) (0, 8) "skip = 0"
        }
        test "copper at the defaults gets s, p and d functions above its semicore bands" {
            let result =
                Structure.crystal (Cell.faceCentred 6.86<bohr>) [ "Cu", (0.0, 0.0, 0.0) ]
                |> run [ "accuracy", "low"; "basis.kpoints", "[3, 3, 3]"; "wannier.compare", "false" ]
            Expect.isTrue result.Converged "converged"
            Expect.equal (counts result.Wannier.Value) (4, 9) "3s and 3p are skipped"
        }
        test "a transition metal skips its semicore bands at any cutoff, and says so" {
            let result =
                Structure.crystal (Cell.faceCentred 8.55<bohr>) [ "Zr", (0.0, 0.0, 0.0) ]
                |> run [ "basis.cutoff", "12 Ha"; "wannier.compare", "false"; "wannier.method", "scdm" ]
            let found = result.Wannier.Value
            Expect.equal (counts found) (4, 9) "4d, 5s and 5p"
            for levels, own in Array.zip found.Manifold.Levels.Value (found.BandsAt(meshPoints found).ToRowArrays()) do
                near 1e-9 "the lowest valence band" levels[0] own[0]
            let setting = result.Outcome.Plan.Settings |> List.find _.Is(Keys.Wannier.skip)
            Expect.stringContains (Setting.show setting) "Zr 4s 4p" "the setting"
        }
    ]

let private molecules =
    let ethene =
        Structure.create
            None
            [
                for side in [ -1.0; 1.0 ] do
                    yield!
                        [
                            "C", Vec3.create (1.26 * side) 0.0 0.0
                            "H", Vec3.create (2.33 * side) 1.75 0.0
                            "H", Vec3.create (2.33 * side) -1.75 0.0
                        ]
            ]
    let result =
        lazy
            (Model.create Xc.hartreeFock ethene
             |> AtomicOrbitals.discretize (
                 AtomicOrbitals.withBasis (BasisSet.gaussian "sto-3g") AtomicOrbitals.defaults
             )
             |> Scf.run Scf.defaults)
    let localized localizer change =
        Wannier.compute (Wannier.defaults |> Wannier.withLocalizer localizer |> change) result.Value
    let pipekMezey = Localizer.pipekMezey AtomicCharges.metaLowdin 2
    [
        test "Boys makes two bananas of a double bond, and Pipek and Mezey keep σ and π" {
            let offPlane (found: WannierFunctions) =
                found.Extent.Centres |> Array.filter (fun r -> abs r.Z > 0.01) |> Array.length
            Expect.equal
                (offPlane (localized Localizer.boys id), offPlane (localized pipekMezey id))
                (2, 0)
                "centres off the plane"
        }
        test "Jacobi sweeps only ever improve, and a spread is its orbital's on a grid" {
            for localizer, sense in [ Localizer.boys, 1.0; pipekMezey, -1.0 ] do
                let swept = localized localizer Wannier.withJacobi
                Expect.all (List.pairwise swept.Objectives) (fun (a, b) -> sense * (b - a) < 1e-10) "monotone"
                near 1e-7 "the optimum" (List.last (localized localizer id).Objectives) (List.last swept.Objectives)
            let found = localized Localizer.boys (Wannier.withSkipped 2)
            let cell, _, (shape, values) = found.Sample 0
            let square i =
                let r =
                    Cell.toCartesian
                        cell
                        (Vec3.wrap (
                            Vec3.create
                                (float (i % shape[0]) / float shape[0])
                                (float (i / shape[0] % shape[1]) / float shape[1])
                                (float (i / (shape[0] * shape[1])) / float shape[2])
                        ))
                values[i] * values[i] * Vec3.norm (r - found.Extent.Centres[0]) ** 2.0
            near 0.02 "spread" found.Extent.Widths[0] (float cell.Volume * Seq.average (Seq.init values.Length square))
        }
    ]

let private files =
    let exported (found: WannierFunctions) body =
        Peers.Programs.inScratch (fun folder ->
            Wannier90.export (Path.Combine(folder, "si")) found |> ignore
            body (Path.Combine(folder, "si")))
    let edit path (change: string -> string) = File.WriteAllText(path, change (File.ReadAllText path))
    [
        test "exported files give the same functions, and _hr.dat the same bands" {
            exported hybrids.Value (fun seed ->
                let found = Wannier90.localize Wannier.defaults seed
                near 1e-6 "invariant spread" (float hybrids.Value.InvariantSpread) (float found.InvariantSpread)
                Expect.equal (Wannier90.write seed found).Length 5 "files"
                let lines, k = File.ReadAllLines(seed + "_hr.dat"), found.Manifold.Mesh.Points[5]
                let numbers, cells, h =
                    lines[3..] |> Array.collect Words.split |> Array.map float,
                    int lines[2],
                    Block.zeros<float> true 8 8
                for i, row in Array.indexed (Array.chunkBySize 7 numbers[cells..]) do
                    let m, n = int row[3] - 1, int row[4] - 1
                    Block.set
                        h
                        m
                        n
                        (Block.get h m n
                         + KMesh.turn (Vec3.dot k (Vec3.init (Array.get row))) * Numerics.Complex(row[5], row[6])
                           / numbers[i / 64])
                allNear
                    1e-4
                    "bands in eV"
                    (found.Manifold.Levels.Value[5].[..3] |> Array.map Figure.inElectronVolts)
                    (fst (Dense.eigen (engineOn 1) h)).[..3])
        }
        test "without projections the start comes from UNK files, as text or as records" {
            exported bonds.Value (fun seed ->
                File.Delete(seed + ".amn")
                let periodic = bonds.Value.Manifold.Periodic.Value
                for k in 0..26 do
                    let head, u =
                        Array.append periodic.Shape [| k + 1; 4 |], periodic.Combined (engineOn 1) k (identity true 4)
                    let record (bytes: byte[]) =
                        Array.concat [ BitConverter.GetBytes bytes.Length; bytes; BitConverter.GetBytes bytes.Length ]
                    let path = Path.Combine(Path.GetDirectoryName seed, $"UNK%05d{k + 1}.1")
                    if k = 3 then
                        File.WriteAllText(path, String.Join(' ', head) + "\n" + String.Join('\n', u.Data))
                    else
                        Array.append
                            [| Array.collect (fun (n: int) -> BitConverter.GetBytes n) head |]
                            (Array.chunkBySize u.Height u.Data |> Array.map (Array.collect BitConverter.GetBytes))
                        |> Array.collect record
                        |> fun bytes -> File.WriteAllBytes(path, bytes)
                near 1e-6 "spread" (float bonds.Value.Spread) (float (Wannier90.localize Wannier.defaults seed).Spread))
        }
        test "files that disagree are named, with the k-point" {
            let refused ending change =
                exported hybrids.Value (fun seed ->
                    edit (seed + ending) change
                    rejection (fun () -> Wannier90.localize Wannier.defaults seed))
            let dependent (line: string) =
                let words = Words.split line
                if words.Length = 5 && words[1] = "2" && words[2] = "7" then
                    $"{words[0]} 2 7 0 0"
                else
                    line
            refused ".win" _.Replace("num_bands = ", "num_bands = 1")
            |> mentions [ "si.mmn:2"; "at 27 k-points" ]
            refused ".win" _.Replace("mp_grid = 3 3 3", "MP_GRID : 3 3 2")
            |> mentions [ "27 k-points"; "3×3×2" ]
            refused ".win" (fun text -> text + "dis_win_max 7.d0\n")
            |> mentions [ "si.win:"; "holds 4 states at k-point 1" ]
            refused ".win" (fun text -> text + "dis_froz_mx = 1\n") |> mentions [ "dis_froz_max" ]
            refused ".eig" (fun text -> text.Substring(0, text.TrimEnd().LastIndexOf '\n'))
            |> mentions [ "si.eig"; "missing at k-point 27" ]
            refused ".amn" (_.Split('\n') >> Array.map dependent >> String.concat "\n")
            |> mentions [ "si.amn"; "dependent at k-point 7" ]
            refused ".mmn" (fun text -> text.Substring(0, text.Length / 2))
            |> mentions [ "si.mmn:"; "cut short" ]
        }
    ]

let tests = testList "wannier" (crystals @ semicore @ molecules @ files)
