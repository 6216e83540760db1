namespace Ks

open System
open System.Numerics
open Ks.Numerics

/// Density matrices from the occupied eigenvectors alone, which Chebyshev filtering carries from one SCF step to the next
/// (Banerjee, Lin, Hu, Yang and Pask, J. Chem. Phys. 145, 154101). The basis must be orthonormal.
[<RequireQualifiedAccess>]
module Chebyshev =
    /// States are added until the highest holds less than this.
    [<Literal>]
    let private Empty = 1e-12

    let private lowest
        (request: DensityRequest)
        (pencil: Pencil)
        (count: int)
        (known: Block<float> option)
        (engine: Engine)
        : Eigenpairs<float> =
        let order, random = pencil.H.Order, Random 1
        let noise (columns: int) =
            Block.init pencil.H.IsComplex order columns (fun _ _ -> Complex(random.NextDouble() - 0.5, 0.0))
        // The top of the block converges slowly, so it is wider than the states that are wanted.
        let width = min order (count + 8 + count / 5)
        let guess = Block.join (Option.toList known @ [ noise width ]) |> Block.columns 0 width
        Columns.normalize guess
        let multiply = SparseProduct.prepare engine pencil.H
        let apply (x: Block<float>) (y: Block<float>) =
            request.Cancellation.ThrowIfCancellationRequested()
            multiply x y
        let tolerance = max 1e-9 (10.0 * request.Slack)
        let found =
            Filtering.solve
                engine
                {
                    Operator = Operator.ofAction guess apply
                    Guess = guess
                    GuessProjections = None
                    Tolerances = Array.init width (fun j -> if j < count then tolerance else infinity)
                    MaxIterations = 300
                    Filled = 0
                }
        if not found.Converged then
            Input.reject
                Keys.Solver.kind
                "Chebyshev filtering did not converge, as the spectrum is too wide."
                "Use the solver pexsi."
        found

    let rec private solve (memory: (int * Block<float>[]) option) (request: DensityRequest) : DensityAnswer =
        DensityRequest.check request
        if request.Pencils |> Array.exists (fun pencil -> not (SparseMatrix.isIdentity pencil.S)) then
            Input.reject
                Keys.Solver.kind
                "Chebyshev filtering needs an orthonormal basis."
                "Use the solver pexsi or diagonalize."
        let order = request.Pencils |> Array.map _.H.Order |> Array.min
        let rec attempt (count: int) (known: Block<float>[] option) =
            let numbers = float order * float count
            Memory.require
                Keys.Solver.kind
                "Use the solver pexsi."
                (250.0 * numbers * float request.Pencils.Length)
                (3.0 * numbers)
            let solved =
                request.Engines.Map(
                    request.Pencils.Length,
                    fun engine i -> lowest request request.Pencils[i] count (Option.map (Array.item i) known) engine
                )
            let vectors = solved |> Array.map _.Vectors
            let answer =
                Diagonalization.answer
                    request
                    [|
                        for own in solved -> own.Values[.. count - 1], Dense.adjoint (Block.columns 0 count own.Vectors)
                    |]
                    { Title = "chebyshev"; Solve = solve (Some(count, vectors)) }
            if
                count < order
                && answer.States.Value |> Array.exists (fun (_, fractions) -> Array.last fractions > Empty)
            then
                attempt (min order (count + 4 + count / 4)) (Some vectors)
            else
                answer
        match memory with
        | Some(count, vectors) -> attempt (min order count) (Some(Array.mapi request.Transfer vectors))
        | None ->
            attempt (min order (6 + int (1.2 * request.Electrons / (request.Pencils |> Array.sumBy _.Capacity)))) None

    /// The solver.
    let solver: DensitySolver = { Title = "chebyshev"; Solve = solve None }
