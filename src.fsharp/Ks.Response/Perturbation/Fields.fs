namespace Ks.Response

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.Numerics.PairProducts
open Ks.PlaneWaves

/// The waves q + G of changes of the density and the potential, and those of them that products of orbitals reach.
[<NoComparison; NoEquality>]
type internal FieldSpace = { All: Waves; Reached: Subset }

/// Complex fields as the columns of blocks.
module internal Fields =
    let spaceAt (basis: Basis) (q: Vec3) : FieldSpace =
        let fits (waves: Waves) (m: Miller) =
            Array.forall2 (fun index length -> 2 * abs index < length) [| m.H; m.K; m.L |] waves.Support.Grid.Shape
        let sphere =
            if q = Vec3.Zero then
                WaveMap.unfolded basis.Fields |> Array.map (fun (m, _, _, _) -> m)
            else
                Waves.sphere basis.Cell (0.5 * basis.FieldReach ** 2.0) q |> Array.filter (fits basis.Fields)
        let all, small = Ground.complexWaves basis.Cell basis.Fields.Support.Grid q sphere, basis.Products.Waves
        let indices =
            [| 0 .. all.Count - 1 |]
            |> Array.filter (fun g ->
                all.Squares[g] <= 4.0 * (1.0 + 1e-11) * basis.OrbitalReach ** 2.0 && fits small sphere[g])
        {
            All = all
            Reached =
                {
                    Waves = Ground.complexWaves basis.Cell small.Support.Grid q (Array.map (Array.get sphere) indices)
                    Indices = indices
                }
        }

    /// The values on the orbitals' grid.
    let toPoints (engine: Engine) (space: FieldSpace) (fields: Block<float>) : Values<float>[] =
        let indices = space.Reached.Indices
        values
            engine
            space.Reached.Waves.Support
            (Block.init true indices.Length fields.Columns (fun g j -> Block.get fields indices[g] j))

    /// Fields on the reached waves, on all of them.
    let embed (space: FieldSpace) (part: Block<float>) : Block<float> =
        let result = Block.zeros<float> true space.All.Count part.Columns
        for j in 0 .. part.Columns - 1 do
            space.Reached.Indices |> Array.iteri (fun g place -> Block.set result place j (Block.get part g j))
        result

    /// A function of |q + G|² for each number of a field.
    let factors (waves: Waves) (factor: float -> float) : float[] =
        Array.init (2 * waves.Count) (fun i -> factor waves.Squares[i / 2])

    /// A function from an atom to the changes of a field under its three displacements.
    let displaced (basis: Basis) (waves: Waves) (field: AtomicField) : int -> Block<float> =
        let factors =
            field.Shapes
            |> Array.mapi (fun species shape ->
                let addend = field.Anisotropy |> Option.map (fun part -> part species waves)
                waves.Squares
                |> Array.mapi (fun g square ->
                    let struct (value, _) = shape (sqrt square)
                    (if addend.IsSome then value + addend.Value[2 * g] else value) / basis.Volume))
        fun atom ->
            let own, phases =
                factors[basis.Problem.Species |> Array.findIndex (_.Members >> Array.contains atom)],
                Array.zeroCreate<float>(2 * waves.Count)
            Waves.phases waves basis.Positions[atom] phases
            Block.init true waves.Count 3 (fun g axis ->
                own[g] * (Waves.vector waves g)[axis] * Complex(phases[2 * g + 1], -phases[2 * g]))

    /// At each grid point, the derivatives of ∂e/∂ρ and ∂e/∂∇ρ by ρ and ∇ρ of each spin, by input and output.
    let curvatures (ground: Ground) : float[][][] =
        let basis, density = ground.Basis, ground.State.Density
        let xc, spins, waves = basis.Problem.Xc, basis.Problem.Spin.Channels, basis.Fields
        let total =
            ground.Core
            |> Option.fold (fun valence core -> Vectors.sum 1.0 (AtomicField.values basis core) 1.0 valence) density[0]
        let inputs =
            Array.init spins (fun spin ->
                Vectors.sum 0.5 total (if spins = 1 then 0.0 else 0.5 - float spin) (Array.last density))
            |> Array.collect (fun own ->
                Array.append [| own |] (if xc.UsesGradient then Waves.gradient waves own else [||]))
            |> fun fields -> basis.Engines.Run(fun engine -> Fft.toPoints engine waves.Support fields)
        let each, seen = inputs.Length / spins, ExchangeCorrelation.onUniformGrid xc (Array.splitInto spins inputs)
        Threads.init basis.Engines.Threads inputs.Length (fun input ->
            let steps =
                Array.map2
                    (fun rho own -> 1e-6 * (abs rho + abs own) + 1e-300)
                    inputs[input / each * each]
                    inputs[input]
            let at (sign: float) =
                let moved =
                    inputs
                    |> Array.mapi (fun index own -> Vectors.sum (if index = input then sign else 0.0) steps 1.0 own)
                let bySpin = Array.splitInto spins moved
                ExchangeCorrelation.differentiate seen bySpin[0] bySpin[spins - 1] (fun _ _ -> ()) 0 steps.Length
                |> ignore
                moved
            Array.map2 (Array.map3 (fun step ahead behind -> (ahead - behind) / (2.0 * step)) steps) (at 1.0) (at -1.0))

    /// The change of each spin's potential of exchange and correlation, from those of its density and of the cores.
    let xcKernel
        (engine: Engine)
        (waves: Waves)
        (curvature: float[][][])
        (core: Block<float> option)
        (bySpin: Block<float>[])
        : Block<float>[] =
        let spins, each, count = bySpin.Length, curvature.Length / bySpin.Length, bySpin[0].Columns
        let inputs =
            bySpin
            |> Array.map (fun own ->
                Functions.sum (if core.IsSome then 0.5 else 0.0) (defaultArg core own) (0.5 * float spins) own)
            |> Array.collect (fun own ->
                Array.init each (fun part ->
                    values
                        engine
                        waves.Support
                        (if part = 0 then own else Gradients.slope engine waves (part - 1) own)))
        let output (index: int) =
            Array.init count (fun j ->
                let sum = Transfer.zeros waves.Support.Grid
                for input, own in Array.indexed inputs do
                    Vectors.addProduct (Span curvature[input].[index]) (Span own[j].Re) (Span sum.Re)
                    Vectors.addProduct (Span curvature[input].[index]) (Span own[j].Im) (Span sum.Im)
                sum)
            |> Transfer.toFrequencies engine waves.Support
        Array.init spins (fun spin ->
            [ 1 .. each - 1 ]
            |> List.fold
                (fun sum part ->
                    Functions.sum -1.0 (Gradients.slope engine waves (part - 1) (output (spin * each + part))) 1.0 sum)
                (output (spin * each)))

    let total (bySpin: Block<float>[]) : Block<float> = bySpin |> Array.reduce (fun a b -> Functions.sum 1.0 a 1.0 b)

    /// The same with the Hartree potential.
    let kernel
        (engine: Engine)
        (coulomb: Coulomb)
        (waves: Waves)
        (curvature: float[][][])
        (core: Block<float> option)
        (bySpin: Block<float>[])
        : Block<float>[] =
        let hartree = Functions.times (Coulomb.kernel coulomb waves) (total bySpin)
        xcKernel engine waves curvature core bySpin |> Array.map (Functions.sum 1.0 hartree 1.0)

    /// For some responses, ∫ conj δV_local δρ + conj δρ_core δV_xc with each displacement of each atom, as rows.
    let probe
        (engine: Engine)
        (ground: Ground)
        (waves: Waves)
        (curvature: float[][][])
        (core: Block<float> option)
        (bySpin: Block<float>[])
        : Block<float> =
        let basis, result = ground.Basis, Block.zeros<float> true (3 * ground.Basis.Positions.Length) bySpin[0].Columns
        let add (weight: float) (field: AtomicField) (partner: Block<float>) =
            let changeOf = displaced basis waves field
            for atom in 0 .. basis.Positions.Length - 1 do
                Dense.multiply
                    engine
                    (weight * basis.Volume)
                    (Form.Adjoint, changeOf atom)
                    (Form.Plain, partner)
                    1.0
                    (Block.rows (3 * atom) 3 result)
        add 1.0 ground.Local (total bySpin)
        for field in Option.toList ground.Core do
            add (1.0 / float bySpin.Length) field (total (xcKernel engine waves curvature core bySpin))
        result

    /// Each atom's second derivatives of the local and the core terms, while the electrons stay.
    let rigid (ground: Ground) : Mat3[] =
        let basis = ground.Basis
        let ofField (field: AtomicField) (partner: float[]) =
            Waves.gradient basis.Fields partner
            |> Array.map (AtomicField.forces basis field)
            |> Array.transpose
            |> Array.map (fun rows -> -1.0 * Mat3.ofRows (Array.get rows))
        ground.Core
        |> Option.fold
            (fun sum field -> Array.map2 (+) sum (ofField field ground.Xc.Value))
            (ofField ground.Local ground.State.Density[0])
