/// Energies of diamond in GTH-SZV that PySCF 2.14 asserts in its tests. They come from meshes so coarse that they hold aliasing, which
/// Ks's own grids avoid. So Ks's functions, pseudopotentials, interaction and SCF here meet on the points of such a mesh. That must
/// give PySCF's values on its meshes, and those of an ordinary run on a fine one.
module internal Validation.CoarseMeshes

open System
open System.Numerics
open Ks
open Ks.LocalBases.AllElectron
open Ks.LocalBases.Exchange
open Ks.LocalBases.Grid
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Peers
open Peers.ExchangeCases

/// An odd number of points along each vector of a cell.
type private Mesh(cell: Cell, side: int) =
    let indices =
        Array.init (side * side * side) (fun i ->
            Vec3.create (float (i % side)) (float (i / side % side)) (float (i / side / side)))
    let waves =
        Block.init true side side (fun a b ->
            Complex.FromPolarCoordinates(1.0 / float side, -2.0 * Math.PI * float (a * b) / float side))

    member _.Cell = cell
    member _.Count = indices.Length
    member val Reduced = indices |> Array.map ((*) (1.0 / float side))

    /// The frequencies plus a shift, each moved to the image that lies in the mesh's box.
    member _.Frequencies(shift: Vec3) =
        indices |> Array.map (fun m -> float side * Vec3.wrap ((1.0 / float side) * (m + shift)))

    /// The Fourier coefficients of a complex column. Each pass transforms the first axis and makes it the last.
    member _.Transform(engine: Engine, column: float[]) =
        let pass (data: float[]) =
            (Dense.product engine (Form.Transposed, Block.over true side (side * side) data) (Form.Plain, waves)).Data
        pass (pass (pass column))

    /// The real part of Σ c(G) exp(iG·r).
    member this.Field(engine: Engine, coefficients: Complex[]) =
        let values =
            this.Transform(engine, (Block.init true this.Count 1 (fun g _ -> Complex.Conjugate coefficients[g])).Data)
        Array.init this.Count (fun i -> float this.Count * values[2 * i])

/// The periodic parts of the Bloch sums on the mesh, by k-point.
let private sample (scene: ExchangeGeometry) (mesh: Mesh) : Block<float>[] =
    let firsts, points = ExchangeGeometry.firsts scene, Array.map (Cell.toCartesian mesh.Cell) mesh.Reduced
    let reach, middle =
        Array.concat scene.ShellsOf |> Array.map (Shell.radius 1e-10) |> Array.max,
        Cell.toCartesian mesh.Cell (Vec3.create 0.5 0.5 0.5)
    let farthest = points |> Array.map (fun r -> Vec3.norm (r - middle)) |> Array.max
    let sums = scene.Zone |> Array.map (fun _ -> Block.zeros<float> true mesh.Count (Array.last firsts))
    let images = Neighbours(Some mesh.Cell, scene.Centres, reach + farthest).Around middle
    Threads.each scene.Engines.Threads scene.Centres.Length (fun _ atom ->
        for image in images |> Array.filter (fun image -> image.Of = atom) do
            let centre = scene.Centres[atom] + Cell.toCartesian mesh.Cell image.Translation
            let near = [| 0 .. mesh.Count - 1 |] |> Array.filter (fun i -> Vec3.norm (points[i] - centre) < reach)
            let values = ExchangeGeometry.valuesAt (scene.ShellsOn atom) centre (Array.map (Array.get points) near)
            for k, sum in Array.zip scene.Zone sums do
                let phase = LatticeSums.phase k.Coordinates image.Translation
                for j in 0 .. values.Columns - 1 do
                    for row in 0 .. near.Length - 1 do
                        let i, column = near[row], firsts[atom] + j
                        Block.set sum i column (Block.get sum i column + phase * values.Data[j * near.Length + row]))
    Array.map2
        (fun (k: KPoint) (sum: Block<float>) ->
            let back =
                mesh.Reduced
                |> Array.map (fun x -> Complex.FromPolarCoordinates(1.0, -2.0 * Math.PI * Vec3.dot k.Coordinates x))
            Block.init true sum.Rows sum.Columns (fun i j -> back[i] * Block.get sum i j))
        scene.Zone
        sums

