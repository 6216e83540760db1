/// What eigensolvers do with blocks of trial vectors. Small matrices are always in double precision.
module internal Ks.Numerics.Columns

/// A residual norm below this is rounding.
let noise<'T> () : float = if Simd.isSingle<'T>() then 1e-6 else 1e-14

let norms (block: Block<'T>) : float[] = InnerProduct.norms InnerProduct.local block

/// Scales each column to length one. Columns of zeros stay.
let normalize (block: Block<'T>) : unit = InnerProduct.normalize InnerProduct.local block

/// Aᴴ B
let inner (engine: Engine) (a: Block<'T>) (b: Block<'T>) : Block<float> =
    InnerProduct.gram engine InnerProduct.local a b

/// X C as a new block.
let combine (engine: Engine) (x: Block<'T>) (c: Block<float>) : Block<'T> =
    Dense.product engine (Form.Plain, x) (Form.Plain, Block.inPrecision<float, 'T> c)

/// Y ← Y - X C
let subtract (engine: Engine) (x: Block<'T>) (c: Block<float>) (y: Block<'T>) : unit =
    Dense.multiply engine -1.0 (Form.Plain, x) (Form.Plain, Block.inPrecision<float, 'T> c) 1.0 y

/// The C that makes X C orthonormal as Gram and Schmidt would, for columns of about unit length. Where they are dependent,
/// it only improves them, and a second pass is needed. `overlap` is Xᴴ S X.
let orthonormalizer (engine: Engine) (x: Block<'T>) (overlap: Block<float>) : Block<float> =
    // Shifted Cholesky: Fukaya et al., SIAM J. Sci. Comput. 42, A477.
    let tryShift (shift: float) =
        let root = Block.copy overlap
        for i in 0 .. root.Rows - 1 do
            Block.set root i i (Block.get root i i + System.Numerics.Complex(shift, 0.0))
        if engine.Kernels.Cholesky root then Some root else None
    let result = Block.identity x.IsComplex x.Columns
    match [ 0.0; 1e2 * noise<'T>(); 1e4 * noise<'T>(); 1.0 ] |> List.tryPick tryShift with
    | Some root -> Dense.solveUpper engine Form.Plain root result
    | None -> raise (System.ArithmeticException "The trial vectors of an eigensolver are not finite.")
    result

/// Columns with the same span, for which `overlapOf` gives the identity.
let orthonormalBy (engine: Engine) (overlapOf: Block<'T> -> Block<float>) (x: Block<'T>) : Block<'T> =
    let pass (current: Block<'T>) = combine engine current (orthonormalizer engine current (overlapOf current))
    pass (pass x)

/// Orthonormal columns with the same span.
let orthonormal (engine: Engine) (x: Block<'T>) : Block<'T> =
    orthonormalBy engine (fun current -> inner engine current current) x

/// H X - S X (Xᴴ H X) for orthonormal X, given S X, H X and Xᴴ H X: what H adds outside the span.
let residuals (engine: Engine) (sx: Block<'T>) (image: Block<'T>) (projected: Block<float>) : Block<'T> =
    let result = Block.copy image
    subtract engine sx projected result
    result

/// True if each of the first columns is within its tolerance, or is rounding.
let areWithin (product: InnerProduct) (tolerances: float[]) (residuals: Block<'T>) : bool =
    Array.forall2
        (fun norm tolerance -> norm <= max (10.0 * noise<'T>()) tolerance)
        (InnerProduct.norms product (Block.columns 0 tolerances.Length residuals))
        tolerances
