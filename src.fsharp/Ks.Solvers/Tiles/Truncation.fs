/// What the solvers on truncated products share: their accuracy, their threshold and their check of the electrons.
module internal Ks.Solvers.Truncation

open Ks

let accuracy (options: LinearScalingOptions) : float = defaultArg options.Aim 1e-6

let threshold (options: LinearScalingOptions) : float = defaultArg options.Truncation (0.01 * accuracy options)

/// The arithmetic for a request, and the count of its products. `spend` is told the tile products of each.
let algebra (request: DensityRequest) (cut: float) (spend: float -> unit) : Algebra * int ref =
    let count = ref 0
    let note (work: float) =
        request.Cancellation.ThrowIfCancellationRequested()
        count.Value <- count.Value + 1
        spend work
    {
        Workers = request.Engines.Threads
        Budget = request.Engines.Budget
        Cut = cut
        Spend = note
    },
    count

/// Passes an answer on unless it misses the electrons by more than the accuracy for each.
let checkElectrons (request: DensityRequest) (aim: float) (cut: float) (answer: DensityAnswer) : DensityAnswer =
    let held = DensityRequest.electrons request answer.Matrices
    request.Report answer.Level held
    let allowed = aim * max 1.0 request.Electrons
    if abs (held - request.Electrons) <= allowed then
        answer
    else
        Input.reject
            Keys.Solver.threshold
            $"Truncation at {cut:g2} leaves {held:g10} of {request.Electrons} electrons, and the accuracy allows an error of {allowed:g2}."
            $"Lower {Keys.Solver.threshold}, or ask for less with {Keys.Solver.accuracy}."
