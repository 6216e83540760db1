namespace Ks

open System.Threading
open Ks.Numerics

/// A Hamiltonian with its overlap, electrons and temperature. Each state holds two electrons.
[<NoComparison; ReferenceEquality>]
type DensityProblem =
    internal
        {
            Operator: SparseMatrix
            Metric: SparseMatrix option
            Count: float
            Heat: float
            Workers: int option
            Stop: CancellationToken
            Observer: float -> float -> unit
        }

/// The density matrices of a problem, on the union of the patterns of H and S.
[<NoComparison; ReferenceEquality>]
type DensityResult =
    internal
        {
            Request: DensityRequest
            Answer: DensityAnswer
            WallSeconds: float
            /// The same matrices in full, by diagonalization.
            InFull: Lazy<DensityResult>
        }

    member private this.On(part: Matrices -> Block<float>) : SparseMatrix =
        let stored (result: DensityResult) =
            SparseMatrix.onPattern result.Request.Pencils[0].H.Pattern (part result.Answer.Matrices[0])
        { stored this with
            Unselected = Some(fun row column -> (stored this.InFull.Value)[row, column])
        }

    /// Γ = Σ 2 f(ε) c cᴴ. Asking for an entry outside the pattern costs a diagonalization, once.
    member this.Density: SparseMatrix = this.On _.Density

    /// Σ 2 ε f(ε) c cᴴ, which Pulay forces need.
    member this.EnergyDensity: SparseMatrix = this.On _.EnergyDensity

    /// -2T Σ log(1 + exp((μ - ε)/T)) c cᴴ. Its trace with S, plus μN, is the free energy.
    member this.FreeEnergyDensity: SparseMatrix = this.On _.FreeEnergy

    /// Tr ΓS
    member this.Electrons: float = DensityRequest.electrons this.Request this.Answer.Matrices

    /// Tr ΓH
    member this.BandEnergy: float<hartree> = DensityRequest.bandEnergy this.Request this.Answer * 1.0<hartree>

    /// The band energy less TS.
    member this.FreeEnergy: float<hartree> =
        this.BandEnergy + DensityRequest.entropyTerm this.Request this.Answer * 1.0<hartree>

    /// μ. In a gap much wider than the temperature it is some point near the middle.
    member this.FermiLevel: float<hartree> = this.Answer.Level * 1.0<hartree>

    /// The factorizations for each value of μ; zero for diagonalization.
    member this.Poles: int = this.Answer.PoleCount

    /// The largest row-sum residual of any selected inverse; zero for diagonalization.
    member this.Residual: float = this.Answer.Residual

    /// The standard error of the band energy, for a randomized solver with two samples or more.
    member this.StandardError: float<hartree> option = this.Answer.Notes.StandardError |> Option.map ((*) 1.0<hartree>)

    /// The solver that `AutomaticSolver.solver` picked, and why.
    member this.Choice: (string * string) option = this.Answer.Notes.Picked

    /// The solver, keeping its symbolic work, poles and μ for the next problem of this kind.
    member this.NextSolver: DensitySolver = this.Answer.Successor

    /// What needs a second look, such as the error of your own poles.
    member this.Warnings: string list = this.Answer.Notes.Doubts

    override this.ToString() : string =
        $"%.6f{this.Electrons} electrons with a free energy of %.8f{this.FreeEnergy} Ha and a Fermi energy of %.6f{this.FermiLevel} Ha"

/// Density matrices of your own H and S.
[<RequireQualifiedAccess>]
module DensityMatrix =
    let private requireHermitian (subject: Subject) (matrix: SparseMatrix) : unit =
        SparseMatrix.requireSymmetry subject "Give a real symmetric or Hermitian one." matrix
        if not matrix.IsHermitian then
            Input.reject
                subject
                "The matrix is complex symmetric, not Hermitian."
                "Give a real symmetric or Hermitian one."

    /// The problem for a Hamiltonian in an orthonormal basis; `temperature` is k_B T and may be zero.
    let problem (electrons: float) (temperature: float<hartree>) (hamiltonian: SparseMatrix) : DensityProblem =
        requireHermitian (Subject "matrix") hamiltonian
        {
            Operator = hamiltonian
            Metric = None
            Count = electrons
            Heat = float temperature
            Workers = None
            Stop = CancellationToken.None
            Observer = fun _ _ -> ()
        }

    /// The overlap of a basis that is not orthonormal. Its pattern may differ from H's.
    let withOverlap (overlap: SparseMatrix) (problem: DensityProblem) : DensityProblem =
        requireHermitian (Subject "overlap") overlap
        SparseMatrix.requireOneBasis problem.Operator overlap
        { problem with Metric = Some overlap }

    /// The number of threads.
    let withThreads (count: int) (problem: DensityProblem) : DensityProblem =
        { problem with Workers = Some(Engines.checkThreads count) }

    /// Lets a token end the work with an OperationCanceledException.
    let withCancellation (token: CancellationToken) (problem: DensityProblem) : DensityProblem =
        { problem with Stop = token }

    /// Calls a function with each trial μ and the electrons that it holds.
    let withObserver (observe: float<hartree> -> float -> unit) (problem: DensityProblem) : DensityProblem =
        { problem with Observer = fun level -> observe (level * 1.0<hartree>) }

    [<Literal>]
    let private LargestWhole = 4000

    /// Solves the problem with `Pexsi.solver`, `Diagonalization.solver` or any other solver.
    let rec solve (solver: DensitySolver) (problem: DensityProblem) : DensityResult =
        let h, s =
            SparseMatrix.align
                problem.Operator
                (problem.Metric |> Option.defaultWith (fun () -> SparseMatrix.identityOn problem.Operator.Pattern))
        let request =
            {
                Pencils = [| { H = h; S = s; Capacity = 2.0 } |]
                Electrons = problem.Count
                Temperature = problem.Heat
                Slack = 0.0
                Stage = None
                Transfer = fun _ -> id
                Centres = None
                Engines = Engines.create problem.Workers
                Cancellation = problem.Stop
                Report = problem.Observer
            }
        let answer, seconds = Timing.measure (fun () -> solver.Solve request)
        let whole () =
            let n = h.Order
            if n > LargestWhole then
                Input.reject
                    (Subject "matrix")
                    $"The density matrices are known only on the pattern of H and S, and at order {n} the rest is too costly."
                    "Put the entries that you need into H as explicit zeros."
            let zeros =
                SparseMatrix.symmetric
                    n
                    (seq {
                        for i in 0 .. n - 1 do
                            for j in 0..i -> i, j, 0.0
                    })
            solve Diagonalization.solver { problem with Operator = fst (SparseMatrix.align h zeros) }
        { Request = request; Answer = answer; WallSeconds = seconds; InFull = lazy (whole ()) }