let private scaleRows (factor: int -> Complex) (block: Block<float>) =
    Block.init true block.Rows block.Columns (fun i j -> factor i * Block.get block i j)

/// The separable part from the waves k + G, with G in the mesh's box. So it tells k from its equivalents.
let private nonlocal
    (scene: ExchangeGeometry)
    (problem: Problem)
    (mesh: Mesh)
    (engine: Engine)
    (k: KPoint)
    : Block<float> =
    let qs =
        mesh.Frequencies Vec3.Zero
        |> Array.map (fun m -> Mat3.combine (m + k.Coordinates) (Cell.reciprocal mesh.Cell))
    let top, root = qs |> Array.map Vec3.norm |> Array.max, sqrt (float mesh.Cell.Volume)
    let columns (atom: int) (radial: Radial) =
        let table, harmonics = radial.Tabulate top, [| for m in -radial.L .. radial.L -> Harmonics.solid radial.L m |]
        Block.init true qs.Length harmonics.Length (fun g m ->
            let q = qs[g]
            Complex.FromPolarCoordinates(1.0, -Vec3.dot q scene.Centres[atom] - 0.5 * Math.PI * float radial.L)
            * (EvenTable.value table (Vec3.norm q) * Harmonics.evaluate harmonics[m] q.X q.Y q.Z / root))
    let atoms = [ 0 .. scene.Centres.Length - 1 ]
    let functions =
        Block.join
            [
                for atom in atoms do
                    for shell in scene.ShellsOn atom -> columns atom (fst (Shell.radial shell))
            ]
    let result = Block.zeros<float> true functions.Columns functions.Columns
    for atom in atoms do
        let pseudo = problem.Species[scene.KindOf[atom]].Pseudo
        let overlaps = pseudo.Projectors |> Array.map (columns atom >> Columns.inner engine functions)
        for i, j, coupling in pseudo.Couplings do
            Dense.multiply engine coupling (Form.Plain, overlaps[i]) (Form.Adjoint, overlaps[j]) 1.0 result
    result

/// The overlap and the kinetic energy are exact. Every potential is a sum over the points. The matrices are complex at Γ too, since
/// the nonlocal part can break time reversal.
let private integrals
    (scene: ExchangeGeometry)
    (problem: Problem)
    (mesh: Mesh)
    (sums: Block<float>[])
    : DenseIntegrals =
    let engines, volume, ks = scene.Engines, float mesh.Cell.Volume, scene.Zone |> Array.map _.Coordinates
    let gs = mesh.Frequencies Vec3.Zero |> Array.map (fun m -> Mat3.combine m (Cell.reciprocal mesh.Cell))
    let coulomb (g: Vec3) = if Vec3.norm g < 1e-9 then 0.0 else 4.0 * Math.PI / Vec3.dot g g
    let sites = LatticeSums.allMeeting (LatticeSums.sites engines problem scene.Repeat scene.ShellsOf None)
    let exact (operator: int) =
        LatticeSums.operator engines.Threads sites ks operator
        |> Array.map (fun own -> SparseMatrix.toDense true (SparseMatrix.onPattern sites.Partners.Tiles.Entries own))
    let matricesOf (field: float[]) =
        engines.Map(
            ks.Length,
            fun engine k ->
                scaleRows (fun i -> Complex(field[i] * volume / float mesh.Count, 0.0)) sums[k]
                |> Columns.inner engine sums[k]
        )
    let densityOf (matrices: Block<float>[]) =
        engines.Map(
            ks.Length,
            fun engine k ->
                let image, density = Columns.combine engine sums[k] matrices[k], Array.zeroCreate<float> mesh.Count
                for n in 0 .. image.Data.Length - 1 do
                    density[n / 2 % mesh.Count] <-
                        density[n / 2 % mesh.Count] + scene.Zone[k].Weight * image.Data[n] * sums[k].Data[n]
                density
        )
        |> Array.reduce (Array.map2 (+))
    let tables =
        problem.Species
        |> Array.map (fun own -> own.Pseudo.ShortRange.Tabulate(gs |> Array.map Vec3.norm |> Array.max))
    let ions (g: Vec3) =
        scene.Centres
        |> Array.mapi (fun atom r ->
            Complex.FromPolarCoordinates(1.0, -Vec3.dot g r)
            * ((EvenTable.value tables[scene.KindOf[atom]] (Vec3.norm g) - problem.Valences[atom] * coulomb g)
               / volume))
        |> Array.reduce (+)
    let hartree (matrices: Block<float>[]) =
        let density = Block.asKind true (Block.over false mesh.Count 1 (densityOf matrices))
        engines.Run(fun engine ->
            let charges = Block.over true mesh.Count 1 (mesh.Transform(engine, density.Data))
            mesh.Field(engine, gs |> Array.mapi (fun i g -> coulomb g * Block.get charges i 0)))
        |> matricesOf
    let semilocal (matrices: Block<float>[][]) =
        let points =
            densityOf (Array.exactlyOne matrices)
            |> Array.map (fun half -> Semilocal.evaluate problem.Xc.Parts (Semilocal.uniform half half))
        volume * Array.averageBy (fun (own: Semilocal.Energy) -> own.Value) points,
        [| matricesOf (points |> Array.map _.Slope.Up) |]
    {
        Metric = exact 0
        Core =
            [
                "kinetic", exact 1
                "local", matricesOf (engines.Run(fun engine -> mesh.Field(engine, Array.map ions gs)))
                "nonlocal", engines.Map(ks.Length, fun engine k -> nonlocal scene problem mesh engine scene.Zone[k])
            ]
        Hartree = hartree
        Semilocal = lazy semilocal
        Findings = fun _ -> []
    }

