namespace Ks.Reports

open System.Threading
open Ks

/// What a task adds to the result of the ground state.
[<NoComparison; NoEquality>]
type internal Section =
    {
        /// Keys of the JSON result, and lines of the summary.
        Keys: (string * Value) list
        Lines: string list
        Figures: Figure list
        Cautions: string list
        IsConverged: bool
        /// The results as the library gives them.
        Typed: obj list
    }

/// What a task runs with.
[<NoComparison; NoEquality>]
type internal Means =
    {
        Loop: ScfOptions
        Token: CancellationToken
        Say: string -> unit
        Journal: Journal
        /// Says that no safe point follows, so that a request to stop should cancel the token.
        Interruptible: unit -> unit
    }

/// Where a job keeps its state, what it starts from, and when it is to stop.
[<NoComparison; NoEquality>]
type internal Keeping =
    {
        SaveTo: string option
        ResumeFrom: string option
        Seconds: float option
        Stop: CancellationToken
    }

/// A job that is checked and discretized.
[<NoComparison; NoEquality>]
type internal Plan =
    {
        Basis: Discretization
        /// What the input files say and Ks does not follow.
        Notes: string list
        Options: ScfOptions
        WantsStress: bool
        /// The atoms whose Pulay force is wanted, counted from 0.
        PulayAtoms: int list
        TaskName: string
        /// What follows the ground state. It may put another in its place.
        Task: Means -> ScfResult -> ScfResult * Section
        Settings: Setting list
        ReadSeconds: float
        Keeping: Keeping
        /// The checkpoint to start from, read and checked.
        Saved: Shelf
        /// Where a key was set, for errors that only the run finds.
        Locate: string -> Place
    }

/// A job that has run.
[<NoComparison; NoEquality>]
type internal Outcome =
    {
        Plan: Plan
        Result: ScfResult
        Section: Section
        Pulay: (int * Vec3) list
        Seconds: (string * float) list
    }

    member this.Converged: bool = this.Result.Converged && this.Section.IsConverged
    member this.Warnings: string list = this.Plan.Notes @ this.Result.Warnings @ this.Section.Cautions

module internal Keeping =
    let none: Keeping = { SaveTo = None; ResumeFrom = None; Seconds = None; Stop = CancellationToken.None }

module internal Plan =
    /// What needs a second look before the run.
    let warnings (plan: Plan) : string list = plan.Notes @ plan.Basis.Problem.Warnings.Value

    /// The plan on the mesh that its SCF has come to.
    let reached (basis: Discretization) (plan: Plan) : Plan =
        let isMesh (setting: Setting) = setting.Key = "basis.kpoints"
        match List.tryFind isMesh basis.Choices, List.tryFind isMesh plan.Settings with
        | Some used, Some first when used.Value <> first.Value ->
            { plan with
                Basis = { plan.Basis with Facts = basis.Facts }
                Settings = plan.Settings |> List.map (fun setting -> if isMesh setting then used else setting)
            }
        | _ -> plan

module internal Section =
    let empty: Section = { Keys = []; Lines = []; Figures = []; Cautions = []; IsConverged = true; Typed = [] }

module internal Product =
    let version: string = typeof<Plan>.Assembly.GetName().Version.ToString 3

    /// The kernels and the optional libraries that this process finds.
    let environment () : string =
        let engines = Engines.create None
        let optional (found: string option) (purpose: string) = defaultArg found $"not found; it would {purpose}"
        String.concat
            "\n"
            [
                $"Ks       {version}"
                $"Runtime  {System.Runtime.InteropServices.RuntimeInformation.FrameworkDescription} on {System.Runtime.InteropServices.RuntimeInformation.RuntimeIdentifier}"
                $"Threads  {engines.Threads}"
                $"Vectors  {8 * System.Numerics.Vector<byte>.Count} bits"
                $"Kernels  {engines.Kernels.Name}"
                "METIS    "
                + optional
                    (Numerics.Dissection.metis.Value |> Option.map (fun _ -> "found"))
                    "order sparse matrices a little better"
                "libxc    " + optional (Option.map fst Libxc.library.Value) "add functionals"
                "MPI      " + optional (Option.map fst (Numerics.Mpi.library ())) "spread a run over processes"
            ]
