namespace Ks.Numerics

/// A Hermitian operator H = A + P D Pᴴ, known to an eigensolver only through its action. The low-rank part is kept
/// apart because a solver can carry the projections PᴴX along and so saves products with P. The eigenproblem is H x = λ S x,
/// with a positive definite S = 1 + P Q Pᴴ.
[<NoComparison; NoEquality>]
type internal Operator<'T> =
    {
        /// Writes A x to the second block.
        Apply: Block<'T> -> Block<'T> -> unit
        /// P, which may have no columns.
        Projectors: Block<'T>
        /// The nonzero entries (i, j, value) of the real symmetric D.
        Couplings: struct (int * int * float)[]
        /// The nonzero entries of the real symmetric Q; none for S = 1.
        Overlap: struct (int * int * float)[]
        /// Vectors and P hold this rank's rows. Projections and small matrices are whole, and the same on every rank.
        Inner: InnerProduct
        /// Given trial vectors, returns the function that preconditions, in place, the residuals of the listed ones.
        Preconditioner: Block<'T> -> int[] -> Block<'T> -> unit
        /// |k + G|²/2 for each number of a vector; empty without plane waves.
        Kinetic: 'T[]
    }

module internal Operator =
    /// target ← D · projections
    let couple<'T> (couplings: struct (int * int * float)[]) (projections: Block<'T>) (target: Block<'T>) : unit =
        let width = projections.Width
        for column in 0 .. projections.Columns - 1 do
            let input = projections.Column column
            let output = target.Column column
            output.Clear()
            for struct (i, j, value) in couplings do
                for part in 0 .. width - 1 do
                    let sum = Simd.toFloat output[i * width + part] + value * Simd.toFloat input[j * width + part]
                    output[i * width + part] <- Simd.ofFloat sum

    /// Pᴴ x as a new block.
    let project (engine: Engine) (operator: Operator<'T>) (x: Block<'T>) : Block<'T> =
        InnerProduct.product engine operator.Inner operator.Projectors x

    /// The operator of a function alone, on vectors like these.
    let ofAction (like: Block<'T>) (action: Block<'T> -> Block<'T> -> unit) : Operator<'T> =
        {
            Apply = action
            Projectors = Block.zeros like.IsComplex like.Rows 0
            Couplings = [||]
            Overlap = [||]
            Inner = InnerProduct.local
            Preconditioner = fun _ _ _ -> ()
            Kinetic = [||]
        }

    /// target ← target + P M · projections, for the M with these entries.
    let addSeparable
        (engine: Engine)
        (operator: Operator<'T>)
        (entries: struct (int * int * float)[])
        (projections: Block<'T>)
        (target: Block<'T>)
        : unit =
        let coupled = Block.copy projections
        couple entries projections coupled
        Dense.multiply engine 1.0 (Form.Plain, operator.Projectors) (Form.Plain, coupled) 1.0 target

    /// H x as a new block.
    let apply (engine: Engine) (operator: Operator<'T>) (x: Block<'T>) : Block<'T> =
        let result = Block.copy x
        operator.Apply x result
        addSeparable engine operator operator.Couplings (project engine operator x) result
        result

/// The lowest eigenpairs of an operator.
[<NoComparison; NoEquality>]
type internal Eigenpairs<'T> =
    {
        Values: float[]
        /// Columns with Xᴴ S X = 1.
        Vectors: Block<'T>
        /// Pᴴ · Vectors
        Projections: Block<'T>
        /// How many vectors the operator was applied to.
        Applications: int
        Converged: bool
    }

/// What is asked of an eigensolver.
[<NoComparison; NoEquality>]
type internal EigenProblem<'T> =
    {
        Operator: Operator<'T>
        /// At least as many normalized columns as there are tolerances. It is left unchanged.
        Guess: Block<'T>
        /// Pᴴ · Guess, if known.
        GuessProjections: Block<'T> option
        /// The residual norm ‖Hx - λSx‖ to reach, for each wanted pair from the lowest up.
        Tolerances: float[]
        MaxIterations: int
        /// Of this many lowest vectors only the span is needed, so a solver may leave them mixed with each other.
        Filled: int
    }
