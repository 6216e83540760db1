namespace Ks

open System
open System.Numerics
open Ks.Numerics

/// Density matrices from the occupied eigenvectors alone, which Chebyshev filtering carries from one SCF step to the next
/// (Banerjee, Lin, Hu, Yang and Pask, J. Chem. Phys. 145, 154101). The basis must be orthonormal.
[<RequireQualifiedAccess>]
module Chebyshev =
    /// States are added until the highest holds less than this. In an SCF, whose energy is stationary, more may be left out.
    let private empty (request: DensityRequest) : float = if request.Stage.IsSome then 1e-7 else 1e-12

    /// What a step leaves of a pencil: its eigenvectors, and their occupations.
    type private Known = Block<float> * float[]

    let private lowest
        (request: DensityRequest)
        (pencil: Pencil)
        (count: int)
        (known: Known option)
        (engine: Engine)
        : Eigenpairs<float> =
        let order, random = pencil.H.Order, Random 1
        let noise (columns: int) =
            Block.init pencil.H.IsComplex order columns (fun _ _ -> Complex(random.NextDouble() - 0.5, 0.0))
        // The top of the block converges slowly, so it is wider than the states that are wanted.
        let width = min order (count + 8 + count / 8)
        let guess = Block.join (Option.toList (Option.map fst known) @ [ noise width ]) |> Block.columns 0 width
        Columns.normalize guess
        let multiply = SparseProduct.prepare engine pencil.H
        let apply (x: Block<float>) (y: Block<float>) =
            request.Cancellation.ThrowIfCancellationRequested()
            multiply x y
        // A state's error counts with its occupation. Those of the last step will do for that.
        let tolerance (j: int) =
            let fraction =
                match known with
                | Some(_, fractions) when request.Stage.IsSome -> fractions[min j (fractions.Length - 1)]
                | _ -> 1.0
            max 1e-9 (10.0 * request.Slack) / max 1e-3 (sqrt fraction)
        let found =
            Filtering.solve
                engine
                {
                    Operator = Operator.ofAction guess apply
                    Guess = guess
                    GuessProjections = None
                    Tolerances = Array.init width (fun j -> if j < count then tolerance j else infinity)
                    MaxIterations = 300
                    Filled = 0
                }
        if not found.Converged then
            Input.reject
                Keys.Solver.kind
                "Chebyshev filtering did not converge, as the spectrum is too wide."
                "Use the solver pexsi."
        found

    let rec private solve (memory: (int * Known[]) option) (request: DensityRequest) : DensityAnswer =
        DensityRequest.check request
        if request.Pencils |> Array.exists (fun pencil -> not (SparseMatrix.isIdentity pencil.S)) then
            Input.reject
                Keys.Solver.kind
                "Chebyshev filtering needs an orthonormal basis."
                "Use the solver pexsi or diagonalize."
        let order = request.Pencils |> Array.map _.H.Order |> Array.min
        let rec attempt (count: int) (known: Known[] option) =
            let numbers = float order * float count
            Memory.require
                Keys.Solver.kind
                "Use the solver pexsi."
                (120.0 * numbers * float request.Pencils.Length)
                (3.0 * numbers)
            let solved =
                request.Engines.Map(
                    request.Pencils.Length,
                    fun engine i -> lowest request request.Pencils[i] count (Option.map (Array.item i) known) engine
                )
            let answer =
                Diagonalization.answer
                    request
                    [|
                        for own in solved -> own.Values[.. count - 1], Dense.adjoint (Block.columns 0 count own.Vectors)
                    |]
                    Diagonalization.solver
            let found = Array.map2 (fun own (_, fractions) -> own.Vectors, fractions) solved answer.States.Value
            if count < order && found |> Array.exists (fun (_, fractions) -> Array.last fractions > empty request) then
                attempt (min order (count + 4 + count / 10)) (Some found)
            else
                { answer with Successor = { Title = "chebyshev"; Solve = solve (Some(count, found)) } }
        match memory with
        | Some(count, last) ->
            attempt (min order count) (Some(last |> Array.mapi (fun i (vectors, f) -> request.Transfer i vectors, f)))
        | None ->
            attempt (min order (6 + int (1.2 * request.Electrons / (request.Pencils |> Array.sumBy _.Capacity)))) None

    /// The solver.
    let solver: DensitySolver = { Title = "chebyshev"; Solve = solve None }
