namespace Ks.LocalBases.Exchange

open Ks
open Ks.LocalBases
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// What a strategy of exact exchange is prepared for, once for each geometry.
[<NoComparison; NoEquality>]
type internal ExchangeGeometry =
    {
        Engines: Engines
        /// None for a molecule in free space.
        Repeat: Cell option
        Centres: Vec3[]
        /// The species of each atom, and the shells of each species.
        KindOf: int[]
        ShellsOf: Shell[][]
        /// The k-mesh, and those of its points at which matrices are given.
        Mesh: int[]
        Zone: KPoint[]
        /// What takes those to the rest of the mesh, beside time reversal.
        Group: SpaceGroup
        /// The ω of the interaction erfc(ωr)/r, and in a cell its transform at q in reduced coordinates.
        Omega: float
        Transform: Vec3 -> float
        /// The kinetic energy up to which grids resolve products of orbitals.
        Resolution: float
    }

    member this.ShellsOn(atom: int) : Shell[] = this.ShellsOf[this.KindOf[atom]]

/// One spin's electrons at one k-point: the matrix P = C f Cᴴ, with the fractions f falling.
[<NoComparison; NoEquality>]
type internal Filled = { Coefficients: Block<float>; Shares: float[]; Whole: Block<float> }

/// Exchange from one spin's P alone, as values on the pattern of some partners at each k-point.
[<NoComparison; NoEquality>]
type internal SparseExchange =
    {
        /// V on that pattern, with a factor on the threshold of any screening.
        Values: Partners -> float -> Block<float>[] -> Block<float>[]
        Forces: Partners -> Block<float>[] -> Vec3[]
    }

/// A strategy of exact exchange in atomic orbitals. From one spin's electrons at each k-point it gives dense matrices V, and
/// that spin's energy is ½ Σ_k w Tr PV.
[<NoComparison; NoEquality>]
type internal LocalExchange =
    {
        Matrices: Filled[] -> Block<float>[]
        /// V C, where that is cheaper.
        Images: (Filled[] -> Block<float>[]) option
        /// A far quicker V, which lacks so little that the difference need follow the orbitals only seldom; and a still cruder one, to vet it by.
        Crude: ((Filled[] -> Block<float>[]) * (Filled[] -> Block<float>[])) option
        /// The energy and its forces.
        EnergyAndForces: (Filled[] -> float * Vec3[]) option
        /// The same, if it needs no orbitals.
        Sparse: SparseExchange option
        /// Sizes, for reports.
        Counts: (string * int) list
    }

module internal ExchangeGeometry =
    /// The first function of each atom, and then their number.
    let firsts (geometry: ExchangeGeometry) : int[] =
        geometry.KindOf
        |> Array.scan (fun at kind -> at + Array.sumBy (fun (shell: Shell) -> shell.Size) geometry.ShellsOf[kind]) 0

    /// Where an atom's numerical orbitals end.
    let radius (geometry: ExchangeGeometry) (atom: int) : float =
        geometry.ShellsOn atom |> Array.map (Shell.radius 1e-9) |> Array.max

    /// Adds an atom's functions at some points to the columns of blocks: their values, and then any derivatives.
    let collocate (shells: Shell[]) (centre: Vec3) (points: Vec3[]) (blocks: Block<float>[]) : unit =
        let view = Collocation.viewFrom centre points
        shells
        |> Array.fold
            (fun first shell ->
                Collocation.add view shell first blocks
                first + shell.Size)
            0
        |> ignore

    let valuesAt (shells: Shell[]) (centre: Vec3) (points: Vec3[]) : Block<float> =
        let values = Block.zeros<float> false points.Length (shells |> Array.sumBy _.Size)
        collocate shells centre points [| values |]
        values

    /// The block of a matrix between two lists of functions.
    let between (matrix: Block<float>) (rows: int[]) (columns: int[]) : Block<float> =
        Isdf.at rows (Block.select columns matrix)

    /// Adds a multiple of a real block to a matrix there.
    let addBetween (factor: float) (block: Block<float>) (rows: int[], columns: int[]) (matrix: Block<float>) : unit =
        for j in 0 .. columns.Length - 1 do
            let source = block.Column j
            let target = matrix.Column columns[j]
            for i in 0 .. rows.Length - 1 do
                target[rows[i]] <- target[rows[i]] + factor * source[i]

