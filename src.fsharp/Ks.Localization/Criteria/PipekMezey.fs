namespace Ks.Localization

open System
open System.Numerics
open Ks
open Ks.Numerics

/// By k-point, the factors L and R of the charges, which may be the same blocks; and the atom of each row.
[<NoComparison; NoEquality>]
type internal Shares = { Left: Block<float>[]; Right: Block<float>[]; Atoms: int[] }

/// -Σ |Q|^p over cells, atoms and functions (Pipek and Mezey, J. Chem. Phys. 90, 4916). With W and V the transforms of L U and
/// R U to the cells, Q = Σ Re(conj W · V) over an atom's orbitals, so everything costs N_k log N_k.
module internal PipekMezey =
    /// How far apart, in bohr, the cells of two functions may be for a rotation between them to be tried.
    [<Literal>]
    let private Reach = 10.0

    let private atomCount (shares: Shares) : int = Array.max shares.Atoms + 1

    /// Σ Re(conj a · b) over each atom's rows, atoms fastest.
    let private contract (shares: Shares) (atoms: int) (a: Block<float>) (b: Block<float>) : float[] =
        let result = Array.zeroCreate<float>(atoms * a.Columns)
        for j in 0 .. a.Columns - 1 do
            for i in 0 .. a.Rows - 1 do
                let x, y, slot =
                    a.Offset + 2 * i + j * a.Stride, b.Offset + 2 * i + j * b.Stride, shares.Atoms[i] + atoms * j
                result[slot] <- result[slot] + a.Data[x] * b.Data[y] + a.Data[x + 1] * b.Data[y + 1]
        result

    /// Each entry times the factor of its atom and function.
    let private weighted (shares: Shares) (factors: float[]) (a: Block<float>) : Block<float> =
        let result, atoms = Block.copy a, factors.Length / a.Columns
        for j in 0 .. a.Columns - 1 do
            for i in 0 .. a.Height - 1 do
                result.Data[i + j * a.Stride] <-
                    result.Data[i + j * a.Stride] * factors[shares.Atoms[i / 2] + atoms * j]
        result

    /// The charge of each function on each atom, by cell.
    let charges (engine: Engine) (mesh: KMesh) (shares: Shares) (gauge: Block<float>[]) : float[][] =
        let cells (side: Block<float>[]) = KMesh.toCells engine mesh (Array.map2 (Columns.combine engine) side gauge)
        Array.map2 (contract shares (atomCount shares)) (cells shares.Left) (cells shares.Right)

    /// The matrices of each atom's charge at Γ.
    let operators (engine: Engine) (shares: Shares) : Link[] =
        [|
            for _, own in Array.groupBy (Array.get shares.Atoms) [| 0 .. shares.Atoms.Length - 1 |] ->
                let m = Columns.inner engine (Unitary.rows own shares.Left[0]) (Unitary.rows own shares.Right[0])
                {
                    Steps = Vec3.Zero
                    Weight = 1.0
                    Targets = [| 0 |]
                    Overlaps = [| Unitary.sum 0.5 m 0.5 (Dense.adjoint m) |]
                }
        |]

    /// The generator of the rotation between a function and another's translate that gains most, if any gains.
    let private bestPair
        (engines: Engines)
        (mesh: KMesh)
        (shares: Shares)
        (power: int)
        (w: Block<float>[], v: Block<float>[], q: float[][])
        : Block<float>[] option =
        let atoms, n, images = atomCount shares, w[0].Columns, KMesh.nearestImages mesh
        let isNear (cell: Vec3) =
            let apart = Cell.toCartesian mesh.Cell cell
            Vec3.norm (apart + (images apart)[0]) < Reach
        let angles = Array.init 7 (fun m -> float (m + 1) * Math.PI / 16.0)
        let turns = angles |> Array.map (fun angle -> Math.SinCos(2.0 * angle))
        let tryCell (cell: Vec3) (j: int) =
            let moved = Array.init mesh.Count (fun t -> KMesh.placeOf mesh (KMesh.cellAt mesh t + cell))
            let tryPair (i: int) =
                let gains, across = Array.zeroCreate<float> angles.Length, Array.zeroCreate<float> atoms
                for t in 0 .. mesh.Count - 1 do
                    Array.Clear across
                    for row in 0 .. shares.Atoms.Length - 1 do
                        let mixed =
                            Complex.Conjugate(Block.get w[t] row j) * Block.get v[moved[t]] row i
                            + Complex.Conjugate(Block.get w[moved[t]] row i) * Block.get v[t] row j
                        across[shares.Atoms[row]] <- across[shares.Atoms[row]] + 0.5 * mixed.Real
                    for atom in 0 .. atoms - 1 do
                        let own, other = q[t].[atom + atoms * j], q[moved[t]].[atom + atoms * i]
                        for m in 0 .. (if abs own + abs other > 1e-7 then angles.Length - 1 else -1) do
                            let struct (sine, cosine) = turns[m]
                            let mean, half = 0.5 * (own + other), 0.5 * (own - other) * cosine + across[atom] * sine
                            gains[m] <-
                                gains[m] + pown (abs (mean + half)) power + pown (abs (mean - half)) power
                                - (pown (abs own) power + pown (abs other) power)
                Array.max gains, (angles[Array.IndexOf(gains, Array.max gains)], cell, i, j)
            Array.init j tryPair
        let cells = Array.init mesh.Count (KMesh.cellAt mesh) |> Array.filter isNear
        Threads.init engines.Threads (cells.Length * n) (fun task -> tryCell cells[task / n] (task % n))
        |> Array.concat
        |> Array.filter (fun (gain, _) -> gain > 1e-7)
        |> Array.sortByDescending fst
        |> Array.tryHead
        |> Option.map (fun (_, (angle, cell, i, j)) ->
            mesh.Points
            |> Array.map (fun k ->
                let generator, entry =
                    Block.zeros<float> true n n, angle * KMesh.turn (Vec3.dot (k - mesh.Origin) cell)
                Block.set generator i j entry
                Block.set generator j i (-Complex.Conjugate entry)
                generator))

    /// By cell, the inverse curvature of the rotation between each function and another's translate. It goes as
    /// Σ (Q_i^(p-1) - Q_j^(p-1)) (Q_i - Q_j) over the atoms, which for distant functions is the sum of their `rates` and
    /// vanishes for two on the same atoms. The cross terms are a convolution over the cells.
    let private compliances (engines: Engines) (mesh: KMesh) (power: int) (rates: float[]) (q: float[][]) : float[][] =
        let n, atoms, least = rates.Length, q[0].Length / rates.Length, 0.1 * Array.average rates + 1e-300
        let transformed (f: float -> float) =
            let block (own: float[]) = Block.init true atoms n (fun atom j -> Complex(f own[atom + atoms * j], 0.0))
            engines.Run(fun engine -> KMesh.toPoints engine mesh (Array.map block q))
        let raised, plain = transformed (fun x -> x * pown (abs x) (power - 2)), transformed id
        let products =
            Gauge.each engines mesh.Count (fun engine k ->
                let half = Columns.inner engine raised[k] plain[k]
                Unitary.sum 1.0 half 1.0 (Dense.adjoint half))
        let crosses = engines.Run(fun engine -> KMesh.toCells engine mesh products)
        let cross (t: int) (i: int) (j: int) = (Block.get crosses[t] i j).Real
        Array.init mesh.Count (fun t ->
            Array.init (2 * n * n) (fun at ->
                let i, j = at / 2 % n, at / 2 / n
                let shared = 2.0 * cross t i j / (cross 0 i i + cross 0 j j + 1e-300)
                // The transforms there and back leave 1/N.
                2.0 * float mesh.Count / ((rates[i] + rates[j]) * max 0.0 (1.0 - shared) + least)))

    let assess (engines: Engines) (mesh: KMesh) (power: int) (shares: Shares) (gauge: Block<float>[]) : Assessment =
        let atoms, n, p = atomCount shares, gauge[0].Columns, float power
        // With orthonormal orbitals the two sides are one.
        let sides =
            if obj.ReferenceEquals(shares.Left[0].Data, shares.Right[0].Data) then
                [| shares.Left |]
            else
                [| shares.Left; shares.Right |]
        let other (side: int) = sides.Length - 1 - side
        let times (factors: Block<float>[]) (side: Block<float>[]) =
            Gauge.each engines mesh.Count (fun engine k -> Columns.combine engine side[k] factors[k])
        let toCells (side: Block<float>[]) = engines.Run(fun engine -> KMesh.toCells engine mesh side)
        let toPoints (side: Block<float>[]) = engines.Run(fun engine -> KMesh.toPoints engine mesh side)
        let pulls (terms: (Block<float>[] * Block<float>[])[]) =
            Gauge.each engines mesh.Count (fun engine k ->
                let sum = Block.zeros<float> true n n
                for a, x in terms do
                    Dense.multiply engine (2.0 / float sides.Length) (Form.Adjoint, a[k]) (Form.Plain, x[k]) 1.0 sum
                sum)
        let turned = Array.map (times gauge) sides
        let cells = Array.map toCells turned
        let q = Array.map2 (contract shares atoms) cells[0] cells[other 0]
        let slopes = q |> Array.map (Array.map (fun x -> -p * x * pown (abs x) (power - 2)))
        let images =
            Array.init sides.Length (fun side -> toPoints (Array.map2 (weighted shares) slopes cells[other side]))
        let found = pulls (Array.zip turned images)
        let response (generators: Block<float>[]) =
            let moved = Array.map (times generators) turned
            let changes = Array.map toCells moved
            let bends =
                Array.init mesh.Count (fun t ->
                    let change (side: int) = contract shares atoms changes[side].[t] cells[other side].[t]
                    Array.map3
                        (fun x (a: float) b -> -p * (p - 1.0) * pown (abs x) (power - 2) * (a + b))
                        q[t]
                        (change 0)
                        (change (other 0)))
            let imageChange (side: int) =
                Array.init mesh.Count (fun t ->
                    Unitary.sum
                        1.0
                        (weighted shares bends[t] cells[other side].[t])
                        1.0
                        (weighted shares slopes[t] changes[other side].[t]))
                |> toPoints
            pulls (Array.append (Array.zip moved images) (Array.zip turned (Array.init sides.Length imageChange)))
        let rates = Array.init n (fun i -> found |> Array.averageBy (fun own -> (Block.get own i i).Magnitude))
        let factors = lazy (compliances engines mesh power rates q)
        let ease (generators: Block<float>[]) =
            toCells generators
            |> Array.map2
                (fun own (block: Block<float>) -> { block with Data = Array.map2 (*) own block.Data })
                factors.Value
            |> toPoints
        {
            Value = -(q |> Array.sumBy (Array.sumBy (fun x -> pown (abs x) power)))
            AtomForces = found
            Ease = ease
            Response = Some response
            Exchange = fun () -> bestPair engines mesh shares power (cells[0], cells[other 0], q)
        }
