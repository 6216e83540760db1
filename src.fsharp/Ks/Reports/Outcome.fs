namespace Ks.Reports

open Ks

/// A job that is checked and discretized.
[<NoComparison; NoEquality>]
type internal Plan =
    {
        Basis: Discretization
        Options: ScfOptions
        WantsStress: bool
        /// The atoms whose Pulay force is wanted, counted from 0.
        PulayAtoms: int list
        Settings: Setting list
        ReadSeconds: float
        /// Where a key was set, for errors that only the run finds.
        Locate: string -> Place
    }

/// A job that has run.
[<NoComparison; NoEquality>]
type internal Outcome = { Plan: Plan; Result: ScfResult; Pulay: (int * Vec3) list; Seconds: (string * float) list }

module internal Product =
    let version: string = typeof<Plan>.Assembly.GetName().Version.ToString 3
