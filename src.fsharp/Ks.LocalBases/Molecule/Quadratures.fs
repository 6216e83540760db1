namespace Ks.LocalBases.Molecule

open System
open Ks
open Ks.LocalBases
open Ks.Numerics

/// A function to integrate over a molecule's electrons. At each point of a batch it turns the density of each spin (with
/// its gradient and τ, as far as the rung says) into their derivatives, times the weight, and returns the energy there.
[<NoComparison; NoEquality>]
type internal Integrand = { Rung: int; Batches: Batch[]; Differentiate: Batch -> float[][][] -> float[] }

/// Energies, matrices and forces by quadrature, for dense symmetric matrices of order n.
module internal Quadratures =
    /// The functions that reach some points, their atoms, and their values and derivatives there.
    let sample (shells: Placed[]) (order: int) (points: Vec3[]) : int[] * int[] * Block<float>[] =
        let near =
            [|
                for _, own in shells |> Array.groupBy _.At do
                    let view = Collocation.viewFrom own[0].At points
                    let nearest = Array.min view.Radii
                    yield!
                        own
                        |> Array.filter (fun placed -> nearest < Shell.radius 1e-10 placed.Shell)
                        |> Array.map (fun placed -> placed, view)
            |]
        // The images of a shell in a crystal share their columns.
        let distinct = near |> Array.map fst |> Array.distinctBy _.First
        let starts = distinct |> Array.scan (fun at placed -> at + placed.Shell.Size) 0
        let startOf = dict (Seq.zip (distinct |> Seq.map _.First) starts)
        let blocks =
            Array.init (Collocation.countUpTo order) (fun _ ->
                Block.zeros<float> false points.Length (Array.last starts))
        for placed, view in near do
            Collocation.add view placed.Shell startOf[placed.First] blocks
        distinct |> Array.collect (fun placed -> Array.init placed.Shell.Size ((+) placed.First)),
        distinct |> Array.collect (fun placed -> Array.create placed.Shell.Size placed.On),
        blocks

    /// Σ_a φ_a P_ab
    let contract (engine: Engine) (n: int) (functions: int[]) (matrix: float[]) (values: Block<float>) : Block<float> =
        let m = functions.Length
        Columns.combine
            engine
            values
            (Block.over
                false
                m
                m
                (Array.init (max 1 (m * m)) (fun i ->
                    if m = 0 then 0.0 else matrix[functions[i / m] * n + functions[i % m]])))

    /// Σ_j of the products of two blocks' entries, for each row.
    let rowSums (scale: float) (pairs: (Block<float> * Block<float>) list) : float[] =
        let sums = Array.zeroCreate<float> (fst pairs.Head).Rows
        for a, b in pairs do
            for j in 0 .. a.Columns - 1 do
                Vectors.addProduct (a.Column j) (b.Column j) (Span sums)
        Vectors.sum 0.0 sums scale sums

    /// Σ field · block, as a new block.
    let weighted (terms: (float[] * Block<float>) list) : Block<float> =
        let result = Block.zeros<float> (snd terms.Head).IsComplex (snd terms.Head).Rows (snd terms.Head).Columns
        for field, block in terms do
            for j in 0 .. block.Columns - 1 do
                Vectors.addProduct (Span field) (block.Column j) (result.Column j)
        result

    /// ρ, and by the rung ∇ρ and τ, from the values and gradients and from P times them.
    let private densities (rung: int) (values: Block<float>[]) (images: Block<float>[]) : float[][] =
        [|
            rowSums 1.0 [ values[0], images[0] ]
            for axis in 1 .. (if rung > 0 then 3 else 0) do
                rowSums 2.0 [ values[axis], images[0] ]
            if rung > 1 then
                rowSums 0.5 [ for axis in 1..3 -> values[axis], images[axis] ]
        |]

    /// Runs a task on every batch, with the derivatives by each spin's density and the energies at the points.
    let overBatches
        (engines: Engines)
        (shells: Placed[], n: int)
        (integrand: Integrand)
        (matrices: float[][])
        (extra: int, start: unit -> 'T)
        (task: Engine -> 'T -> Batch -> int[] * int[] * Block<float>[] -> float[][][] * float[] -> unit)
        : 'T[] =
        let share (engine: Engine) (worker: int) =
            let own = start ()
            for batch in
                [|
                    for index in worker .. engines.Threads .. integrand.Batches.Length - 1 -> integrand.Batches[index]
                |] do
                let (functions, _, values) as samples = sample shells (min 1 integrand.Rung + extra) batch.Points
                let fields =
                    matrices
                    |> Array.map (fun p ->
                        densities
                            integrand.Rung
                            values
                            (values[.. (if integrand.Rung > 1 then 3 else 0)]
                             |> Array.map (contract engine n functions p)))
                let energies = integrand.Differentiate batch fields
                task engine own batch samples (fields, energies)
            own
        engines.Map(engines.Threads, share)

    /// The energy, and its derivative by each spin's matrix.
    let integrate
        (engines: Engines)
        (shells: Placed[], n: int)
        (integrand: Integrand)
        (matrices: float[][])
        : float * float[][] =
        let parts =
            overBatches
                engines
                (shells, n)
                integrand
                matrices
                (0, fun () -> ref 0.0, matrices |> Array.map (fun _ -> Array.zeroCreate<float>(n * n)))
                (fun engine (energy, sums) _ (functions, _, values) (slopes, energies) ->
                    energy.Value <- energy.Value + Array.sum energies
                    for v, sum in Array.zip slopes sums do
                        let half = Array.map ((*) 0.5)
                        let local =
                            Columns.inner
                                engine
                                values[0]
                                (weighted (
                                    (half v[0], values[0])
                                    :: [ for axis in 1 .. min 3 (v.Length - 1) -> v[axis], values[axis] ]
                                ))
                        for axis in 1 .. (if integrand.Rung > 1 then 3 else 0) do
                            Dense.multiply
                                engine
                                0.25
                                (Form.Adjoint, values[axis])
                                (Form.Plain, weighted [ v[4], values[axis] ])
                                1.0
                                local
                        for j in 0 .. functions.Length - 1 do
                            for i in 0 .. functions.Length - 1 do
                                let at = functions[j] * n + functions[i]
                                sum[at] <-
                                    sum[at] + local.Data[i + j * local.Stride] + local.Data[j + i * local.Stride])
        parts |> Array.sumBy (fun (energy, _) -> energy.Value),
        parts |> Array.map snd |> Array.reduce (Array.map2 (fun a b -> Vectors.sum 1.0 a 1.0 b))

    /// The forces of the energy, times the number of spins that each matrix stands for. `byWeights` adds those of the weights.
    let forces
        (engines: Engines)
        (shells: Placed[], n: int)
        (integrand: Integrand)
        (matrices: float[][], spins: float)
        (atoms: int, byWeights: Batch -> float[] -> Vec3[] -> unit)
        : Vec3[] =
        overBatches
            engines
            (shells, n)
            integrand
            matrices
            (1, fun () -> Array.create atoms Vec3.Zero)
            (fun engine sums batch (functions, owners, values) (slopes, energies) ->
                let own = Array.create atoms Vec3.Zero
                for v, p in Array.zip slopes matrices do
                    let image = contract engine n functions p
                    let flowing =
                        image (
                            weighted (
                                (v[0], values[0]) :: [ for axis in 1 .. min 3 (v.Length - 1) -> v[axis], values[axis] ]
                            )
                        )
                    // What multiplies the gradient of each derivative of a function.
                    let bending (plain: Block<float>) =
                        [|
                            for axis in 1..3 ->
                                weighted (
                                    (v[axis], plain)
                                    :: [
                                        if integrand.Rung > 1 then
                                            Array.map ((*) 0.5) v[4], image values[axis]
                                    ]
                                )
                        |]
                    let partners = if integrand.Rung > 0 then bending (image values[0]) else [||]
                    for j, atom in Array.indexed owners do
                        let along (axis: int) =
                            Vectors.dot (values[axis + 1].Column j) (flowing.Column j)
                            + Array.sum (
                                partners
                                |> Array.mapi (fun other partner ->
                                    Vectors.dot (values[Collocation.second axis other].Column j) (partner.Column j))
                            )
                        own[atom] <- own[atom] + (2.0 * spins) * Vec3.init along
                byWeights batch energies own
                // The points move with their atom, and moving everything together changes nothing.
                own[batch.Owner] <- own[batch.Owner] - Array.sum own
                own |> Array.iteri (fun atom force -> sums[atom] <- sums[atom] + force))
        |> Array.reduce (Array.map2 (+))

    /// Semilocal exchange and correlation. One set of fields stands for both spins.
    let exchangeCorrelation (xc: Xc) (batches: Batch[]) : Integrand =
        let differentiate (batch: Batch) (fields: float[][][]) =
            let energies = Array.zeroCreate batch.Points.Length
            PlaneWaves.ExchangeCorrelation.differentiate
                xc
                fields[0]
                (Array.last fields)
                (fun i value -> energies[i] <- batch.Weights[i] * value)
                0
                energies.Length
            |> ignore
            for field in Array.concat fields do
                Vectors.multiplyBy (Span batch.Weights) (Span field)
            energies
        { Rung = xc.Rung; Batches = batches; Differentiate = differentiate }

    /// A potential whose values are folded into the weights, for the total density.
    let potential (batches: Batch[]) : Integrand =
        let differentiate (batch: Batch) (fields: float[][][]) =
            let energies = Array.map2 (*) batch.Weights fields[0].[0]
            batch.Weights.CopyTo(fields[0].[0], 0)
            energies
        { Rung = 0; Batches = batches; Differentiate = differentiate }
