/// Sums Γ ≈ Σ (Γ Y) Yᵀ on the pattern over all probes, at the level that holds the electrons.
module internal Ks.Solvers.Sweep

open System
open Ks
open Ks.Numerics

/// What a probe adds to the electrons, the band energy and their derivatives by the level.
[<NoComparison; NoEquality>]
type private Tally = { Of: int; Traces: float[] }

let private total (tallies: Tally[]) (part: int) : float = tallies |> Array.sumBy (fun tally -> tally.Traces[part])

/// The five matrices of an application at one level. With `subtracts`, the random probes see only what the local ones left out,
/// eq. (35).
let private sweep
    (request: DensityRequest)
    (pencil: SitePencil)
    (apply: Engine -> Region -> float[] -> float[][])
    (exact: Survey[], sampled: Survey[])
    : float[][] * Tally[] =
    let layout, lanes = pencil.Layout, SiteMatrix.Lanes
    let sums, columns = Array.init 5 (fun _ -> SiteMatrix.zeros layout), Array.create pencil.Count None
    let subtracts = exact.Length > 0 && sampled.Length > 0
    if subtracts then
        let rows =
            exact
            |> Array.sumBy (fun own -> float own.Probes.Length * float (Array.sumBy (Array.get layout.Sizes) own.Sites))
        Memory.require
            Keys.Solver.kind
            "Use smaller regions, or the solver multicolour."
            (2.0 * 40.0 * float lanes * rows)
            0.0
    let subtractLocal (engine: Engine) (whole: Region) (y: float[]) (found: float[][]) =
        for site in whole.Inside do
            for near: int[], own: float[][] in Option.toList columns[site] do
                let size, height = layout.Sizes[site], own[0].Length / lanes
                let signs = Block.columns whole.Tops[site] size (Block.over false lanes whole.Height y)
                for column, target in Array.zip own found do
                    let product =
                        Dense.product
                            { engine with Threads = 1 }
                            (Form.Plain, signs)
                            (Form.Plain, Block.rows 0 size (Block.over false lanes height column))
                    let mutable at = 0
                    for other in near do
                        let count = lanes * layout.Sizes[other]
                        Vectors.combine
                            -1.0
                            (Span(product.Data, at, count))
                            1.0
                            (Span(target, lanes * whole.Tops[other], count))
                        at <- at + count
    let prepare (engine: Engine) (region: Region) =
        let own = apply engine region
        fun (probe: Probe) ->
            let y = probe.Fill region
            let found = own y
            if subtracts && probe.Sample < 0 then
                columns[probe.Support[0]] <- Some(region.Inside, found)
            elif subtracts then
                subtractLocal engine region y found
            Array.iter2
                (fun product -> SiteMatrix.addOuter layout region probe.Support probe.Share (y, product))
                found
                sums
            let sy, hy = SitePencil.timesS pencil region y, SitePencil.timesH pencil region y
            let trace (part: int) (other: float[]) =
                probe.Share * pencil.SiteShares[region.Inside[0]] * Vectors.inner found[part] other
            { Of = probe.Sample; Traces = [| trace 0 sy; trace 0 hy; trace 3 sy; trace 3 hy |] }
    let first = Probes.run request pencil exact prepare
    sums, Array.append first (Probes.run request pencil sampled prepare)

/// The standard error of the band energy over the samples. Where the level follows the electrons, it takes their noise with it.
let private standardError (isHeld: bool) (step: float) (tallies: Tally[]) : float option =
    let perElectron = if isHeld || not (total tallies 2 > 1e-9) then 0.0 else total tallies 3 / total tallies 2
    let energy (own: Tally[]) =
        total own 1 + step * total own 3 - perElectron * (total own 0 + step * total own 2)
    let samples =
        tallies
        |> Array.filter (fun tally -> tally.Of >= 0)
        |> Array.groupBy _.Of
        |> Array.map (snd >> energy)
    if samples.Length < 2 then
        None
    else
        Some(sqrt (float samples.Length * MathNet.Numerics.Statistics.ArrayStatistics.Variance samples))

/// Γ and Γᴱ as the derivatives of the estimated grand potential by H and S, so that forces are those of the estimate.
let private differentiate
    (request: DensityRequest)
    (pencil: SitePencil)
    (application: Application)
    (level: float)
    (surveys: Survey[])
    : float[] * float[] =
    let density, energy, terms =
        SiteMatrix.zeros pencil.Layout, SiteMatrix.zeros pencil.Layout, application.Derivatives level
    Probes.run request pencil surveys (fun _ region probe ->
        terms region (probe.Fill region) (fun x y z ->
            SiteMatrix.addOuter pencil.Layout region region.Inside probe.Share (x, y) density
            SiteMatrix.addOuter pencil.Layout region region.Inside probe.Share (x, z) energy))
    |> ignore
    density, energy

/// The level, the three matrices on the pattern and the standard error.
let estimate
    (options: LinearScalingOptions, accuracy: float)
    (request: DensityRequest, pencil: SitePencil)
    (application: Application)
    (exact: Survey[], sampled: Survey[])
    : float * (float[] * float[] * float[]) * float option =
    let evaluate (level: float) =
        let sums, tallies = sweep request pencil (application.At level) (exact, sampled)
        (sums, tallies), total tallies 0, total tallies 2
    let (sums, tallies), tried, step =
        match options.HeldLevel with
        | Some level ->
            let found, _, _ = evaluate level
            found, level, 0.0
        | None ->
            let start, bounds = application.Begin(if exact.Length > 0 then exact else sampled)
            let slack = 0.1 * accuracy * min request.Electrons (Array.min pencil.SiteShares)
            Level.find request (slack, application.Stretch) bounds evaluate start
    let density, energy =
        if options.Differentiates then
            differentiate request pencil application (tried + step) (Array.append exact sampled)
        else
            Vectors.sum step sums[3] 1.0 sums[0], Vectors.sum step sums[4] 1.0 sums[1]
    let grand = Vectors.sum -step (Vectors.sum (0.5 * step) sums[3] 1.0 sums[0]) 1.0 sums[2]
    tried + step,
    (pencil.Gather density, pencil.Gather energy, pencil.Gather grand),
    standardError options.HeldLevel.IsSome step tallies
