module internal Tests.GalerkinTests

open System
open Expecto
open Ks
open Ks.Numerics
open Ks.PlaneWaves
open Ks.LocalBases.Galerkin
open Peers

let private engines = Engines.create (Some 2)

let private dense (matrix: SparseMatrix) = Block.init false matrix.Order matrix.Order (fun i j -> matrix[i, j])
let private spectrum matrix = fst (Dense.eigen (engineOn 1) (dense matrix))

/// A line of length 32 with eight wells, as a cell too thin for any wave across it.
module private Line =
    let wells (z: float) =
        List.init 8 (fun i ->
            -2.0
            * exp (-2.0 * Math.IEEERemainder(z - (4.0 * float i + 2.0 + 0.3 * sin (float i + 1.0)), 32.0) ** 2.0))
        |> List.sum

    let private box (length: float) =
        { Lattice = Mat3.init (fun i j -> if i = j then [| 0.1; 0.1; length |][i] else 0.0) }
    let partition =
        {
            Counts = [| 1; 1; 8 |]
            Cell = box 32.0
            Heights = [| 0.1; 0.1; 32.0 |]
            Extended = [| 0.1; 0.1; 12.0 |]
            Origin = Vec3.Zero
        }
    let private wavesOn (points: int) =
        Waves.create (box 12.0) (Grid.create [| 1; 1; points |]) Vec3.Zero (Waves.sphere (box 12.0) 480.0 Vec3.Zero)

    /// The second grid holds the product of two states.
    let waves, fine = wavesOn 120, wavesOn 240
    let quadrature = Quadrature.create partition fine.Support.Grid [| 1; 1; 320 |]

    /// The states on an extended element, from its dense Hamiltonian on 120 points.
    let private statesOf (element: int) =
        let field =
            Array.init 120 (fun i -> wells (32.0 * Partition.start partition 2 element + 0.1 * float i))
            |> Array.permute (Array.get waves.Support.Grid.Z.PointSlots)
        let unit, matrix = identity false (2 * waves.Count), identity false (2 * waves.Count)
        Fft.multiply (engineOn 1) waves.Support (Fft.multiplier field) unit matrix
        for i in 0 .. matrix.Rows - 1 do
            // The second number is the imaginary part of the constant, which no real function has.
            Block.set
                matrix
                i
                i
                (Block.get matrix i i + Numerics.Complex((if i = 1 then 1e3 else 0.5 * waves.Squares[i / 2]), 0.0))
        snd (Dense.eigen (engineOn 1) matrix)

    let states = lazy (Array.init 8 statesOf)

    let bases (functions: Block<float> -> Block<float>) =
        states.Value
        |> Array.map (functions >> fun span -> span, ElementBasis.create (engineOn 1) quadrature fine span)

    let bound all = all |> Array.map (fun (_, basis: ElementBasis) -> basis.Bound) |> Array.max

    let hamiltonian (all: (Block<float> * ElementBasis)[]) (penalty: float) =
        let faces, engine = InteriorPenalty.faces partition, engineOn 1
        let tiling = Tiling.create (all |> Array.map (snd >> _.Size)) [ for face in faces -> face.Lower, face.Upper ]
        let values, _ = InteriorPenalty.assemble engines tiling (Array.map snd all) faces (fun _ -> penalty)
        for element, (span, basis) in Array.indexed all do
            let field =
                quadrature.Rules[2].Points
                |> Array.map (fun x -> wells (32.0 * Partition.start partition 2 element + 12.0 * x))
            (Columns.combine engine quadrature.ToGrid[2] (Block.over false field.Length 1 field)).Column(0).ToArray()
            |> ElementBasis.potential engine fine basis span
            |> Tiling.addWithTranspose tiling values 0.5 (element, element)
        (SparseMatrix.onPattern tiling.Entries values)

