/// The functionals of localization and their optimizers, on random matrices.
module internal Tests.GaugeTests

open System
open Expecto
open Ks
open Ks.Numerics
open Ks.Localization

let private engines, engine = Engines.create (Some 2), engineOn 1

let private meshOf cell (n: int[]) =
    KMesh.create cell n (KPoints.points (KPoints.ofMesh n Vec3.Zero) |> Array.map _.Coordinates)

let private randomMesh (random: Random) = meshOf (randomCell random 6.0) (Array.init 3 (fun _ -> random.Next(1, 4)))

let private nearIdentity random size n =
    fst (Unitary.polar engine (Unitary.sum 1.0 (identity true n) size (randomBlock random true n n)))

let private linksOn random (mesh: KMesh) n =
    Stencil.nearest mesh
    |> Array.map (fun (steps, weight) ->
        {
            Steps = steps
            Weight = weight
            Targets = Array.init mesh.Count (KMesh.beyond mesh steps)
            Overlaps =
                Array.init mesh.Count (fun _ -> Unitary.sum 0.8 (identity true n) 0.1 (randomBlock random true n n))
        })

let private sharesOn random (mesh: KMesh) n charges =
    let factors _ =
        let both = Columns.orthonormal engine (randomBlock random true 9 n)
        let chi = Unitary.sum 1.0 (Block.copy (Block.columns 0 6 (identity true 9))) 0.2 (randomBlock random true 9 6)
        AtomicCharges.factors
            engine
            charges
            [| true; false; false; false; false; false |]
            (Columns.inner engine chi chi, Columns.inner engine chi both)
    let left, right = Array.unzip (Array.init mesh.Count factors)
    { Left = left; Right = right; Atoms = [| 0; 0; 0; 1; 1; 2 |] }

let private functionals: (string * (Random -> KMesh -> Block<float>[] -> Assessment)) list =
    [
        "Marzari and Vanderbilt's spread",
        (fun random mesh -> Spread.marzariVanderbilt engines mesh (linksOn random mesh 3))
        for name, penalty in [ "Berghold", Spread.berghold; "Resta", Spread.resta; "Silvestrelli", Spread.silvestrelli ] do
            $"{name}'s spread", (fun random mesh -> Spread.ofPenalty engines mesh penalty (linksOn random mesh 3))
        for (name, charges), power in List.allPairs AtomicCharges.names [ 2; 4 ] do
            $"the sum of {name} charges to the power {power}",
            (fun random mesh -> PipekMezey.assess engines mesh power (sharesOn random mesh 3 charges))
    ]

let private direction random (criterion: Criterion) count n =
    Gauge.allowed criterion (Array.init count (fun _ -> randomBlock random true n n))

let private derivatives =
    [
        for name, create in functionals ->
            forSeeds 8 $"the gradient and the Hessian of {name} match differences" (fun random ->
                let mesh = randomMesh random
                let criterion =
                    {
                        Assess = create random mesh
                        Opposites = if random.Next 2 = 0 then KMesh.opposites mesh else None
                    }
                let gauge, v, w =
                    Array.init mesh.Count (fun _ -> nearIdentity random 0.2 3),
                    direction random criterion mesh.Count 3,
                    direction random criterion mesh.Count 3
                let here, at =
                    fst (Gauge.slope engines criterion gauge),
                    fun s t -> (criterion.Assess(Gauge.move engines gauge (Vectors.sum s v t w))).Value
                let gradient, curvature = slope 1e-3 (fun s -> at s 0.0), slope 2e-3 (fun s -> slope 2e-3 (at s))
                near (1e-7 * (1.0 + abs gradient)) "gradient" gradient (Vectors.inner here.Gradient v)
                near (1e-5 * (1.0 + abs curvature)) "Hessian" curvature (Vectors.inner w (here.Curvature v))
                Expect.isGreaterThan (Vectors.inner v (here.Compliance v)) 0.0 "the preconditioner is positive")
    ]

let private effort optimizer =
    WannierOptions.effort engines (Wannier.withOptimizer optimizer Wannier.defaults) ""

