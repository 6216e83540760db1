namespace Ks

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// H - zS in triangular factors. It never changes, so any thread may use it any number of times.
[<NoComparison; ReferenceEquality>]
type Factorization =
    internal
        {
            Factored: SparsePencil
            At: Complex
            Shifted: Block<float>
            Factors: Factor
        }

    /// z
    member this.Shift: Complex = this.At

    override this.ToString() : string =
        $"factorization at z = {this.At.Real} + {this.At.Imaginary}i of a {this.Factored}"

/// Factors H - zS, and inverts, solves or counts with the factors.
[<RequireQualifiedAccess>]
module Factorization =
    /// Factors H - zS.
    let create (shift: Complex) (pencil: SparsePencil) : Factorization =
        Input.requireFinite (Subject "shift") "shift" [ shift.Real; shift.Imaginary ]
        let values = SparseMatrix.shifted (fst pencil.Expanded) shift (snd pencil.Expanded)
        let factor (engine: Engine) =
            Multifrontal.lasting engine pencil.Factoring.Cancel Inversion.Strict pencil.Analysed.Structure values
        { Factored = pencil; At = shift; Shifted = values; Factors = pencil.Running.Run factor }

    let internal rejectSingular (shift: Complex) : 'T =
        if shift = Complex.Zero then
            Input.reject
                (Subject "matrix")
                "The matrix is singular to working precision."
                "Give a shift, such as a small imaginary one."
        else
            Input.reject
                (Subject "shift")
                "The shift is an eigenvalue of the matrix to working precision, so there is no inverse."
                "Move it, for example off the real axis."

    let internal solver (factorization: Factorization) : Complex[] -> Complex[] =
        let factors = factorization.Factors
        if factors.Nullity > 0 then
            rejectSingular factorization.At
        Multifrontal.solve factors

    let internal requireRows (order: int) (rightSides: Matrix<Complex>) : unit =
        if rightSides.RowCount <> order then
            Input.reject
                (Subject "matrix")
                $"The right-hand sides have {rightSides.RowCount} rows, and the matrix has {order}."
                "Make the two agree."

    /// The solution X of (H - zS) X = B.
    let solve (rightSides: Matrix<Complex>) (factorization: Factorization) : Matrix<Complex> =
        requireRows factorization.Factored.Hamiltonian.Order rightSides
        let solveOne, columns = solver factorization, rightSides.ToColumnArrays()
        CreateMatrix.DenseOfColumnArrays(
            Threads.init factorization.Factored.Running.Threads columns.Length (Array.get columns >> solveOne)
        )

    /// Any entry of the inverse, by a solve for its column. The last column is kept.
    let internal anyEntry (factorization: Lazy<Factorization>) : int -> int -> Complex =
        let last = ref (-1, [||])
        fun row column ->
            let pencil = factorization.Value.Factored
            match last.Value with
            | known, values when known = column -> values[row]
            | known, values when known = row && factorization.Value.Factors.Sides = 1 -> values[column]
            | known, values when known = row && pencil.Analysed.IsHermitian && factorization.Value.At.Imaginary = 0.0 ->
                Complex.Conjugate values[column]
            | _ ->
                let unit =
                    Array.init pencil.Hamiltonian.Order (fun i -> if i = column then Complex.One else Complex.Zero)
                let values = solver factorization.Value unit
                last.Value <- column, values
                values[row]

    /// The entries of (H - zS)⁻¹ on the pattern, by selected inversion.
    let invert (factorization: Factorization) : Resolvent =
        let pencil, factors = factorization.Factored, factorization.Factors
        let inverse =
            if factors.Nullity > 0 then
                rejectSingular factorization.At
            else
                pencil.Running.Run(fun engine -> Inversion.selected engine pencil.Factoring.Cancel factors)
        let residual, condition = Inversion.rowSums pencil.Analysed.Structure factorization.Shifted inverse
        if not (condition < Inversion.Singular) then
            rejectSingular factorization.At
        let lower, upper = Block.columns 0 1 inverse, Block.columns (inverse.Columns - 1) 1 inverse
        Resolvent(pencil.Overlap, lower, upper, residual, anyEntry (lazy factorization))

    let internal requireRealLevels (isHermitian: bool) : unit =
        if not isHermitian then
            Input.reject
                (Subject "matrix")
                "A complex symmetric or general matrix has no real eigenvalues to count."
                "Give a real symmetric or Hermitian one."

    let private isHermitian (pencil: SparsePencil) : bool =
        pencil.Hamiltonian.IsHermitian
        && pencil.Overlap.IsHermitian
        && not pencil.Analysed.Structure.IsGeneral

    /// How many eigenvalues of H - zS are negative, zero and positive, for a real z. With a positive definite S, the first is the
    /// number of levels below z.
    let inertia (factorization: Factorization) : int * int * int =
        let pencil, factors = factorization.Factored, factorization.Factors
        requireRealLevels (isHermitian pencil)
        if factorization.At.Imaginary <> 0.0 then
            Input.reject
                (Subject "shift")
                "With a complex shift there are no real eigenvalues to count."
                "Give a real one."
        let below, zero = Multifrontal.negatives factors, factors.Nullity
        below, zero, pencil.Hamiltonian.Order - below - zero

    /// log det(H - zS), whose real part is -∞ for a singular matrix. For Hermitian H and positive definite S it is
    /// log det S + Σ log(ε - z) over the levels ε, and on the real axis the limit from above. For a general matrix it is the principal value.
    let logDeterminant (factorization: Factorization) : Complex =
        let pencil, factors = factorization.Factored, factorization.Factors
        let sum = Multifrontal.logDeterminant factors
        if factors.Nullity > 0 then
            Complex(-infinity, 0.0)
        elif factorization.At.Imaginary = 0.0 && isHermitian pencil then
            Complex(sum.Real, -Math.PI * float (Multifrontal.negatives factors))
        else
            sum
