namespace Ks

open System.Numerics
open System.Threading
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// What a density solver is asked. Each spin and k-point has a pencil (H, S), and all share one Fermi energy.
[<Sealed>]
type SolverRequest internal (request: DensityRequest) =
    member internal _.Request: DensityRequest = request

    /// H of each pencil.
    member _.Hamiltonians: SparseMatrix list = [ for pencil in request.Pencils -> pencil.H ]

    /// S of each pencil, on the pattern of its H.
    member _.Overlaps: SparseMatrix list = [ for pencil in request.Pencils -> pencil.S ]

    /// The electrons in a full state of each pencil: its k-point's weight, doubled without spin.
    member _.Capacities: float list = [ for pencil in request.Pencils -> pencil.Capacity ]

    /// The electrons in all pencils together.
    member _.Electrons: float = request.Electrons

    /// k_B T of the Fermi-Dirac distribution f, which may be zero.
    member _.Temperature: float<hartree> = request.Temperature * 1.0<hartree>

    /// Is cancelled when the run is.
    member _.Cancellation: CancellationToken = request.Cancellation

/// What a density solver finds.
[<NoComparison; ReferenceEquality>]
type SolverAnswer =
    internal
        {
            Mu: float
            MinusTS: float
            Gammas: (SparseMatrix * SparseMatrix) list
            Levels: (float[] * float[])[] option
            Remarks: SolverNotes
            Later: DensitySolver option
        }

    /// μ
    member this.FermiLevel: float<hartree> = this.Mu * 1.0<hartree>

    /// -TS of all pencils.
    member this.EntropyTerm: float<hartree> = this.MinusTS * 1.0<hartree>

    /// For each pencil, Σ w f(ε) c cᴴ and Σ w ε f(ε) c cᴴ, where w is its capacity.
    member this.Matrices: (SparseMatrix * SparseMatrix) list = this.Gammas

/// Makes the answers of your own density solver.
[<RequireQualifiedAccess>]
module SolverAnswer =
    /// From μ, -TS and each pencil's two matrices as `SolverAnswer.Matrices` has them. Only their entries on the pattern of H are read.
    let create
        (fermiLevel: float<hartree>)
        (entropyTerm: float<hartree>)
        (matrices: (SparseMatrix * SparseMatrix) seq)
        : SolverAnswer =
        {
            Mu = float fermiLevel
            MinusTS = float entropyTerm
            Gammas = List.ofSeq matrices
            Levels = None
            Remarks = SolverNotes.none
            Later = None
        }

    /// The solver for the next SCF step, which may keep what this one has found.
    let withSuccessor (solver: DensitySolver) (answer: SolverAnswer) : SolverAnswer =
        { answer with Later = Some solver }

