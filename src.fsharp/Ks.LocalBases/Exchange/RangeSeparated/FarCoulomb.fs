/// The part of the electrostatics of Gaussians that is summed over plane waves: the whole interaction, less erfc(ωr)/r between compact
/// clouds.
module internal Ks.LocalBases.Exchange.FarCoulomb

open System
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics

/// The transform of a charge at a chunk of waves, and that of its compact part.
[<NoComparison; NoEquality>]
type Charge = { Whole: float[]; Compact: float[] }

/// The waves of the cell itself.
let chunks (split: Split) : WaveChunk[] =
    WaveChunk.within split.Cell split.Reach 160 true { Coordinates = Vec3.Zero; Weight = 1.0 }

let private overChunks (split: Split) (task: Engine -> CloudWaves -> int -> 'T) : 'T[] =
    let all = chunks split
    split.Geometry.Engines.Map(
        all.Length,
        fun engine i -> task engine (CloudWaves(engine, split.Cell, all[i], split.Omega, split.Floor)) i
    )

/// The electrons of a density matrix on the torus.
let electrons (split: Split) (pairs: FoldedPair[]) (density: Block<float>) : Charge[] =
    let all, weights =
        chunks split,
        pairs
        |> Array.map (fun pair -> Block.over false pair.Charges.Count 1 (PairClouds.entries density pair))
    overChunks split (fun engine waves index ->
        let part (isCompact: bool) =
            let sum = Block.zeros<float> false (2 * all[index].Shell.Length) 1
            for i in 0 .. pairs.Length - 1 do
                let add (columns: Block<float>) (coefficients: Block<float>) =
                    let contracted = Dense.product engine (Form.Transposed, coefficients) (Form.Plain, weights[i])
                    for j in 0 .. columns.Columns - 1 do
                        Vectors.combine
                            (2.0 * pairs[i].Share * contracted.Data[j])
                            (columns.Column j)
                            1.0
                            (sum.Column 0)
                waves.Visit(pairs[i].Charges, isCompact, add) |> ignore
            sum.Data
        let compact = part true
        { Whole = Vectors.sum 1.0 compact 1.0 (part false); Compact = compact })

/// Point charges, each times a function of the wave vector and turned by a phase.
let private points (split: Split) (charges: (float * Vec3)[]) (factor: Vec3 -> float, turn: float) : Charge[] =
    chunks split
    |> Array.map (fun chunk ->
        let part (wave: float -> float) =
            chunk.Vectors
            |> Array.map (fun q -> factor q * (charges |> Array.sumBy (fun (z, r) -> z * wave (turn - Vec3.dot q r))))
        let both = Array.append (part cos) (part sin)
        { Whole = both; Compact = both })

/// The nuclei, whose charge is negative where that of an electron is positive.
let nuclei (split: Split) (valences: float[]) : Charge[] =
    points split (Array.zip (Array.map (~-) valences) split.Geometry.Centres) ((fun _ -> 1.0), 0.0)

/// The potentials of a charge for diffuse clouds, and for compact ones.
let private fields (split: Split) (charge: Charge[]) : (float[] * float[])[] =
    let bare = Interaction.create split.Cell [| 1; 1; 1 |] 0.0 1.0 (Divergence.none, false)
    Array.map2
        (fun (chunk: WaveChunk) (own: Charge) ->
            let whole, compact = Split.kernels split bare chunk
            let diffuse = Array.map2 (*) whole own.Whole
            diffuse, Array.map3 (fun sum v rho -> sum + v * rho) diffuse compact own.Compact)
        (chunks split)
        charge

/// The energy of each product of some pairs in the potential of a charge, without its mean.
let potential (split: Split) (pairs: FoldedPair[]) (charge: Charge[]) : float[][] =
    let all, found = chunks split, fields split charge
    let add (engine: Engine) (sums: float[][]) (index: int) =
        let waves = CloudWaves(engine, split.Cell, all[index], split.Omega, split.Floor)
        for isCompact, field in [ false, fst found[index]; true, snd found[index] ] do
            for i in 0 .. pairs.Length - 1 do
                let project (columns: Block<float>) (coefficients: Block<float>) =
                    for j in 0 .. columns.Columns - 1 do
                        Vectors.combine
                            (Vectors.dot (columns.Column j) (Span field))
                            (coefficients.Column j)
                            1.0
                            (Span sums[i])
                waves.Visit(pairs[i].Charges, isCompact, project) |> ignore
    Engines.accumulate
        split.Geometry.Engines
        all.Length
        (fun () -> pairs |> Array.map (fun pair -> Array.zeroCreate pair.Charges.Count))
        add
    |> Array.reduce (Array.map2 (fun a b -> Vectors.sum 1.0 a 1.0 b))

/// The forces of a charge on the nuclei.
let onNuclei (split: Split) (valences: float[]) (charge: Charge[]) : Vec3[] =
    let found = Array.map snd (fields split charge)
    Threads.init split.Geometry.Engines.Threads valences.Length (fun atom ->
        Vec3.init (fun axis ->
            points split [| valences[atom], split.Geometry.Centres[atom] |] ((fun q -> q[axis]), -0.5 * Math.PI)
            |> Array.map2 (fun field slope -> Vectors.inner field slope.Compact) found
            |> Array.sum))