let private line =
    testList
        "on a line"
        [
            // Independent figures for this model, with the exact sum from plane waves. Each is right to its last digit.
            for count, bound, errors in
                [
                    4, 1.72, [ 1.00e-6, 1e-8; 1.63e-6, 1e-8; 1.87e-6, 1e-8; 1.93e-6, 1e-8 ]
                    6, 3.32, [ -2.61, 1e-2; 1.04e-7, 1e-9; 1.27e-7, 1e-9; 1.32e-7, 1e-9 ]
                    8, 4.85, [ -138.0, 1.0; 7.9e-10, 1e-10; 1.3e-9, 1e-10; 1.4e-9, 1e-10 ]
                ] do
                test $"{count} functions give the tabulated errors and stability bound" {
                    let bases = Line.bases (Block.columns 0 count)
                    near 0.01 "bound" bound (Line.bound bases)
                    for penalty, (error, digit) in List.zip [ 2.0; 5.0; 20.0; 200.0 ] errors do
                        near
                            digit
                            $"α = {penalty}"
                            error
                            (Array.sum (spectrum (Line.hamiltonian bases penalty)).[..7] + 7.6342823660)
                }
            forSeeds 20 "above the bound no eigenvalue is spurious, and none falls as the penalty grows" (fun random ->
                let bases = Line.bases (Block.columns 0 (random.Next(3, 9)))
                let penalty = between random 1.0 3.0 * Line.bound bases
                let lower, higher =
                    spectrum (Line.hamiltonian bases penalty), spectrum (Line.hamiltonian bases (2.0 * penalty))
                Expect.isGreaterThan lower[0] -2.0 "the kinetic energy is positive"
                Expect.all (Array.zip lower higher) (fun (a, b) -> b >= a - 1e-9) "monotonic")
            forSeeds 20 "the spectrum depends only on the span of an element's functions" (fun random ->
                let mixed (states: Block<float>) =
                    Columns.combine (engineOn 1) (Block.columns 0 5 states) (randomBlock random false 5 7)
                let of' functions = spectrum (Line.hamiltonian (Line.bases functions) 20.0)
                allNear 1e-7 "eigenvalues" (of' (Block.columns 0 5)).[..15] (of' mixed).[..15])
        ]

let private tools =
    testList
        "tools"
        [
            forSeeds 20 "Lobatto's rule integrates degree 2n - 3" (fun random ->
                let count, top = random.Next(2, 90), between random 0.5 1.5
                let points, weights = Lobatto.rule count 0.0 top
                let degree = 2 * count - 3
                near
                    1e-12
                    "integral"
                    1.0
                    (Vectors.inner weights (points |> Array.map (fun x -> pown (x / top) degree)) * float (degree + 1)
                     / top))
            forSeeds 40 "windows interpolate a wave, and spreading is their transpose" (fun random ->
                let grid = Grid.create (Array.init 3 (fun _ -> pick random [ 9; 20; 48 ]))
                let m = Vec3.init (fun axis -> float (random.Next(grid.Shape[axis] / 3)))
                let wave (r: Vec3) = cos (2.0 * Math.PI * Vec3.dot m r + 0.3)
                let targets = Array.init 3 (fun _ -> Array.init 2 (fun _ -> between random -0.1 0.1))
                let windows, engine, n = Array.mapi (Interpolant.create grid) targets, engineOn 1, grid.Shape
                let field =
                    Array.init grid.Points (fun i ->
                        wave (
                            Vec3.init (fun axis ->
                                float [| i % n[0]; i / n[0] % n[1]; i / (n[0] * n[1]) |].[axis] / float n[axis])
                        ))
                    |> Array.permute (Array.get (Grid.naturalOrder grid (Array.init grid.Points id)))
                let found, amounts, spread =
                    Interpolant.interpolate engine windows field,
                    Array.init 8 (fun _ -> random.NextDouble()),
                    Array.zeroCreate grid.Points
                allNear
                    1e-6
                    "values"
                    [ for i in 0..7 -> wave (Vec3.init (fun axis -> targets[axis][(i >>> axis) &&& 1])) ]
                    found
                Interpolant.deposit windows (Interpolant.spread engine windows amounts) spread
                near 1e-12 "transpose" (Vectors.inner amounts found) (Vectors.inner spread field))
            forSeeds 20 "the nonuniform FFT equals the sums over atoms and waves" (fun random ->
                let cell = randomCell random 9.0
                let frequencies = Waves.sphere cell 8.0 Vec3.Zero
                let waves = Waves.create cell (Grid.create (Waves.leastShape frequencies)) Vec3.Zero frequencies
                let atoms = Array.init 5 (fun _ -> randomVector random 2.0)
                let direct positions =
                    Basis.structureFactor engines waves positions [| 0 .. Array.length positions - 1 |] (fun _ -> 1.0)
                allNear
                    1e-9
                    "structure factor"
                    (direct atoms)
                    (Spreading.structureFactor (engineOn 1) waves [| for atom in atoms -> atom, 1.0 |])
                let field, along = direct atoms[1..], randomVector random 1.0
                let value t = Vectors.inner field (direct [| atoms[0] + t * Cell.toReduced cell along |])
                near
                    1e-6
                    "gradient"
                    (slope 1e-3 value)
                    (Vec3.dot along (Spreading.gradients (engineOn 1) waves field atoms).[0]))
        ]

