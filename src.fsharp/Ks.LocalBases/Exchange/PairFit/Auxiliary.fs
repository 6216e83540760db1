namespace Ks.LocalBases.Exchange

open System
open System.Collections.Concurrent
open System.Numerics
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// The auxiliary functions of one atom, orthonormal in the Coulomb metric. They go by l, then m, then radial function.
[<NoComparison; NoEquality>]
type internal Auxiliary =
    {
        /// Where they end.
        Extent: float
        /// By l: the form factors, and the potentials over r^l within the extent.
        Factors: EvenTable[][]
        Fields: EvenTable[][]
        /// The first function of each l, and then their number.
        Blocks: int[]
        /// By l, q^l F(q) at even steps in q, for each step that was asked for.
        Sampled: ConcurrentDictionary<float, Block<float>[]>
    }

    member this.Size: int = Array.last this.Blocks

    member this.Multiplets: Multiplet[] =
        this.Factors |> Array.mapi (fun l own -> { First = this.Blocks[l]; L = l; Radials = own.Length })

/// Auxiliary functions, their potentials and their two-centre interactions.
module internal Auxiliary =
    /// Their transforms end at this wavenumber.
    [<Literal>]
    let Top = 26.0

    let private harmonics: Harmonics.Monomial[][][] =
        Array.init 17 (fun l -> Array.map (Harmonics.solid l) [| -l .. l |])

    let private sample (step: float) (l: int) (tables: EvenTable[]) : Block<float> =
        Block.init false (int (Top / step) + 1) tables.Length (fun i j ->
            Complex(pown (step * float i) l * EvenTable.value tables[j] (step * float i), 0.0))

    /// The trapezoidal rule for ∫ dq/2π².
    let private weight (step: float) (i: int) : float = (if i = 0 then 0.5 else 1.0) * step / (2.0 * Math.PI * Math.PI)

    let private combination (tables: EvenTable[]) (share: int -> float) : EvenTable =
        let sum = Array.zeroCreate tables[0].Samples.Length
        tables |> Array.iteri (fun j table -> Vectors.combine (share j) (Span table.Samples) 1.0 (Span sum))
        { tables[0] with Samples = sum }

    let private ofTables (extent: float) (factors: EvenTable[][]) (fields: EvenTable[][]) : Auxiliary =
        {
            Extent = extent
            Factors = factors
            Fields = fields
            Blocks = factors |> Array.mapi (fun l own -> (2 * l + 1) * own.Length) |> Array.scan (+) 0
            Sampled = ConcurrentDictionary()
        }

    /// From the form factors of some candidates for each l. Combinations whose self-energy is below `floor` are dropped.
    let ofCandidates (engine: Engine) (extent: float) (floor: float) (candidates: EvenTable[][]) : Auxiliary =
        let step = Math.PI / (1.2 * extent)
        let orthonormal (l: int) (tables: EvenTable[]) =
            let values = Dense.adjoint (sample step l tables)
            let rooted = Dense.adjoint (Block.scaleColumns (Array.init values.Columns (weight step >> sqrt)) values)
            let scales = Columns.norms rooted |> Array.map ((/) 1.0)
            Columns.normalize rooted
            let sizes, vectors = Dense.eigen engine (Columns.inner engine rooted rooted)
            [|
                for mode in sizes.Length - 1 .. -1 .. 0 do
                    if sizes[mode] > floor then
                        let share (j: int) = (Block.get vectors j mode).Real * scales[j] / sqrt sizes[mode]
                        combination tables share
            |]
        let factors, q = Array.mapi orthonormal candidates, Array.init (int (Top / step) + 1) (fun i -> step * float i)
        let field (l: int) (table: EvenTable) =
            let weights =
                q |> Array.mapi (fun i k -> 4.0 * Math.PI * weight step i * pown k l * EvenTable.value table k)
            {
                Step = 0.01
                Samples = Bessel.transform l q weights 0.01 (EvenTable.samplesFor 0.01 extent)
            }
        ofTables extent factors (factors |> Array.mapi (field >> Array.map))

    /// The principal components of some charges, whose coefficients are the columns of a block. Those stay in which the charges have
    /// a self-energy above `floor` for each m, and at least one for each l.
    let principal (engine: Engine) (floor: float) (charges: Block<float>) (auxiliary: Auxiliary) : Auxiliary =
        let ofDegree (own: Multiplet) =
            let spread = Block.zeros<float> false own.Radials own.Radials
            for m in 0 .. 2 * own.L do
                let part = Block.rows (own.First + m * own.Radials) own.Radials charges
                Dense.multiply
                    engine
                    (1.0 / float (2 * own.L + 1))
                    (Form.Plain, part)
                    (Form.Transposed, part)
                    1.0
                    spread
            let sizes, vectors = Dense.eigen engine spread
            let kept (tables: EvenTable[]) =
                [|
                    for mode in sizes.Length - 1 .. -1 .. 0 do
                        if sizes[mode] > floor || mode = sizes.Length - 1 then
                            combination tables (fun j -> (Block.get vectors j mode).Real)
                |]
            kept auxiliary.Factors[own.L], kept auxiliary.Fields[own.L]
        Array.unzip (Array.map ofDegree auxiliary.Multiplets) ||> ofTables auxiliary.Extent

    /// The products of an atom's radial functions, each with every l up to a degree (Ihrig et al., New J. Phys. 17, 093020).
    /// The functions themselves join them: near its atom, that is the shape of an orbital times a neighbour's tail.
    let ofProducts (engine: Engine) (degree: int) (floor: float) (shells: Shell[]) : Auxiliary =
        let extent, step = shells |> Array.map (Shell.radius 1e-9) |> Array.max, 0.04
        let radii = Array.init (int (extent / step) + 1) (fun i -> step * float i)
        let profiles = shells |> Array.map (fun shell -> Array.head (Shell.profiles shell 0 radii))
        let shapes =
            [|
                for i in 0 .. shells.Length - 1 do
                    shells[i].Degree, profiles[i]
                    for j in 0..i do
                        shells[i].Degree + shells[j].Degree, Array.map2 (*) profiles[i] profiles[j]
            |]
        let candidates (l: int) =
            shapes
            |> Array.map (fun (own, shape) ->
                // Only even powers of r keep f/r^l smooth at the centre.
                let power = 2 + l + 2 * max 0 ((own - l + 1) / 2)
                let weights = Array.map2 (fun r f -> step * pown r power * f) radii shape
                (Radial.ofQuadrature l radii weights).Tabulate Top)
        ofCandidates engine extent floor (Threads.init engine.Threads (degree + 1) candidates)

    /// The lowest waves j_l(qr) that vanish at a radius. A Gaussian of a quarter of a bohr rounds their edge, and leaves their
    /// shape inside as it is.
    let ofWaves (engine: Engine) (degree: int, count: int) (radius: float) : Auxiliary =
        let width, rule =
            0.25, MathNet.Numerics.Integration.GaussLegendreRule(0.0, radius, int (12.0 * radius) + 2 * count)
        let candidates (l: int) =
            Bessel.zeros l (Math.PI * float (count + l + 1))
            |> Array.take count
            |> Array.map (fun zero ->
                let weights =
                    Array.map2
                        (fun r w -> w * r * r * Bessel.spherical l (zero * r / radius))
                        rule.Abscissas
                        rule.Weights
                let table = (Radial.ofQuadrature l rule.Abscissas weights).Tabulate Top
                { table with
                    Samples =
                        table.Samples |> Array.mapi (fun i f -> f * exp (-0.5 * (width * table.Step * float i) ** 2.0))
                })
        ofCandidates engine (radius + 6.0 * width) 1e-12 (Threads.init engine.Threads (degree + 1) candidates)

    /// Writes radial functions times harmonics at some vectors, as the columns of a block.
    let private fill
        (auxiliary: Auxiliary)
        (vectors: Vec3[])
        (radial: int -> int -> float[] -> unit)
        (target: Block<float>)
        : unit =
        let angular = Array.zeroCreate<float> vectors.Length
        for l, tables in Array.indexed auxiliary.Factors do
            let parts = Array.init tables.Length (fun _ -> Array.zeroCreate<float> vectors.Length)
            Array.iteri (radial l) parts
            for m, harmonic in Array.indexed harmonics[l] do
                for i in 0 .. vectors.Length - 1 do
                    angular[i] <- Harmonics.evaluate harmonic vectors[i].X vectors[i].Y vectors[i].Z
                for n in 0 .. tables.Length - 1 do
                    Vectors.setProduct
                        (Span angular)
                        (Span parts[n])
                        (target.Column(auxiliary.Blocks[l] + m * tables.Length + n))

    /// Writes the Coulomb potentials at some points. Beyond the extent they are those of multipoles.
    let potentials (auxiliary: Auxiliary) (centre: Vec3) (points: Vec3[]) (target: Block<float>) : unit =
        let apart = points |> Array.map (fun r -> r - centre)
        let radii, extent = Array.map Vec3.norm apart, auxiliary.Extent
        let tails =
            Array.init auxiliary.Fields.Length (fun l ->
                radii |> Array.map (fun r -> if r < extent then 0.0 else pown (extent / r) (2 * l + 1)))
        let radial (l: int) (n: int) (values: float[]) =
            let table, tail = auxiliary.Fields[l][n], tails[l]
            let edge = EvenTable.value table extent
            for i in 0 .. radii.Length - 1 do
                values[i] <- if radii[i] < extent then EvenTable.value table radii[i] else edge * tail[i]
        fill auxiliary apart radial target

    /// Their transforms at some wave vectors, without the factor (-i)^l.
    let transforms (auxiliary: Auxiliary) (waves: Vec3[]) : Block<float> =
        let result = Block.zeros<float> false waves.Length auxiliary.Size
        let radial (l: int) (n: int) (values: float[]) =
            waves
            |> Array.iteri (fun i q -> values[i] <- EvenTable.value (auxiliary.Factors[l][n]) (Vec3.norm q))
        fill auxiliary waves radial result
        result

    /// The interaction by erfc(ωr)/r with the functions of an atom that lies at d. A sum over even steps in q is exact if
    /// its period in space exceeds all distances.
    let interaction (engine: Engine) (omega: float) (one: Auxiliary) (other: Auxiliary) (d: Vec3) : Block<float> =
        let distance, result = Vec3.norm d, Block.zeros<float> false one.Size other.Size
        let period = 1.05 * (distance + one.Extent + other.Extent + (if omega > 0.0 then 5.0 / omega else 0.0))
        let step = 2.0 * Math.PI / (16.0 * ceil (period / 16.0))
        let sampled (own: Auxiliary) = own.Sampled.GetOrAdd(step, fun _ -> Array.mapi (sample step) own.Factors)
        let left, right, unit = sampled one, sampled other, (1.0 / (distance + 1e-300)) * d
        let count, totals = left[0].Rows, left.Length + right.Length - 1
        let kernels =
            Array.init totals (fun total ->
                Bessel.transform total [| distance |] [| 1.0 |] step count
                |> Array.mapi (fun i value ->
                    let q = step * float i
                    4.0
                    * Math.PI
                    * weight step i
                    * pown q total
                    * value
                    * (if omega > 0.0 then 1.0 - exp (-0.25 * (q / omega) ** 2.0) else 1.0)))
        let angles =
            harmonics[.. totals - 1]
            |> Array.map (Array.map (fun h -> Harmonics.evaluate h unit.X unit.Y unit.Z))
        for (la, a), (lb, b) in Array.allPairs (Array.indexed left) (Array.indexed right) do
            let weighted = Block.zeros<float> false count b.Columns
            for total in abs (la - lb) .. 2 .. la + lb do
                for n in 0 .. b.Columns - 1 do
                    Vectors.setProduct (Span kernels[total]) (b.Column n) (weighted.Column n)
                let radial, angular =
                    Columns.inner engine a weighted, Array2D.zeroCreate<float> (2 * la + 1) (2 * lb + 1)
                for i, j, k, integral in TwoCentre.gaunt (la, lb, total) do
                    angular[i, j] <- angular[i, j] + pown -1.0 ((la - lb - total) / 2) * integral * angles[total][k]
                angular
                |> Array2D.iteri (fun i j factor ->
                    result
                    |> Block.rows (one.Blocks[la] + i * a.Columns) a.Columns
                    |> Block.columns (other.Blocks[lb] + j * b.Columns) b.Columns
                    |> Dense.add factor radial)
        result
