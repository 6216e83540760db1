namespace Ks.LocalBases.AllElectron

open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// Semilocal exchange and correlation in a crystal with all its electrons. Matrices are strips on the torus, by spin.
[<NoComparison; NoEquality>]
type internal CrystalQuadrature =
    {
        /// The energy per cell, and its derivatives.
        Integrate: Block<float>[] -> float * Block<float>[]
        Forces: Block<float>[] -> Vec3[]
        /// Those derivatives at any k-points, by spin and point.
        Anywhere: Block<float>[] -> Vec3[] -> Block<float>[][]
    }

/// The quadrature sees the torus as a molecule.
module internal CrystalQuadrature =
    /// The images of the atoms whose functions reach the points.
    let private imagesOf (geometry: ExchangeGeometry) (batches: Batch[]) : Image[] =
        let reach = Array.concat geometry.ShellsOf |> Array.map (Shell.radius 1e-10) |> Array.max
        let farthest =
            batches
            |> Seq.collect (fun batch ->
                batch.Points |> Seq.map (fun r -> Vec3.norm (r - geometry.Centres[batch.Owner])))
            |> Seq.max
        geometry.Centres
        |> Array.collect (Neighbours(geometry.Repeat, geometry.Centres, reach + farthest)).Around
        |> Array.distinctBy (fun image -> image.Of, image.Translation)

    /// Their shells. The functions of a cell start at the number of functions times what `cellOf` gives.
    let private place (geometry: ExchangeGeometry) (images: Image[]) (cellOf: Vec3 -> int) : Placed[] =
        let firsts = ExchangeGeometry.firsts geometry
        images
        |> Array.collect (fun image ->
            let at = geometry.Centres[image.Of] + Cell.toCartesian geometry.Repeat.Value image.Translation
            geometry.ShellsOn image.Of
            |> Array.mapFold
                (fun next shell -> { On = image.Of; At = at; First = next; Shell = shell }, next + shell.Size)
                (firsts[image.Of] + Array.last firsts * cellOf image.Translation)
            |> fst)

    /// The Bloch sums at a batch's points, for each k: complex values and any derivatives.
    let private blochSums
        (engine: Engine)
        (n: int)
        (translations: Vec3[])
        (functions: int[], values: Block<float>[])
        (ks: Vec3[])
        : Block<float>[][] =
        let sums = ks |> Array.map (fun _ -> values |> Array.map (fun own -> Block.zeros<float> true own.Rows n))
        for a, columns in [| 0 .. functions.Length - 1 |] |> Array.groupBy (fun j -> functions[j] % n) do
            let phases =
                Block.init true ks.Length columns.Length (fun k j ->
                    LatticeSums.phase ks[k] translations[functions[columns[j]] / n])
            for kind, own in Array.indexed values do
                let parts =
                    Dense.product
                        engine
                        (Form.Plain, { phases with IsComplex = false; Rows = phases.Height })
                        (Form.Transposed, Block.select columns own)
                for k in 0 .. ks.Length - 1 do
                    for i in 0 .. own.Rows - 1 do
                        Block.set sums[k].[kind] i a (Block.get { parts with IsComplex = true; Rows = ks.Length } k i)
        sums

    /// Adds the half of a matrix whose sum with its adjoint is the integral of some weighted derivatives between Bloch sums.
    let private addMatrix (engine: Engine) (v: float[][]) (sums: Block<float>[]) (matrix: Block<float>) : unit =
        let weighted (terms: (float * int * int) list) =
            Quadratures.weighted
                [
                    for factor, field, kind in terms ->
                        v[field] |> Array.collect (fun x -> [| factor * x; factor * x |]), sums[kind]
                ]
        let add (kind: int) (terms: (float * int * int) list) =
            Dense.multiply engine 1.0 (Form.Adjoint, sums[kind]) (Form.Plain, weighted terms) 1.0 matrix
        add 0 ((0.5, 0, 0) :: [ for axis in 1 .. min 3 (v.Length - 1) -> 1.0, axis, axis ])
        for axis in 1 .. (if v.Length > 4 then 3 else 0) do
            add axis [ 0.25, 4, axis ]

    let create (geometry: ExchangeGeometry) (problem: Problem) (angles: int) : CrystalQuadrature =
        let engines, mesh, n = geometry.Engines, geometry.Mesh, Array.last (ExchangeGeometry.firsts geometry)
        let size = n * Torus.count mesh
        Memory.require
            Keys.Basis.kpoints
            "Use fewer k-points, or pseudopotentials."
            (100.0 * float size ** 2.0)
            (float size ** 2.0)
        let batches, byWeights = AtomGrid.periodic engines.Threads geometry.Repeat.Value problem.Structure.Atoms angles
        let images, integrand = imagesOf geometry batches, Quadratures.exchangeCorrelation problem.Xc batches
        let placed = place geometry images (Torus.cellOf mesh)
        let tiles (action: Block<float> -> Block<float> -> unit) (strip: Block<float>) (whole: Block<float>) =
            for row, column in Array.allPairs [| 0 .. Torus.count mesh - 1 |] [| 0 .. Torus.count mesh - 1 |] do
                action
                    (Block.columns (n * Torus.seenFrom mesh row column) n strip)
                    (whole |> Block.rows (n * row) n |> Block.columns (n * column) n)
        let spread (strip: Block<float>) =
            let whole = Block.zeros<float> false size size
            tiles Block.copyInto strip whole
            whole.Data
        let gathered (whole: float[]) =
            let strip = Torus.zeros mesh n
            tiles (fun own tile -> Dense.add 1.0 tile own) strip (Block.over false size size whole)
            strip
        let anywhere (strips: Block<float>[]) (ks: Vec3[]) =
            let translations = images |> Array.map _.Translation |> Array.distinct
            let cells = dict (translations |> Seq.mapi (fun i own -> own, i))
            let unfolded = place geometry images (fun translation -> cells[translation])
            let add (engine: Engine) (sums: Block<float>[][]) (batch: Batch) _ (slopes: float[][][], _) =
                let functions, _, values = Quadratures.sample unfolded (min 1 integrand.Rung) batch.Points
                for chunk in Array.chunkBySize 32 [| 0 .. ks.Length - 1 |] do
                    for k, own in
                        Array.zip
                            chunk
                            (blochSums engine n translations (functions, values) (Array.map (Array.get ks) chunk)) do
                        Array.iter2 (fun v (sum: Block<float>[]) -> addMatrix engine v own sum[k]) slopes sums
            let start () = strips |> Array.map (fun _ -> ks |> Array.map (fun _ -> Block.zeros true n n))
            Quadratures.overBatches engines (placed, size) integrand (Array.map spread strips) (0, start) add
            |> Array.transpose
            |> Array.map (Array.transpose >> Array.map (Dense.total >> Dense.withAdjoint 1.0))
        {
            Integrate =
                fun strips ->
                    let energy, potentials =
                        Quadratures.integrate engines (placed, size) integrand (Array.map spread strips)
                    energy, Array.map gathered potentials
            Forces =
                fun strips ->
                    Quadratures.forces
                        engines
                        (placed, size)
                        integrand
                        (Array.map spread strips, problem.Spin.Capacity)
                        (geometry.Centres.Length, byWeights)
            Anywhere = anywhere
        }