module internal LocalExchange =
    let ofMatrices (matrices: Filled[] -> Block<float>[]) : LocalExchange =
        {
            Matrices = matrices
            Images = None
            Crude = None
            EnergyAndForces = None
            Sparse = None
            Counts = []
        }

    let private toDense (partners: Partners) (values: Block<float>) : Block<float> =
        SparseMatrix.toDense values.IsComplex (SparseMatrix.onPattern partners.Tiles.Entries values)

    let private toValues (partners: Partners) (matrix: Block<float>) : Block<float> =
        (SparseMatrix.ofDense partners.Tiles.Entries matrix).Values

    let ofSparse (geometry: ExchangeGeometry) (sparse: SparseExchange) : LocalExchange =
        let sizes = ExchangeGeometry.firsts geometry |> Array.pairwise |> Array.map (fun (first, stop) -> stop - first)
        let all = lazy (PairMatrix.allMeeting sizes)
        let matrices (filled: Filled[]) =
            Array.map (_.Whole >> toValues all.Value) filled
            |> sparse.Values all.Value 1.0
            |> Array.map (toDense all.Value)
        { ofMatrices matrices with Sparse = Some sparse }

    /// For a molecule: from V of a dense P, and its energy and forces.
    let ofDense
        (matrix: Block<float> -> Block<float>)
        (energyAndForces: Block<float> -> float * Vec3[])
        : LocalExchange =
        { ofMatrices (Array.map (_.Whole >> matrix)) with
            EnergyAndForces = Some(fun filled -> energyAndForces filled[0].Whole)
            Sparse =
                Some
                    {
                        Values = fun partners _ -> Array.map (toDense partners >> matrix >> toValues partners)
                        Forces = fun partners values -> snd (energyAndForces (toDense partners values[0]))
                    }
        }

    /// From V T at Γ for any real columns T; without them, for the orbitals themselves.
    let ofAction (act: Filled -> Block<float> option -> Block<float>) : LocalExchange =
        let whole (filled: Filled) =
            let identity, batch = Block.identity false filled.Whole.Rows, max 64 filled.Shares.Length
            Block.join
                [
                    for first in 0..batch .. identity.Columns - 1 ->
                        act filled (Some(Block.columns first (min batch (identity.Columns - first)) identity))
                ]
        { ofMatrices (Array.map (whole >> Dense.withAdjoint 0.5)) with
            Images = Some(Array.map (fun filled -> act filled None))
        }

    /// Runs tasks that add to the conjugate of each k-point's matrix, which is the form that dense products give.
    let sumConjugates
        (geometry: ExchangeGeometry)
        (filled: Filled[])
        (isComplex: bool)
        (count: int)
        (add: Engine -> Block<float>[] -> int -> unit)
        : Block<float>[] =
        let n = filled[0].Whole.Rows
        let parts =
            Engines.accumulate
                geometry.Engines
                count
                (fun () -> filled |> Array.map (fun _ -> Block.zeros isComplex n n))
                add
        filled
        |> Array.mapi (fun k own ->
            let sum = Dense.total (Array.map (Array.item k) parts)
            Block.init own.Whole.IsComplex n n (fun a b -> Block.get sum b a))

    let energy (zone: KPoint[]) (filled: Filled[]) (matrices: Block<float>[]) : float =
        Array.sum (
            Array.map3
                (fun (k: KPoint) (own: Filled) v -> 0.5 * k.Weight * Dense.trace own.Whole v)
                zone
                filled
                matrices
        )

    /// Matrices that are right on the occupied orbitals, by the quickest way.
    let compressed (engines: Engines) (strategy: LocalExchange) (filled: Filled[]) : Block<float>[] =
        match strategy.Images with
        | Some act ->
            let images = act filled
            engines.Map(
                filled.Length,
                fun engine k ->
                    let xi =
                        PlaneWaves.Compression.factor
                            engine
                            (images[k], Columns.inner engine filled[k].Coefficients images[k])
                    let matrix = Block.zeros xi.IsComplex xi.Rows xi.Rows
                    Dense.multiply engine -1.0 (Form.Plain, xi) (Form.Adjoint, xi) 0.0 matrix
                    matrix
            )
        | None -> strategy.Matrices filled
