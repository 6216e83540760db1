namespace Ks

open System.Numerics
open Ks.Numerics

/// A pencil in the form that the factorization takes.
[<NoComparison; NoEquality>]
type internal Prepared =
    {
        Analysis: Analysis
        Hamiltonian: Block<float>
        Overlap: Block<float>
        /// log det S
        OverlapLogarithm: float
        Holds: float
    }

/// An energy range with the electrons that the states below each end can hold.
type internal Interval = { Low: float; High: float; Below: float; Upto: float }

/// A histogram of the eigenvalues from inertia counts, which is fine only near the Fermi level (Jia and Lin, J. Chem. Phys.
/// 147, 144107). A count is one factorization at a real shift, about a tenth of the cost of a pole.
module internal Spectrum =
    /// How closely a survey looks, in k_B T.
    type Detail =
        {
            /// The width of the intervals at the Fermi level.
            Resolution: float
            /// How far from there intervals are refined.
            Surroundings: float
            /// The edges of a wider gap are found only to a fifth of it.
            WideGap: float
            /// Whether the ends of the spectrum are found to a third of their distance.
            TrimsEnds: bool
        }

    let private factor (engine: Engine) (request: DensityRequest) (analysis: Analysis) (values: Block<float>) : Factor =
        Multifrontal.pivotsOf engine request.Cancellation Inversion.Lenient analysis.Structure values

    /// log det S, of an overlap that must be positive definite.
    let checkOverlap (request: DensityRequest) (analysis: Analysis) (overlap: Block<float>) : float =
        let factors = request.Engines.Run(fun engine -> factor engine request analysis overlap)
        if factors.Nullity > 0 || Multifrontal.negatives factors > 0 then
            DensityRequest.rejectOverlap ()
        (Multifrontal.logDeterminant factors).Real

    /// The electrons that the states below each level can hold.
    let counts (request: DensityRequest) (pencils: Prepared[]) (levels: float[]) : float[] =
        request.Engines.Spread(
            levels.Length * pencils.Length,
            fun engine task ->
                let pencil, level = pencils[task % pencils.Length], Complex(levels[task / pencils.Length], 0.0)
                let negatives =
                    Multifrontal.negatives (
                        factor
                            engine
                            request
                            pencil.Analysis
                            (SparseMatrix.shifted pencil.Hamiltonian level pencil.Overlap)
                    )
                pencil.Holds * float negatives
        )
        |> Array.chunkBySize pencils.Length
        |> Array.map Array.sum

    /// An interval that holds every eigenvalue. The diagonal's quotients lie inside the spectrum, so the search starts there.
    let private enclose (request: DensityRequest) (pencils: Prepared[]) : Interval =
        let quotients =
            request.Pencils
            |> Array.collect (fun pencil ->
                pencil.H.Diagonal.PointwiseDivide(pencil.S.Diagonal).ToArray() |> Array.map _.Real)
        let low, high, total = Array.min quotients, Array.max quotients, DensityRequest.capacity request
        let coupling (pencil: Pencil) =
            Panel.largest pencil.H.Values 0 0 pencil.H.Values.Rows
            / Panel.largest pencil.S.Values 0 0 pencil.S.Values.Rows
        let step =
            0.31
            * max (max (high - low) request.Temperature) (max 1e-100 (Array.max (Array.map coupling request.Pencils)))
        let outward (start: float) (direction: float) (wanted: float) =
            Seq.init 100 (fun n -> start + direction * step * pown 2.0 n)
            |> Seq.tryFind (fun level -> abs ((counts request pencils [| level |])[0] - wanted) < 1e-12 * total)
            |> Option.defaultWith DensityRequest.rejectOverlap
        { Low = outward low -1.0 0.0; High = outward high 1.0 total; Below = 0.0; Upto = total }

    /// The intervals of the highest occupied and the lowest empty state. They are one if a level is partly filled.
    let frontier (electrons: float) (intervals: Interval[]) : Interval * Interval =
        let first (holding: float) =
            intervals
            |> Array.tryFind (fun interval -> interval.Upto > holding)
            |> Option.defaultValue (Array.last intervals)
        first (electrons * (1.0 - 1e-12)), first (electrons * (1.0 + 1e-12))

    /// Cuts intervals at the given levels and drops those without states.
    let private cut
        (request: DensityRequest)
        (pencils: Prepared[])
        (levels: float[])
        (intervals: Interval[])
        : Interval[] =
        let split (current: Interval[]) (level: float, count: float) =
            current
            |> Array.collect (fun interval ->
                let held = System.Math.Clamp(count, interval.Below, interval.Upto)
                if level <= interval.Low || level >= interval.High then
                    [| interval |]
                else
                    [| { interval with High = level; Upto = held }; { interval with Low = level; Below = held } |])
        Array.zip levels (counts request pencils levels)
        |> Array.fold split intervals
        |> Array.filter (fun interval -> interval.Upto > interval.Below + 1e-13 * interval.Upto)

    /// The intervals that hold states, ascending. `previous` is the Fermi level of a similar problem, and `bounds` held its spectrum.
    let survey
        (detail: Detail)
        (request: DensityRequest)
        (pencils: Prepared[])
        (previous: float option, bounds: (float * float) option)
        : Interval[] =
        let total, temperature = DensityRequest.capacity request, request.Temperature
        let whole =
            bounds
            |> Option.filter (fun (low, high) ->
                let held = counts request pencils [| low; high |]
                held[0] = 0.0 && abs (held[1] - total) < 1e-12 * total)
            |> Option.map (fun (low, high) -> { Low = low; High = high; Below = 0.0; Upto = total })
            |> Option.defaultWith (fun () -> enclose request pencils)
        let finest = max (detail.Resolution * temperature) (1e-11 * max (abs whole.Low) (abs whole.High))
        // Off centre, since symmetric spectra have states in the middle. The level has most likely moved only a little.
        let inside (interval: Interval) =
            let middle = interval.Low + 0.4937 * (interval.High - interval.Low)
            match previous with
            | Some level when level < interval.Low - finest -> min middle (level + 4.0 * (interval.Low - level))
            | Some level when level > interval.High + finest -> max middle (level + 4.0 * (interval.High - level))
            | _ -> middle
        let rec refine (intervals: Interval[]) =
            let top, bottom = frontier request.Electrons intervals
            let gap = bottom.Low - top.High
            let isCoarse (interval: Interval) =
                let distance = max 0.0 (max (top.Low - interval.High) (interval.Low - bottom.High))
                let matters =
                    interval = top
                    || interval = bottom
                    || (distance < detail.Surroundings * temperature && gap < detail.WideGap * temperature)
                matters
                && interval.High - interval.Low >
                    max (finest + 0.5 * distance) (if gap > detail.WideGap * temperature then 0.2 * gap else 0.0)
            let isLoose (outer: Interval) =
                outer.High - outer.Low > 20.0 * finest + 0.3 * max (outer.High - top.High) (bottom.Low - outer.Low)
            let levels =
                match Array.filter isCoarse intervals with
                | [||] when detail.TrimsEnds ->
                    [| intervals[0]; Array.last intervals |]
                    |> Array.filter isLoose
                    |> Array.map (fun outer -> 0.5 * (outer.Low + outer.High))
                | coarse -> Array.map inside coarse
            if levels.Length = 0 then intervals else refine (cut request pencils levels intervals)
        let nearby =
            [|
                for level in Option.toList previous do
                    for side in [ -1.0; 1.0 ] -> level + side * 4.1 * max temperature finest
            |]
        refine (cut request pencils nearby [| whole |])

    /// The temperature to work at. In a gap of this half width, every lower one gives the same matrices to the accuracy.
    let workingTemperature (request: DensityRequest) (accuracy: float) (halfGap: float) : float =
        let temperature = max request.Temperature (halfGap / log (100.0 * DensityRequest.capacity request / accuracy))
        if temperature <= 0.0 then
            Input.rejectFor
                Obstacle.TooCold
                Keys.Occupation.temperature
                "At zero temperature PEXSI needs a gap, and the highest occupied level is only partly filled."
                "Set a temperature."
        temperature

    /// The level at which the histogram holds this many electrons.
    let levelFor (temperature: float) (intervals: Interval[]) (electrons: float) : float =
        let spread (interval: Interval) =
            Array.init 4 (fun i ->
                struct (interval.Low + (float i + 0.5) / 4.0 * (interval.High - interval.Low),
                        (interval.Upto - interval.Below) / 4.0))
        let held = System.Math.Clamp(electrons, 0.0, (Array.last intervals).Upto)
        Occupations.fermiLevel
            (Smearing.create SmearingKind.FermiDirac temperature)
            held
            (Array.collect spread intervals)