let private picked = Galerkin.defaults |> Galerkin.withCutoff 10.0<hartree>

/// The chain is too short for Ks to cut it of its own accord.
let private soft = Galerkin.withElements (1, 1, 4) picked

let private run options model = Galerkin.discretize options model |> Scf.run Scf.defaults

let private inPlaneWaves cutoff model =
    PlaneWave.discretize
        (PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints KPoints.gamma)
        model
    |> Scf.run Scf.defaults

let private chain = Crystals.sodium (1, 1, 4)
let private solved = lazy (run soft chain)

let private agree energy force (expected: ScfResult) (actual: ScfResult) =
    Expect.isTrue actual.Converged "converged"
    near (energy * float expected.Structure.Labels.Length) "energy" (float expected.Energy) (float actual.Energy)
    allNear force "forces" (expected.Forces.ToRowMajorArray()) (actual.Forces.ToRowMajorArray())

let private job (settings: (string * string) list) =
    [
        "basis.kind", "dg"
        "basis.cutoff", "4 Ha"
        "basis.elements", "[1, 1, 4]"
        "model.xc", "lda"
        "model.pseudo.Na", "gth-lda-q1"
        "model.temperature", "2000 K"
    ]
    @ settings
    |> List.fold (fun current (key, value) -> Job.set key value current) (Job.ofStructure chain.Structure)