/// V = -Ω Σ w f ρᴴ v ρ over the occupied orbitals, with ρ the transforms of their products with the functions.
let private exchange (scene: ExchangeGeometry) (mesh: Mesh) (sums: Block<float>[]) (filled: Filled[]) : Block<float>[] =
    scene.Engines.Map(
        sums.Length,
        fun engine k ->
            let result = Block.zeros<float> true sums[k].Columns sums[k].Columns
            for other, point in Array.indexed scene.Zone do
                let kernel, orbitals =
                    mesh.Frequencies(scene.Zone[k].Coordinates - point.Coordinates) |> Array.map scene.Transform,
                    Columns.combine engine sums[other] filled[other].Coefficients
                for band, share in Array.indexed filled[other].Shares do
                    let products = scaleRows (fun i -> Complex.Conjugate(Block.get orbitals i band)) sums[k]
                    let pairs =
                        Block.join
                            [
                                for j in 0 .. products.Columns - 1 ->
                                    Block.over true mesh.Count 1 (mesh.Transform(engine, products.Column(j).ToArray()))
                            ]
                    Dense.multiply
                        engine
                        (-float mesh.Cell.Volume * point.Weight * share)
                        (Form.Adjoint, pairs)
                        (Form.Plain, scaleRows (fun g -> Complex(kernel[g], 0.0)) pairs)
                        1.0
                        result
            result
    )

let private converged (basis: Discretization) : float =
    let found = Scf.run (Scf.withTolerance 1e-11<hartree> Scf.defaults) basis
    if found.Converged then float found.Energy else nan