let private others =
    [
        forSeeds 30 "the neighbours of any mesh are complete, however anisotropic" (fun random ->
            let hexagonal =
                Cell.ofLattice
                    {
                        A = Vec3.create 4.6 0.0 0.0
                        B = Vec3.create -2.3 (2.3 * sqrt 3.0) 0.0
                        C = Vec3.create 0.0 0.0 12.0
                    }
            let cell =
                pick
                    random
                    [
                        hexagonal
                        Cell.faceCentred 10.0<bohr>
                        Cell.ofLattice (Mat3.multiply (randomBasisChange random) (randomCell random 6.0).Lattice)
                    ]
            let mesh = meshOf cell (pick random [ [| 48; 48; 1 |]; [| 101; 1; 1 |]; [| 1; 1; 1 |]; [| 4; 3; 2 |] ])
            for stencil in [ Stencil.nearest mesh; Stencil.obtuse mesh ] do
                let sum =
                    stencil
                    |> Array.sumBy (fun (steps, weight) ->
                        let b = Stencil.cartesian mesh steps in weight * Mat3.outer b b)
                allNear 1e-5 "Σ w b bᵀ" (entriesOf (Mat3.diagonal 1.0)) (entriesOf sum)
                Expect.isLessThanOrEqual stencil.Length 6 "pairs of neighbours"
            near
                1e-9
                "Σ 1/d"
                (float mesh.Count)
                (Interpolation.wignerSeitz mesh |> Array.sumBy (fun (_, d) -> 1.0 / float d)))
        forSeeds 40 "complete charges add up to one" (fun random ->
            let mesh = randomMesh random
            for charges in [ AtomicCharges.intrinsic; AtomicCharges.pseudoinverse ] do
                let q =
                    PipekMezey.charges
                        engine
                        mesh
                        (sharesOn random mesh 3 charges)
                        (Array.init mesh.Count (fun _ -> nearIdentity random 5.0 3))
                allNear
                    1e-9
                    "sums"
                    [ 1.0; 1.0; 1.0 ]
                    (q |> Array.reduce (Array.map2 (+)) |> Array.chunkBySize 3 |> Array.map Array.sum))
        forSeeds 30 "the gradient of the invariant spread matches a difference" (fun random ->
            let mesh = randomMesh random
            let criterion =
                {
                    Assess =
                        Disentangle.assess
                            engines
                            (linksOn random mesh 5)
                            3
                            (Array.create mesh.Count ([| 0 |], [| 1; 2; 3 |]))
                    Opposites = None
                }
            let gauge = Array.init mesh.Count (fun _ -> nearIdentity random 0.5 5)
            let g = (fst (Gauge.slope engines criterion gauge)).Gradient
            near
                1e-6
                "slope"
                1.0
                (slope 1e-4 (fun t -> (criterion.Assess(Gauge.move engines gauge (Descent.times t g))).Value)
                 / Vectors.inner g g))
        forSeeds 8 "every optimizer finds one minimum and keeps the gauge unitary" (fun random ->
            let mesh = meshOf (randomCell random 6.0) [| 2; 1; 1 |]
            let centres = [| for i in 0..2 -> Vec3.create (2.0 * float i) (float i) 0.5 |]
            let links =
                linksOn random mesh 3
                |> Array.map (fun link ->
                    let phase i =
                        Numerics.Complex.FromPolarCoordinates(
                            1.0,
                            -Vec3.dot (Stencil.cartesian mesh link.Steps) centres[i]
                        )
                    { link with
                        Overlaps =
                            link.Overlaps
                            |> Array.map (fun m -> Block.init true 3 3 (fun i j -> phase i * Block.get m i j))
                    })
            let criterion = { Assess = Spread.marzariVanderbilt engines mesh links; Opposites = None }
            let found =
                [
                    for one in Optimizer.ciah :: Optimizer.firstOrder ->
                        one.Name, Gauge.minimize (effort one) criterion (Array.create 2 (identity true 3))
                ]
            for name, own in found do
                Expect.isTrue own.IsConverged name
                near 1e-8 name (fst (List.last (snd found.Head).Trail)) (fst (List.last own.Trail))
                allNear
                    1e-11
                    "UᴴU"
                    (numbersOf (identity true 3))
                    (numbersOf (Columns.inner engine own.Gauge[1] own.Gauge[1])))
        test "a saddle is left, by the Hessian and by a pair of functions in different cells" {
            let mesh, half = meshOf (Cell.cubic 5.0<bohr>) [| 3; 1; 1 |], sqrt 0.5
            let mixed =
                mesh.Points
                |> Array.map (fun k ->
                    Block.init true 2 2 (fun i j ->
                        half
                        * (if i = j then Numerics.Complex.One else float (j - i) * KMesh.turn (float (j - i) * k.X))))
            let assess = PipekMezey.assess engines mesh 2 { Left = mixed; Right = mixed; Atoms = [| 0; 1 |] }
            let start = Array.create 3 (identity true 2)
            near 1e-12 "the saddle" -1.0 (assess start).Value
            near
                1e-12
                "after one rotation"
                -2.0
                (assess (Gauge.move engines start (Gauge.pack ((assess start).Exchange()).Value))).Value
            let curved =
                {
                    Assess = (assess >> fun found -> { found with Exchange = fun () -> None })
                    Opposites = None
                }
            near
                1e-9
                "by the Hessian"
                -2.0
                (fst (List.last (Gauge.minimize (effort Optimizer.ciah) curved start).Trail))
        }
        forSeeds 40 "selected columns span the orbitals, and do not depend on their gauge" (fun random ->
            let matrix (block: Block<float>) =
                MathNet.Numerics.LinearAlgebra.CreateMatrix.Dense(block.Rows, block.Columns, numbersOf block)
            let orthonormal rows = matrix (Columns.orthonormal engine (randomBlock random false rows 4))
            let psi = orthonormal 30
            let phi, plain = Scdm.orthogonalized psi, Scdm.plain psi
            allNear
                1e-12
                "the projector"
                ((psi.TransposeAndMultiply psi).Enumerate())
                ((phi.TransposeAndMultiply phi).Enumerate())
            allNear
                1e-11
                "in another gauge"
                (phi.Enumerate())
                ((Scdm.orthogonalized (psi * orthonormal 4)).Enumerate())
            Expect.exists
                ((psi.TransposeAndMultiply psi).EnumerateColumns())
                (fun column -> (column - plain.Column 1).L2Norm() < 1e-12)
                "a column of it"
            Expect.equal
                ((Scdm.truncate 1.0 phi).Enumerate() |> Seq.filter ((<>) 0.0) |> Seq.length)
                4
                "only the peaks are left")
    ]

let tests = testList "gauges" (derivatives @ others)
