/// Localization self-energies, by which the columns of a sparse Green's function correct each other (Moussa and Baczewski,
/// arXiv:1812.05264, eqs. 50 to 55). A matrix here holds each site's columns as its rows, real part and then imaginary part.
module internal Ks.Solvers.SelfEnergy

open System.Numerics
open Ks
open Ks.Numerics

[<Literal>]
let private Depth = 8

[<Literal>]
let private MostSteps = 100

/// Calls `move` with the place of each of a site's numbers in a matrix, and in a panel on its region.
let inline private eachNumber (mask: SitePattern) (site: int) ([<InlineIfLambda>] move: int -> int -> unit) : unit =
    let stored, height = mask.Bases[mask.Sizes.Length], Array.last mask.Lefts[site]
    for lane in 0 .. mask.Sizes[site] - 1 do
        let start = SiteMatrix.place mask site lane 0
        for row in 0 .. height - 1 do
            move (start + 3 * row) (SiteMatrix.Lanes * row + lane)
            move (stored + start + 3 * row) (SiteMatrix.Lanes * (height + row) + lane)

let private store (mask: SitePattern) (site: int) (matrix: float[]) (panel: float[]) : unit =
    eachNumber mask site (fun inMatrix inPanel -> matrix[inMatrix] <- panel[inPanel])

let private columnsOf (mask: SitePattern) (site: int) (matrix: float[]) : float[] =
    let panel = Array.zeroCreate (2 * SiteMatrix.Lanes * Array.last mask.Lefts[site])
    eachNumber mask site (fun inMatrix inPanel -> panel[inPanel] <- matrix[inMatrix])
    panel

/// The first-order term of eq. (51) within the regions. As G̃ᵀ (1 - A G̃) it leaves G̃ symmetric, with an error of second order.
let private correction
    (request: DensityRequest, pencil: SitePencil, surveys: Survey[])
    (mask: SitePattern)
    (z: Complex)
    (green: float[])
    : float[] =
    let result, (re, im) = Array.zeroCreate green.Length, ComplexPanel.halves green
    Probes.run request pencil surveys (fun _ region ->
        let wide = SitePencil.withShell pencil region
        fun probe ->
            let site = probe.Support[0]
            let residual =
                ComplexPanel.shifted pencil wide z (ComplexPanel.resize wide (columnsOf mask site green))
                |> Vectors.sum 1.0 (ComplexPanel.ofReal (probe.Fill wide)) -1.0
            let by (part: float[]) = ComplexPanel.map (SiteMatrix.multiplyFront mask part (region, wide)) residual
            store mask site result (Vectors.sum 1.0 (by re) 1.0 (ComplexPanel.times Complex.ImaginaryOne (by im))))
    |> ignore
    result

/// Solves eq. (54b) by Anderson's method.
let private optimize (engines: Engines) (correct: float[] -> float[]) (error: float) (first: float[]) : float[] =
    let scale = Descent.largest first
    let rec improve (steps: int) (past: History option) (green: float[]) =
        let step = correct green
        if Descent.largest step <= max 1e-12 error * scale then
            Vectors.sum 1.0 green 1.0 step
        elif steps = MostSteps || not (Descent.largest step < 1e3 * scale) then
            Input.rejectFor
                Obstacle.NoDecay
                Keys.Solver.selfEnergy
                "The optimized self-energy does not converge, as a Green's function has not decayed within the regions."
                "Widen them, raise the temperature, or take the perturbative one."
        else
            let history = Anderson.record Depth past green step
            let best, rest = engines.Run(fun engine -> Anderson.extrapolate engine Vectors.inner history)
            improve (steps + 1) (Some history) (Vectors.sum 1.0 best 1.0 rest)
    improve 1 None first

/// Finds every site's columns by `first`, corrects them, and applies the sparse matrices that they make up.
let corrected
    (kind: Correction)
    (request: DensityRequest, pencil: SitePencil, surveys: Survey[])
    (first: RegionResolvent)
    : RegionResolvent =
    let regions = Array.create pencil.Count [||]
    for survey in surveys do
        for probe in survey.Probes do
            regions[probe.Support[0]] <- survey.Sites
    let mask = SiteMatrix.pattern pencil.Layout.Sizes regions
    fun poles ->
        let numbers, spare = 2.0 * float (Array.last mask.Bases), (if kind.IsOptimized then 2 * Depth + 8 else 4)
        Memory.require
            Keys.Solver.kind
            "Use smaller regions, or no self-energy."
            (8.0 * numbers * float (poles.Length + spare))
            numbers
        let greens, columns = poles |> Array.map (fun _ -> Array.zeroCreate (int numbers)), first poles
        Probes.run request pencil surveys (fun engine region ->
            let within = columns engine region
            fun probe -> Array.iter2 (store mask probe.Support[0]) greens (within (probe.Fill region)))
        |> ignore
        let parts =
            poles
            |> Array.mapi (fun k (z, error) ->
                let correct, green = correction (request, pencil, surveys) mask z, greens[k]
                greens[k] <- [||]
                match kind with
                | Correction.Perturbative -> Vectors.sum 1.0 green 1.0 (correct green)
                | Correction.Optimized -> optimize request.Engines correct error green
                |> ComplexPanel.halves)
        fun _ region y ->
            let times (part: float[]) = SiteMatrix.multiply mask part region y
            parts |> Array.map (fun (re, im) -> Array.append (times re) (times im))