/// The energy of an ordinary run, and that on a mesh for some k-points.
let private energies (given: Model) (kpoints: KPoints, divisions: int[]) : float * (int -> Vec3 list -> float) =
    let set = BasisSet.gaussian "szv-gth"
    let ordinary =
        basis set (1, 1, 1)
        |> AtomicOrbitals.withKPoints kpoints
        |> AtomicOrbitals.withDensityCutoff 400.0<hartree>
        |> AtomicOrbitals.withExchange (Exchange.withDivergence Divergence.spherical Exchange.defaults)
        |> fun options -> AtomicOrbitals.discretize options given
    let problem, engines, cell = ordinary.Problem, ordinary.Engines, ordinary.Box
    let onMesh (side: int) (ks: Vec3 list) =
        let scene =
            {
                Engines = engines
                Repeat = Some cell
                Centres = problem.Structure.Atoms |> Array.map _.Position
                KindOf = problem.Structure.Atoms |> Array.map (fun _ -> 0)
                ShellsOf =
                    [| engines.Run(fun engine -> set.ShellsOf engine (Array.exactlyOne problem.Species).Pseudo) |]
                Mesh = divisions
                Zone = [| for k in ks -> { Coordinates = k; Weight = 1.0 / float ks.Length } |]
                Group = Symmetry.trivial problem.Valences.Length
                Omega = 0.0
                Transform = Interaction.create cell divisions 0.0 1.0 (Divergence.spherical, false)
                Resolution = 0.0
            }
        let mesh = Mesh(cell, side)
        let sums = sample scene mesh
        let host, guess, metric =
            DenseCrystal.create "A coarse mesh" (scene, problem) 1e-9 (integrals scene problem mesh sums)
        let plain = { First = guess; Step = BlochBasis.map Diagonalization.solver host; Product = metric }
        let exchanger =
            {
                Strategy = LocalExchange.ofMatrices (exchange scene mesh sums)
                Compresses = false
                ForcesBy = None
                Reference = None
                Allowed = None
                Elsewhere = None
                Symmetrized = id
            }
        let own =
            if problem.Xc.IsHybrid then
                HybridScf.create (HybridScf.dense host exchanger, None) Diagonalization.solver plain
            else
                plain
        converged
            { ordinary with
                KPoints = scene.Zone
                Guess = own.First
                Map = own.Step
                Inner = own.Product
            }
    converged ordinary, onMesh

/// The margins are 1e-6 Ha against PySCF, and against an ordinary run the 2e-6 Ha that serve for GTH-SZV in `range-separated`.
let run () =
    let small, cube = primitive "C" (3.5668 * Units.angstrom), diamond (1, 1, 1)
    let along (steps: float list) = [ for step in steps -> Vec3.create (step / 3.0) 0.0 0.0 ]
    // Each stands for its negative too.
    let quarters =
        [
            for y in [ -0.25; 0.25 ] do
                for z in [ -0.25; 0.25 ] -> Vec3.create 0.25 y z
        ]
    let gamma, shifted =
        (KPoints.gamma, [| 1; 1; 1 |]), (KPoints.shiftedMesh (2, 2, 2) (0.5, 0.5, 0.5), [| 2; 2; 2 |])
    [
        "Primitive, HF, 3×1×1",
        model Xc.hartreeFock small,
        (KPoints.mesh (3, 1, 1), [| 3; 1; 1 |]),
        (9, 37),
        [ along [ 0.0; 1.0; -1.0 ], -11.22142625; along [ 0.0; 1.0; 2.0 ], -11.21873527 ]
        "Primitive, LDA, Γ", model Xc.vwn small, gamma, (17, 37), [ [ Vec3.Zero ], -10.22142645 ]
        "Primitive, LDA, 2³ shifted", model Xc.vwn small, shifted, (17, 37), [ quarters, -11.35364358 ]
        "Cubic, LDA, Γ", model Xc.vwn cube, gamma, (17, 49), [ [ Vec3.Zero ], -44.89250270 ]
        "Cubic, LDA, 2³ shifted", model Xc.vwn cube, shifted, (17, 49), [ quarters, -45.42583490 ]
    ]
    |> List.collect (fun (name, given, sampling, (coarse, fine), values) ->
        let ordinary, onMesh = energies given sampling
        let compare (title: string) (expected: float, tolerance: float) (found: float) =
            Programs.check
                $"{name}, {title}: %.8f{found} Ha, off by %.1e{found - expected}"
                (abs (found - expected) < tolerance)
        [
            for ks, expected in values ->
                onMesh coarse ks |> compare $"{coarse}³ points against PySCF" (expected, 1e-6)
            yield onMesh fine (fst values.Head) |> compare $"{fine}³ points against an ordinary run" (ordinary, 2e-6)
        ])
    |> List.forall id
