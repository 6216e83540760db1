namespace Ks.Numerics

open System
open System.Numerics
open System.Threading
open Ks.Numerics.Panel

/// The factors of one supernode. Its front lists the columns that its children delayed, its own, and then its rows.
[<NoComparison; NoEquality>]
type internal FrontFactor =
    {
        /// The number of columns that the children delayed.
        Inherited: int
        Pivots: Front.Pivots
        /// The row of L that each candidate stands for after pivoting, and in a general front also that of U.
        Candidates: int[][]
        /// For each side, the eliminated columns of L or U below the diagonal.
        Lower: Block<float>[]
    }

    /// The rows of the front.
    member this.Order: int = this.Lower[0].Rows

    /// The number of columns that go on to the parent.
    member this.Delayed: int = this.Candidates[0].Length - this.Pivots.Count

/// P E A E Pᵀ = L D Uᵀ with a diagonal scaling E. For a symmetric A, U is L.
[<NoComparison; NoEquality>]
type internal Factor =
    {
        Symbolic: Symbolic
        IsComplex: bool
        /// 1 for a symmetric matrix, and 2 for any other.
        Sides: int
        /// True if the matrix is Hermitian and U is left out, so that only D is of use.
        Conjugates: bool
        Scaling: float[]
        Fronts: FrontFactor[]
        /// Room for L.
        Store: float[]
    }

    /// The column of the values that a side of supernode s takes its item i from. The ordering may have mirrored that entry.
    member inline this.ColumnOf(s: int, i: int, side: int) : int =
        let symbolic = this.Symbolic
        if
            (this.Sides = 1 && not this.Conjugates)
            || symbolic.Vertices[symbolic.Supernodes[s].First + symbolic.FrontColumns[i]] =
                symbolic.Columns[symbolic.Entries[i]]
        then
            side
        else
            1 - side

    /// The dimension of the null space that elimination ran into.
    member this.Nullity: int = this.Symbolic.Roots |> Array.sumBy (fun root -> this.Fronts[root].Delayed)

