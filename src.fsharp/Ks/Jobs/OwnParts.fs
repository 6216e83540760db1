namespace Ks.Jobs

open Ks

/// What a program gives a job besides keys. Each part takes the place of the key that would choose it.
[<NoComparison; NoEquality; RequireQualifiedAccess>]
type internal OwnParts =
    {
        Xc: Xc option
        Terms: EnergyTerm list
        Solver: DensitySolver option
        Pexsi: (PexsiOptions -> PexsiOptions) option
        Scf: ScfOptions -> ScfOptions
    }

module internal OwnParts =
    let none: OwnParts = { Xc = None; Terms = []; Solver = None; Pexsi = None; Scf = id }

    /// Whether a job chooses its density solver.
    let choosesSolver (own: OwnParts) (given: Given) : bool =
        own.Solver.IsSome || own.Pexsi.IsSome || given.Has Keys.Solver.table