/// Makes and calls density solvers.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module DensitySolver =
    let private isComplex (pencil: Pencil) : bool = pencil.H.IsComplex || pencil.S.IsComplex

    /// The entropy enters only through a trace, so the grand potential's matrix spreads it like the electrons.
    let private accept (code: UserCode) (request: DensityRequest) (given: SolverAnswer) : Matrices[] =
        code.RequireFinite("Fermi energy or entropy", [| given.Mu; given.MinusTS |])
        code.RequireShape("a list of matrices", [ given.Gammas.Length ], [ request.Pencils.Length ])
        let ofPencil (pencil: Pencil) (density: SparseMatrix, energyDensity: SparseMatrix) =
            let values (matrix: SparseMatrix) =
                code.RequireShape("a matrix", [ matrix.Order; matrix.Order ], [ pencil.H.Order; pencil.H.Order ])
                if not matrix.IsHermitian then
                    code.Reject("gave a matrix that is not Hermitian.", "Return Σ w f c cᴴ.")
                SparseMatrix.valuesOn pencil.H.Pattern matrix |> Block.asKind (isComplex pencil)
            let gamma, weighted = values density, values energyDensity
            let grand = Vectors.sum (given.MinusTS / request.Electrons - given.Mu) gamma.Data 1.0 weighted.Data
            { Density = gamma; EnergyDensity = weighted; FreeEnergy = { gamma with Data = grand } }
        Array.map2 ofPencil request.Pencils (Array.ofList given.Gammas)

    /// What is to be said of the electrons that some matrices hold.
    let private countDoubts
        (code: UserCode)
        (name: string)
        (request: DensityRequest)
        (matrices: Matrices[])
        : string list =
        let held = DensityRequest.electrons request matrices
        let cause, error =
            $"gave %.8g{held} electrons, and there are {request.Electrons}.", abs (held / request.Electrons - 1.0)
        if error > 0.05 then
            code.Reject(cause, "Weigh each pencil by its capacity, and normalize the states in S.")
        [
            if error > 1e-6 then
                $"The density solver '{name}' {cause}"
        ]

    /// Your own solver. Ks checks the sizes of its answer and the electrons that this holds.
    let rec create (name: string) (find: SolverRequest -> SolverAnswer) : DensitySolver =
        let code = UserCode(Keys.Solver.kind, "density solver", name)
        let solve (request: DensityRequest) =
            DensityRequest.check request
            let given = code.Call(fun () -> find (SolverRequest request))
            let matrices = accept code request given
            let notes =
                { given.Remarks with
                    Doubts = given.Remarks.Doubts @ countDoubts code name request matrices
                }
            {
                Matrices = matrices
                Level = given.Mu
                States = given.Levels
                PoleCount = 0
                Trials = 0
                Residual = 0.0
                Notes = notes
                Successor = given.Later |> Option.defaultWith (fun () -> create name find)
            }
        { Title = name; Solve = solve }

    /// The answer of any solver, for one of your own that builds on it.
    let run (solver: DensitySolver) (request: SolverRequest) : SolverAnswer =
        let answer = solver.Solve request.Request
        {
            Mu = answer.Level
            MinusTS = DensityRequest.entropyTerm request.Request answer
            Gammas =
                [
                    for pencil, matrices in Array.zip request.Request.Pencils answer.Matrices ->
                        SparseMatrix.onPattern pencil.H.Pattern matrices.Density,
                        SparseMatrix.onPattern pencil.H.Pattern matrices.EnergyDensity
                ]
            Levels = answer.States
            Remarks = answer.Notes
            Later = None
        }

    /// Your own solver that finds states: from H and S, the lowest levels and their vectors as columns with Cᴴ S C = 1. Ks fills them.
    let rec ofEigenpairs
        (name: string)
        (find: SparseMatrix -> SparseMatrix -> MathNet.Numerics.LinearAlgebra.Vector<float> * Matrix<Complex>)
        : DensitySolver =
        let code = UserCode(Keys.Solver.kind, "density solver", name)
        let statesOf (pencil: Pencil) =
            let levels, vectors = code.Call(fun () -> find pencil.H pencil.S)
            let values, block =
                levels.ToArray(), Interchange.ofUser code "vectors" (pencil.H.Order, levels.Count) vectors
            code.RequireFinite("levels", values)
            let order = Array.sortBy (Array.get values) [| 0 .. values.Length - 1 |]
            Array.sort values, Dense.adjoint (Block.select order block)
        let solve (request: DensityRequest) =
            DensityRequest.check request
            let solved = Array.map statesOf request.Pencils
            let room =
                Array.map2
                    (fun pencil (levels: float[], _) -> pencil.Capacity * float levels.Length)
                    request.Pencils
                    solved
            if Array.sum room < request.Electrons || Array.contains 0.0 room then
                code.Reject(
                    $"gave states for {Array.sum room} of the {request.Electrons} electrons.",
                    "Find more of them."
                )
            let answer = Diagonalization.answer request solved (ofEigenpairs name find)
            let ofKind (pencil: Pencil) (found: Matrices) =
                let fit = Block.asKind (isComplex pencil)
                {
                    Density = fit found.Density
                    EnergyDensity = fit found.EnergyDensity
                    FreeEnergy = fit found.FreeEnergy
                }
            let matrices = Array.map2 ofKind request.Pencils answer.Matrices
            let isCut (pencil: Pencil) (levels: float[], fractions: float[]) =
                request.Temperature > 0.0 && levels.Length < pencil.H.Order && Array.last fractions > 1e-6
            let doubts =
                [
                    yield! countDoubts code name request matrices
                    if Array.exists2 isCut request.Pencils answer.States.Value then
                        $"The highest state of the density solver '{name}' holds electrons, so states may be missing."
                ]
            { answer with Matrices = matrices; Notes = { answer.Notes with Doubts = doubts } }
        { Title = name; Solve = solve }