/// The multifrontal method (Liu, SIAM Review 34, 82). Values are a block on the pattern: a column for the lower triangle and, unless the
/// matrix is symmetric, one for the mirror images of those entries.
module internal Multifrontal =
    /// Powers of two, so exact, that bring the largest entry of each row near 1, as the pivot test presumes.
    let private equilibrate (symbolic: Symbolic) (values: Block<float>) : float[] =
        let starts, rows, most =
            symbolic.Pattern.Starts, symbolic.Pattern.Rows, Array.zeroCreate<float> symbolic.Pattern.Order
        let data, width = values.Data, values.Width
        for side in 0 .. values.Columns - 1 do
            let origin = offsetOf values 0 side
            for column in 0 .. most.Length - 1 do
                let mutable inColumn = 0.0
                for entry in starts[column] .. starts[column + 1] - 1 do
                    let at, row = origin + entry * width, rows[entry]
                    let magnitude = abs data[at] + (if width = 2 then abs data[at + 1] else 0.0)
                    inColumn <- Double.MaxNative(inColumn, magnitude)
                    most[row] <- Double.MaxNative(most[row], magnitude)
                most[column] <- Double.MaxNative(most[column], inColumn)
        for i in 0 .. most.Length - 1 do
            let exponent = (BitConverter.DoubleToInt64Bits most[i] >>> 52) - 1023L
            most[i] <-
                if most[i] = 0.0 then
                    1.0
                else
                    BitConverter.Int64BitsToDouble((1023L - exponent / 2L) <<< 52)
        most

    /// Where the rows that a child passes on stand in its parent's front, given where its delayed columns start there.
    let placesInParent (node: Supernode) (child: FrontFactor) (offset: int) (inherited: int) : int[] =
        if inherited = 0 then
            node.InParent
        else
            Array.append (Array.init child.Delayed ((+) offset)) (Array.map ((+) inherited) node.InParent)

    /// Where row 0 of column j would stand in a lower triangle that is packed by columns.
    let inline private packedOffset (order: int) (j: int) : int = int (int64 j * int64 (2 * order - j - 1) / 2L)

    /// The lower triangle of a Schur complement on each side, packed in a column. That takes a fraction of its front, which can then be
    /// reused.
    let private pack (eliminated: int) (sides: Block<float>[]) : Block<float> =
        let n, width = sides[0].Rows - eliminated, sides[0].Width
        let packed = rent sides[0].IsComplex (packedOffset n (n - 1) + n) sides.Length
        for side in 0 .. sides.Length - 1 do
            let update = Block.trailing eliminated sides[side]
            for j in 0 .. n - 1 do
                Array.Copy(
                    update.Data,
                    offsetOf update j j,
                    packed.Data,
                    offsetOf packed (packedOffset n j + j) side,
                    (n - j) * width
                )
        packed

    /// Adds a child's packed Schur complement to a front.
    let private extendAdd (threads: int) (places: int[]) (update: Block<float>) (front: Block<float>) : unit =
        let source, target, count = update.Data, front.Data, places.Length
        let shares = if count > 200 then threads else 1
        Threads.run shares (fun share ->
            for j in share..shares .. count - 1 do
                let from, into = offsetOf update (packedOffset count j) 0, offsetOf front 0 places[j]
                scatterAdd front.IsComplex places j (source, from) (target, into))

    /// Writes a supernode's scaled entries to one side of its front, which starts after the inherited columns.
    let private assemble (factor: Factor) (values: Block<float>) (s: int) (side: int) (front: Block<float>) : unit =
        let symbolic, isComplex, width = factor.Symbolic, values.IsComplex, values.Width
        let entries, frontRows, frontColumns = symbolic.Entries, symbolic.FrontRows, symbolic.FrontColumns
        let rows, columns, scaling, isSymmetric =
            symbolic.Pattern.Rows, symbolic.Columns, factor.Scaling, values.Columns = 1
        for i in symbolic.Starts[s] .. symbolic.Starts[s + 1] - 1 do
            let entry = entries[i]
            let from =
                values.Offset
                + entry * width
                + (if isSymmetric then 0 else factor.ColumnOf(s, i, side) * values.Stride)
            let into = front.Offset + frontColumns[i] * front.Stride + frontRows[i] * width
            moveScaled isComplex (scaling[rows[entry]] * scaling[columns[entry]]) values.Data from front.Data into

    /// Factors one supernode, consuming its children's updates and leaving its own.
    let eliminate
        (engine: Engine)
        (threshold: float)
        (values: Block<float>)
        (factor: Factor)
        (updates: Block<float>[])
        (s: int)
        : unit =
        let symbolic, fronts = factor.Symbolic, factor.Fronts
        let node = symbolic.Supernodes[s]
        let mutable delayed = 0
        for child in node.Children do
            delayed <- delayed + fronts[child].Delayed
        let inherited = delayed
        let count = inherited + node.Width
        let candidates =
            Array.init (if symbolic.IsGeneral then 2 else 1) (fun _ ->
                Array.init count (fun i -> node.First + i - inherited))
        let m = count + node.Rows.Length
        let sides = Array.zeroCreate<Block<float>> factor.Sides
        for side in 0 .. sides.Length - 1 do
            let front = rentFront symbolic values.IsComplex m
            sides[side] <- front
            // Only the lower triangle is read, and products reach at most one strip above the diagonal.
            let shares = if m > 400 then engine.Threads else 1
            Threads.run shares (fun share ->
                for j in share..shares .. m - 1 do
                    let top = max 0 (j - (if m > 8 * Strip then Strip else Strip / 2))
                    Array.Clear(front.Data, offsetOf front top j, (m - top) * front.Width))
            assemble factor values s side (Block.trailing inherited front)
        let mutable offset = 0
        for child in node.Children do
            let below = fronts[child]
            let places = placesInParent symbolic.Supernodes[child] below offset inherited
            for side in 0 .. candidates.Length - 1 do
                Array.blit below.Candidates[side] below.Pivots.Count candidates[side] offset below.Delayed
            for side in 0 .. sides.Length - 1 do
                extendAdd engine.Threads places (Block.columns side 1 updates[child]) sides[side]
            release updates[child]
            updates[child] <- Unchecked.defaultof<_>
            offset <- offset + below.Delayed
        let pivots = Front.factor engine threshold count (sides, factor.Conjugates, symbolic.IsGeneral)
        let stop, lower = node.StoredUpto * int64 (values.Width * sides.Length), Array.zeroCreate sides.Length
        for side in 0 .. sides.Length - 1 do
            let front = sides[side]
            lower[side] <-
                if inherited > 0 || stop > int64 factor.Store.Length then
                    Block.zeros front.IsComplex m pivots.Count
                else
                    { front with
                        Data = factor.Store
                        Offset = int stop - (side + 1) * node.Width * front.Stride
                        Columns = pivots.Count
                    }
            Block.copyInto (Block.columns 0 pivots.Count front) lower[side]
        fronts[s] <-
            {
                Inherited = inherited
                Pivots = pivots
                Candidates = Array.map2 (fun (own: int[]) -> Array.map (fun i -> own[i])) candidates pivots.Orders
                Lower = lower
            }
        if node.Rows.Length > 0 then
            updates[s] <- pack pivots.Count sides
        Array.iter release sides

    /// A factor without any front yet. Those that do not fit in the store get arrays of their own.
    let empty (symbolic: Symbolic) (values: Block<float>) (store: float[]) : Factor =
        {
            Symbolic = symbolic
            IsComplex = values.IsComplex
            Sides = values.Columns
            Conjugates = false
            Scaling = equilibrate symbolic values
            Fronts = Array.zeroCreate symbolic.Supernodes.Length
            Store = store
        }

    let private complete
        (store: int -> float[])
        (engine: Engine, token: CancellationToken)
        (threshold: float)
        (values: Block<float>)
        (start: Factor)
        : Factor =
        let nodes = start.Symbolic.Supernodes
        let numbers = min 2000000000L ((Array.last nodes).StoredUpto * int64 (values.Width * start.Sides))
        let result, updates = { start with Store = store (int numbers) }, Array.zeroCreate nodes.Length
        Traversal.upward engine start.Symbolic (fun worker s ->
            token.ThrowIfCancellationRequested()
            eliminate worker threshold values result updates s)
        result

    let private inWorkspace (engine: Engine) (numbers: int) : float[] = engine.Workspace.Array<float>("factor", numbers)

    /// A factor with memory of its own.
    let lasting
        (engine: Engine)
        (token: CancellationToken)
        (threshold: float)
        (symbolic: Symbolic)
        (values: Block<float>)
        : Factor =
        empty symbolic values [||]
        |> complete (fun numbers -> GC.AllocateUninitializedArray<float> numbers) (engine, token) threshold values

    /// A factor in the engine's workspace, which is valid until that engine makes another.
    let factor
        (engine: Engine)
        (token: CancellationToken)
        (threshold: float)
        (symbolic: Symbolic)
        (values: Block<float>)
        : Factor =
        empty symbolic values [||] |> complete (inWorkspace engine) (engine, token) threshold values

    /// The same for a real symmetric or Hermitian matrix whose pivots alone are wanted. It eliminates one side.
    let pivotsOf
        (engine: Engine)
        (token: CancellationToken)
        (threshold: float)
        (symbolic: Symbolic)
        (values: Block<float>)
        : Factor =
        { empty symbolic values [||] with Sides = 1; Conjugates = values.Columns = 2 }
        |> complete (inWorkspace engine) (engine, token) threshold values

    /// Folds over the blocks of D⁻¹, each given by its first entry and, if it is 2×2, its determinant.
    let inline private foldPivots
        ([<InlineIfLambda>] add: 'T -> Complex -> Complex voption -> 'T)
        (start: 'T)
        (factor: Factor)
        : 'T =
        let mutable sum = start
        for { Pivots = pivots } in factor.Fronts do
            let mutable j = 0
            while j < pivots.Count do
                let p = pivots.Diagonal[j]
                if pivots.IsPair j then
                    sum <-
                        add
                            sum
                            p
                            (ValueSome(
                                p * pivots.Diagonal[j + 1] - pivots.Coupling[0][j] * (Array.last pivots.Coupling)[j]
                            ))
                    j <- j + 2
                else
                    sum <- add sum p ValueNone
                    j <- j + 1
        sum

    /// The number of negative eigenvalues of a real symmetric or Hermitian matrix, which by Sylvester's law is that of D.
    let negatives (factor: Factor) : int =
        (0, factor)
        ||> foldPivots (fun count p pair ->
            match pair with
            | ValueSome determinant when determinant.Real < 0.0 -> count + 1
            | ValueSome _ when p.Real < 0.0 -> count + 2
            | ValueNone when p.Real < 0.0 -> count + 1
            | _ -> count)

    /// log det A as the sum of the pivots' principal logarithms. Where (A - Aᴴ)/2i is definite all pivots lie in one half plane, so this is
    /// the branch that is continuous in A. For a general matrix it is the principal value.
    let logDeterminant (factor: Factor) : Complex =
        let exchanges = factor.Fronts |> Array.sumBy _.Pivots.Exchanges
        let total =
            (Complex(-2.0 * Array.sumBy log factor.Scaling, Math.PI * float (exchanges % 2)), factor)
            ||> foldPivots (fun sum p pair ->
                match pair with
                | ValueNone -> sum - Complex.Log p
                | ValueSome determinant ->
                    let first = if p = Complex.Zero then Complex.One else p / p.Magnitude
                    sum - Complex.Log first - Complex.Log(determinant / first))
        if not factor.Symbolic.IsGeneral then
            total
        elif factor.IsComplex then
            Complex(total.Real, Math.IEEERemainder(total.Imaginary, 2.0 * Math.PI))
        else
            Complex(total.Real, (if cos total.Imaginary < 0.0 then Math.PI else 0.0))

    /// A⁻¹ b
    let solve (factor: Factor) (b: Complex[]) : Complex[] =
        let symbolic = factor.Symbolic
        let x = symbolic.Vertices |> Array.map (fun v -> factor.Scaling[v] * b[v])
        let indices (side: int) (s: int) = Array.append (factor.Fronts[s].Candidates[side]) symbolic.Supernodes[s].Rows
        let solution, last = Array.zeroCreate<Complex> x.Length, (if symbolic.IsGeneral then 1 else 0)
        for s in 0 .. factor.Fronts.Length - 1 do
            let front, at = factor.Fronts[s], indices 0 s
            for j in 0 .. front.Pivots.Count - 1 do
                for i in j + 1 .. at.Length - 1 do
                    x[at[i]] <- x[at[i]] - Block.get front.Lower[0] i j * x[at[j]]
        for s in factor.Fronts.Length - 1 .. -1 .. 0 do
            let front, at, pivots = factor.Fronts[s], indices last s, factor.Fronts[s].Pivots
            let y = Array.init pivots.Count (fun j -> x[front.Candidates[0][j]])
            for j in pivots.Count - 1 .. -1 .. 0 do
                let mutable sum = pivots.Diagonal[j] * y[j]
                if j > 0 then
                    sum <- sum + pivots.Coupling[0][j - 1] * y[j - 1]
                if j + 1 < pivots.Count then
                    sum <- sum + pivots.Coupling[factor.Sides - 1][j] * y[j + 1]
                for i in j + 1 .. at.Length - 1 do
                    sum <- sum - Block.get front.Lower[factor.Sides - 1] i j * solution[at[i]]
                solution[at[j]] <- sum
        EliminationTree.invert symbolic.Vertices
        |> Array.mapi (fun v column -> factor.Scaling[v] * solution[column])
