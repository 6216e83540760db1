namespace Ks.Numerics

/// How a factor enters a product.
[<RequireQualifiedAccess>]
type internal Form =
    | Plain
    | Transposed
    | Adjoint

/// The dense routines that a BLAS and LAPACK provide. Each runs on the calling thread alone; `Dense` checks
/// the shapes and spreads the work.
type internal IKernels =
    /// The library in use, for reports.
    abstract Name: string

    /// C ← α op(A) op(B) + β C. With β = 0, C need not hold numbers on entry.
    abstract Multiply<'T when 'T: unmanaged> :
        alpha: float * formA: Form * a: Block<'T> * formB: Form * b: Block<'T> * beta: float * c: Block<'T> -> unit

    /// Replaces a Hermitian matrix with its eigenvectors and returns its eigenvalues, ascending.
    abstract Diagonalize: a: Block<float> -> float[]

    /// Replaces the upper triangle of a Hermitian A with U, where A = UᴴU. False if A is not positive definite.
    abstract Cholesky: a: Block<float> -> bool

    /// B ← op(U)⁻¹ B for an upper triangular U.
    abstract SolveUpper: form: Form * u: Block<float> * b: Block<float> -> unit
