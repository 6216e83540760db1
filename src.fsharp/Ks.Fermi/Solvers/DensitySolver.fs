namespace Ks

open System.Threading
open Ks.Numerics

/// Hermitian H and S on one pattern, for one spin and k-point. A state holds up to `Capacity` electrons.
[<NoComparison; NoEquality>]
type internal Pencil = { H: SparseMatrix; S: SparseMatrix; Capacity: float }

/// The atoms that basis functions sit on: the first function of each and then the order, and the distance of any two.
[<NoComparison; NoEquality>]
type internal Centres = { Firsts: int[]; Distance: int -> int -> float }

/// What an approximate or a choosing solver has to say of its answer.
type internal SolverNotes =
    {
        /// Products of two sparse matrices.
        Products: int
        /// The width of the gap, where a solver needs one.
        GapWidth: float option
        /// The standard error of a randomized band energy.
        StandardError: float option
        /// The solver that was picked, and why.
        Picked: (string * string) option
        /// By pencil, the functions that the states are made of, if some were left out.
        Independent: int[][] option
        /// What needs a second look.
        Doubts: string list
    }

module internal SolverNotes =
    let none: SolverNotes =
        {
            Products = 0
            GapWidth = None
            StandardError = None
            Picked = None
            Independent = None
            Doubts = []
        }

/// Where a request stands in an SCF.
type internal ScfStage =
    {
        /// True if this step may be the last.
        MayBeLast: bool
        /// True if the basis is that of the last request, so that their Hamiltonians can be compared.
        KeepsBasis: bool
    }

/// Pencils that share their electrons.
[<NoComparison; NoEquality>]
type internal DensityRequest =
    {
        Pencils: Pencil[]
        Electrons: float
        Temperature: float
        /// The error in an occupation that the caller can bear, if that is more than the solver's own accuracy.
        Slack: float
        /// None outside an SCF.
        Stage: ScfStage option
        /// Takes vectors of a pencil from the basis of the last request to that of this one.
        Transfer: int -> Block<float> -> Block<float>
        /// Where the functions of every pencil sit, if the basis tells.
        Centres: Centres option
        Engines: Engines
        Cancellation: CancellationToken
        /// Is told each trial μ and the electrons that it holds.
        Report: float -> float -> unit
    }

/// Functions of a pencil on its pattern: Σ c φ(ε) cᴴ with φ = f, ε f and the grand potential, times the capacity.
[<NoComparison; NoEquality>]
type internal Matrices = { Density: Block<float>; EnergyDensity: Block<float>; FreeEnergy: Block<float> }

/// A map from sparse (H, S), an electron count and a temperature to density matrices.
[<NoComparison; ReferenceEquality>]
type DensitySolver =
    internal
        {
            Title: string
            Solve: DensityRequest -> DensityAnswer
        }

    /// Its name in a job, such as "pexsi".
    member this.Name: string = this.Title

    override this.ToString() : string = this.Title

and [<NoComparison; NoEquality>] internal DensityAnswer =
    {
        Matrices: Matrices[]
        Level: float
        /// The eigenvalues and their occupations by pencil, if the solver finds them.
        States: (float[] * float[])[] option
        /// Factorizations per pencil and value of μ, and the number of those values.
        PoleCount: int
        Trials: int
        /// The largest row-sum residual of any inverse.
        Residual: float
        Notes: SolverNotes
        /// The same solver, holding what the next, similar request can reuse.
        Successor: DensitySolver
    }

module internal Matrices =
    /// The values of the matrix whose trace with S is -TS, for matrices at a Fermi level.
    let entropy (level: float) (matrices: Matrices) : float[] =
        Vectors.sum
            level
            matrices.Density.Data
            1.0
            (Vectors.sum -1.0 matrices.EnergyDensity.Data 1.0 matrices.FreeEnergy.Data)

module internal DensityRequest =
    /// Σ Tr(X Y) over the pencils.
    let trace
        (request: DensityRequest)
        (matrices: Matrices[])
        (left: Matrices -> Block<float>)
        (right: Pencil -> SparseMatrix)
        : float =
        Array.fold2
            (fun sum pencil own -> sum + SparseMatrix.traceOfProduct pencil.H.Pattern (left own) (right pencil).Values)
            0.0
            request.Pencils
            matrices

    let electrons (request: DensityRequest) (matrices: Matrices[]) : float = trace request matrices _.Density _.S

    let bandEnergy (request: DensityRequest) (answer: DensityAnswer) : float =
        trace request answer.Matrices _.Density _.H

    /// -TS. As a difference of two expansions it is free of the errors that they share.
    let entropyTerm (request: DensityRequest) (answer: DensityAnswer) : float =
        let withOverlap (part: Matrices -> Block<float>) = trace request answer.Matrices part _.S
        if request.Temperature = 0.0 then
            0.0
        else
            withOverlap _.FreeEnergy - withOverlap _.EnergyDensity + answer.Level * withOverlap _.Density

    let capacity (request: DensityRequest) : float =
        request.Pencils |> Array.sumBy (fun pencil -> pencil.Capacity * float pencil.H.Order)

    let check (request: DensityRequest) : unit =
        if not (request.Electrons > 0.0 && request.Electrons < capacity request) then
            Input.reject
                (Subject "electrons")
                $"The electron count {request.Electrons} is impossible: the states hold {capacity request}."
                "Give a count above zero and below that."
        if not (request.Temperature >= 0.0 && System.Double.IsFinite request.Temperature) then
            Input.reject
                Keys.Occupation.temperature
                $"The temperature is {request.Temperature} Ha."
                "Give zero or a positive value."

    let rejectOverlap () : 'T =
        Input.reject
            (Subject "overlap")
            "The overlap matrix is not positive definite."
            "Check that H and S are not exchanged, and remove linear dependence from the basis."
