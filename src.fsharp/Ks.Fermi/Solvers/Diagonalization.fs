namespace Ks

open System
open System.Numerics
open Ks.Numerics

/// Density matrices from all eigenvectors. The cost is cubic, and the result is the reference for other solvers.
[<RequireQualifiedAccess>]
module Diagonalization =
    /// The eigenvalues, and the adjoint of the eigenvectors: one column for each basis function.
    let private eigenpairs (engine: Engine) (pencil: Pencil) : float[] * Block<float> =
        let isComplex = pencil.H.IsComplex || pencil.S.IsComplex
        let values, vectors =
            if SparseMatrix.isIdentity pencil.S then
                Dense.eigen engine (SparseMatrix.toDense isComplex pencil.H)
            else
                let root = SparseMatrix.toDense isComplex pencil.S
                if not (engine.Kernels.Cholesky root) then
                    DensityRequest.rejectOverlap ()
                Dense.lowestWithFactor engine root.Rows (SparseMatrix.toDense isComplex pencil.H) root
        values, Dense.adjoint vectors

    /// Σ weight · c cᴴ on a pattern.
    let private onPattern (threads: int) (pattern: Pattern) (adjoint: Block<float>) (weights: float[]) : Block<float> =
        let result, width = Block.zeros adjoint.IsComplex pattern.Rows.Length 1, adjoint.Width
        let bands = 1 + (weights |> Array.tryFindIndexBack (fun weight -> abs weight > 1e-18) |> Option.defaultValue 0)
        Threads.each threads pattern.Order (fun _ j ->
            // With a = conj c, an entry is Σ conj(a_i) w a_j; its imaginary part is the dot product with -i w a_j.
            let weighted =
                Array.init (bands * width) (fun n -> weights[n / width] * adjoint.Data[j * adjoint.Stride + n])
            let turned =
                if adjoint.IsComplex then
                    Array.init weighted.Length (fun n -> if n % 2 = 0 then weighted[n + 1] else -weighted[n - 1])
                else
                    [||]
            for entry in pattern.Starts[j] .. pattern.Starts[j + 1] - 1 do
                let i = pattern.Rows[entry]
                let imaginary = if i = j then 0.0 else Vectors.dot (Span turned) (adjoint.Column i)
                Block.set result entry 0 (Complex(Vectors.dot (Span weighted) (adjoint.Column i), imaginary)))
        result

    let private checkMemory (request: DensityRequest) : unit =
        let numbers =
            request.Pencils
            |> Array.map (fun pencil -> float pencil.H.Order ** 2.0 * (if pencil.H.IsComplex then 2.0 else 1.0))
        let bytes =
            8.0
            * (Array.sum numbers + 8.0 * Array.max numbers * float (min numbers.Length request.Engines.Threads))
        Memory.require Keys.Solver.kind "Use the solver pexsi." bytes (3.0 * Array.max numbers)

    /// The answer from each pencil's eigenvalues and, for this rank's pencils, the adjoint of its eigenvectors.
    let internal answer
        (request: DensityRequest)
        (solved: (float[] * Block<float>)[])
        (successor: DensitySolver)
        : DensityAnswer =
        let states =
            [|
                for pencil, (values, _) in Array.zip request.Pencils solved do
                    for value in values -> struct (value, pencil.Capacity)
            |]
        // At zero temperature, levels that only rounding splits share their electrons.
        let width =
            max
                request.Temperature
                (1e-10 * (states |> Array.fold (fun most (struct (value, _)) -> max most (abs value)) 1e-100))
        let level = Occupations.fermiLevel (Smearing.create SmearingKind.FermiDirac width) request.Electrons states
        let fraction (energy: float) = Smearing.occupation SmearingKind.FermiDirac ((level - energy) / width)
        let grand (energy: float) =
            (energy - level) * fraction energy
            - request.Temperature * Smearing.entropy SmearingKind.FermiDirac ((level - energy) / width)
        let matrices (pencil: Pencil) (values: float[], adjoint: Block<float>) =
            let sum (weight: float -> float) =
                onPattern
                    request.Engines.Threads
                    pencil.H.Pattern
                    adjoint
                    (values |> Array.map (fun e -> pencil.Capacity * weight e))
            {
                Density = sum fraction
                EnergyDensity = sum (fun energy -> energy * fraction energy)
                FreeEnergy = sum grand
            }
        let ranks = request.Engines.Ranks
        let own = Ranks.own ranks solved.Length |> Array.map (fun i -> matrices request.Pencils[i] solved[i])
        {
            Matrices = Ranks.complete ranks id (Ranks.placed ranks solved.Length own)
            Level = level
            States = Some [| for values, _ in solved -> values, Array.map fraction values |]
            PoleCount = 0
            Trials = 0
            Residual = 0.0
            Notes = SolverNotes.none
            Successor = successor
        }

    let rec private solve (request: DensityRequest) : DensityAnswer =
        DensityRequest.check request
        checkMemory request
        let solved =
            request.Engines.Share(
                request.Pencils.Length,
                fun engine i ->
                    request.Cancellation.ThrowIfCancellationRequested()
                    eigenpairs engine request.Pencils[i]
            )
            |> Ranks.complete request.Engines.Ranks (fun (values, _) -> values, Block.zeros false 0 0)
        answer request solved { Title = "diagonalize"; Solve = solve }

    /// The solver.
    let solver: DensitySolver = { Title = "diagonalize"; Solve = solve }