let private atoms =
    testList
        "atoms"
        [
            test "the defaults agree with plane waves, and the estimate bounds the error" {
                let exact = inPlaneWaves 10.0<hartree> chain
                agree 1e-5 3e-5 exact solved.Value
                let ratio = abs (solved.Value.Energy - exact.Energy) / solved.Value.BasisError.Value
                Expect.isTrue (ratio > 0.03 && ratio < 1.0) $"error over estimate: {ratio}"
                allNear
                    solved.Value.ForceError.Value
                    "forces within their estimate"
                    (exact.Forces.ToRowMajorArray())
                    (solved.Value.Forces.ToRowMajorArray())
                let density = solved.Value.Density
                near
                    1e-7
                    "electrons"
                    8.0
                    (Seq.average (Seq.cast<float> density) * float chain.Structure.Cell.Value.Volume)
            }
            test "the three solvers agree" {
                for solver in [ Pexsi.solver Pexsi.defaults; Chebyshev.solver ] do
                    agree 1e-8 1e-5 solved.Value (run (Galerkin.withSolver solver soft) chain)
            }
            test "a linear-scaling solver agrees too, and a random one settles within its error bars" {
                let by solver = run (soft |> Galerkin.withFunctions 6.0 |> Galerkin.withSolver solver) chain
                let exact, noisy = by Diagonalization.solver, by (LinearScaling.random LinearScaling.defaults)
                agree 1e-6 1e-5 exact (by (LinearScaling.local LinearScaling.defaults))
                Expect.isTrue noisy.Converged "converged"
                match List.find (fst >> (=) "standardError") (Finding.report noisy.Results.Findings).Json with
                | _, Value.Number error -> near (4.0 * error) "energy" (float exact.Energy) (float noisy.Energy)
                | _ -> failtest "no error bar"
            }
            test "one element is plane waves, with spin and a gradient functional" {
                let model =
                    Crystals.cubes "Si" 6.0 Crystals.bodyCentred (1, 1, 1) 0.4
                    |> Model.create Xc.pbe
                    |> Model.withSpin (Spin.fixedMoment 2.0)
                let warm = Model.withSmearing (Smearing.fermiDirac 0.01<hartree>) model
                agree
                    2e-6
                    3e-5
                    (inPlaneWaves 12.0<hartree> warm)
                    (run (picked |> Galerkin.withCutoff 12.0<hartree> |> Galerkin.withFunctions 16.0) warm)
            }
            forSeeds 1 "a turned cell with two elements on each of two axes agrees with plane waves" (fun random ->
                let model, turn = Crystals.sodium (2, 1, 2), randomRotation random
                let cell = Cell.ofLattice (Mat3.multiply model.Structure.Cell.Value.Lattice turn)
                let turned =
                    { model with
                        Geometry =
                            Structure.create
                                (Some cell)
                                [ for atom in model.Geometry.Atoms -> atom.Label, Mat3.combine atom.Position turn ]
                    }
                agree
                    2e-6
                    2e-5
                    (inPlaneWaves 10.0<hartree> turned)
                    (run (soft |> Galerkin.withElements (2, 1, 2) |> Galerkin.withFunctions 12.0) turned))
            test "an oblique cell with k-points across it has the energy, forces and stress of plane waves" {
                let shear =
                    Mat3.init (fun i j ->
                        if i = j then
                            1.0
                        else
                            [| 0.2; -0.15; 0.1 |][(i + 2 * j) % 3] * (if i = 2 then 0.5 else 1.0))
                let model =
                    { chain with
                        Geometry =
                            Structure.create
                                (Some(Cell.ofLattice (Mat3.multiply chain.Structure.Cell.Value.Lattice shear)))
                                [ for atom in chain.Geometry.Atoms -> atom.Label, Mat3.combine atom.Position shear ]
                    }
                let mesh = KPoints.ofMesh [| 3; 1; 1 |] Vec3.Zero
                let exact, found =
                    PlaneWave.discretize
                        (PlaneWave.defaults |> PlaneWave.withCutoff 10.0<hartree> |> PlaneWave.withKPoints mesh)
                        model
                    |> Scf.run Scf.defaults,
                    run (soft |> Galerkin.withKPoints mesh |> Galerkin.withFunctions 10.0) model
                agree 5e-6 3e-5 exact found
                Expect.isGreaterThan (abs exact.Stress[0, 1]) 1e-6 "a shear stress to compare with"
                allNear 1e-7 "stress" (exact.Stress.ToRowMajorArray()) (found.Stress.ToRowMajorArray())
            }
            test "elements span whole periods of a shaken lattice, and a short cell is not cut" {
                let partitionOf (cubes: int) =
                    let wire = Crystals.cubes "Al" 7.65 Crystals.faceCentred (1, 1, cubes) 0.2
                    Alignment.partition wire.Cell.Value wire [| None; None; None |] None
                let long = partitionOf 16
                Expect.equal (long.Counts, (partitionOf 4).Counts) ([| 1; 1; 8 |], [| 1; 1; 1 |]) "elements"
                near 0.1 "the extended element" (4.0 * 7.65) long.Extended[2]
            }
            test "equivalent elements share their local problem, and change nothing" {
                let perfect = { chain with Geometry = Crystals.cubes "Na" 7.994 Crystals.bodyCentred (1, 1, 4) 0.0 }
                let work model =
                    (Scf.steps Scf.defaults (Galerkin.discretize soft model) |> Seq.head).Evaluation.Applications
                Expect.isLessThan (3 * work perfect) (work chain) "applications of the Hamiltonian"
                agree 1e-5 3e-5 (inPlaneWaves 10.0<hartree> perfect) (run soft perfect)
            }
            test "the force is the slope of the energy, up to a small Pulay force" {
                let provider = ForceProvider.ofScf Scf.defaults (Galerkin.discretize soft chain)
                Expect.isGreaterThan (solved.Value.Forces.Row(0).L2Norm()) 5e-4 "a force to compare with"
                Expect.isLessThan ((ForceProvider.pulay 0 chain.Structure provider).L2Norm()) 3e-5 "Pulay force"
            }
            test "bad input says what to change" {
                let refused settings = rejection (fun () -> Job.run (job settings))
                refused [ "basis.kpoints", "[1, 1, 2]" ] |> mentions [ "basis.kpoints"; "Γ alone"; "vector 3" ]
                refused [ "basis.penalty", "0.1" ] |> mentions [ "basis.penalty"; "stability bound"; "Raise it" ]
                refused [ "basis.functions", "0.4" ] |> mentions [ "basis.functions"; "too few" ]
                refused [ "basis.elements", "[1, 1, 400]" ] |> mentions [ "basis.elements"; "Use fewer" ]
                refused [ "output.pulay", "[9]" ] |> mentions [ "from 1 to 8" ]
            }
            test "a basis that is too small gets a warning" {
                Expect.exists
                    (Job.run (job [ "basis.functions", "1"; "basis.buffer", "2 bohr" ])).Scf.Warnings
                    _.Contains("basis.functions")
                    "warning"
            }
        ]

let tests = testList "Galerkin" [ line; tools; atoms ]
