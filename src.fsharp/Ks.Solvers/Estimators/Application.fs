namespace Ks.Solvers

open System
open System.Numerics
open Ks
open Ks.Numerics

/// A way to apply functions of a pencil, cut to a region, to panels (Moussa and Baczewski, §II B and D).
[<NoComparison; NoEquality>]
type internal Application =
    {
        /// At a level: the products with Γ, Γᴱ and Γᶠ, and with the derivatives of the first two by the level.
        At: float -> Engine -> Region -> float[] -> float[][]
        /// At a level: tells X, Y and Z, term by term, where the derivatives of Tr Yᵀ S Γᶠ Y by H and S are Σ X Yᵀ and -Σ X Zᵀ.
        Derivatives: float -> Region -> float[] -> (float[] -> float[] -> float[] -> unit) -> unit
        /// A first level for these probes, and bounds of the spectrum.
        Begin: Survey[] -> float * (float * float)
        /// How far the derivatives by the level carry.
        Stretch: float
    }

module internal Application =
    /// The five functions of `At`.
    let private functions (temperature: float) (level: float) (energy: float) : float[] =
        let f = Level.occupation temperature level energy
        let slope = f * (1.0 - f) / temperature
        [|
            f
            energy * f
            (energy - level) * f - temperature * Level.entropy temperature level energy
            slope
            energy * slope
        |]

    let addTo (sum: float[]) (factor: float) (x: float[]) : unit = Vectors.combine factor (Span x) 1.0 (Span sum)

    /// A linear step of x temperatures leaves x²/20 in an occupation.
    let stretchFor (accuracy: float) : float = sqrt (10.0 * accuracy)

    /// By the eigenvectors of each region, whose weights give the level at once.
    let dense
        (request: DensityRequest)
        (pencil: SitePencil)
        (eigenpairs: RegionSpectra)
        (accuracy: float)
        : Application =
        let temperature =
            max request.Temperature (1e-7 * Descent.largest pencil.HValues / Descent.largest pencil.SValues + 1e-30)
        let turn = RegionSpectra.turn
        let at (level: float) (engine: Engine) (region: Region) =
            let energies, vectors = eigenpairs engine region
            let values = Array.map (functions temperature level) energies
            fun (y: float[]) ->
                let amplitudes = turn engine (Form.Plain, vectors) y
                Array.init 5 (fun k ->
                    amplitudes
                    |> Array.mapi (fun i a -> a * values[i / SiteMatrix.Lanes].[k])
                    |> turn engine (Form.Transposed, vectors))
        let states (survey: Survey) (engine: Engine) =
            let region = SitePencil.region pencil survey.Sites
            let (energies, vectors), weights = eigenpairs engine region, Array.zeroCreate<float> region.Height
            for probe in survey.Probes do
                request.Cancellation.ThrowIfCancellationRequested()
                let y, share = probe.Fill region, probe.Share * pencil.SiteShares[survey.Sites[0]]
                let plain, dual =
                    turn engine (Form.Plain, vectors) y,
                    turn engine (Form.Plain, vectors) (SitePencil.timesS pencil region y)
                for i in 0 .. plain.Length - 1 do
                    weights[i / SiteMatrix.Lanes] <- weights[i / SiteMatrix.Lanes] + share * plain[i] * dual[i]
            Array.map2 (fun energy weight -> struct (energy, weight)) energies weights
        let start (surveys: Survey[]) =
            let all = Array.concat (request.Engines.Map(surveys.Length, fun engine i -> states surveys[i] engine))
            let energies = all |> Array.map (fun (struct (energy, _)) -> energy)
            Level.ofStates temperature (0.01 * accuracy * Array.min pencil.SiteShares) request.Electrons all,
            (Array.min energies - 45.0 * temperature, Array.max energies + 45.0 * temperature)
        {
            At = at
            Derivatives =
                fun _ _ _ _ ->
                    Input.reject
                        Keys.Solver.derivatives
                        "Dense regions give no derivatives of the free energy."
                        "Use the polynomial or the rational approximation."
            Begin = start
            Stretch = stretchFor accuracy * temperature
        }

    /// A pencil with what iterative solves need.
    [<NoComparison; NoEquality>]
    type Iterative =
        {
            Blocked: SitePencil
            Ease: Region -> float[] -> float[]
            Middle: float
            HalfWidth: float
            /// An estimate of the condition number of the preconditioned overlap.
            Condition: float
        }

    [<Literal>]
    let private MostIterations = 100000

    /// Conjugate gradients that may not fail in silence.
    let solveWith (reduction: float) (apply: float[] -> float[]) (ease: float[] -> float[]) (y: float[]) : float[] =
        let count = ref 0
        let counted (x: float[]) =
            count.Value <- count.Value + 1
            apply x
        let x = ConjugateGradient.solve (max 1e-15 reduction) MostIterations counted ease y
        if count.Value >= MostIterations then
            Input.reject
                Keys.Solver.approximation
                "An iterative solve does not converge."
                "Raise the temperature, or use the solver pexsi."
        x

    let private solveS (own: Iterative) (region: Region) (error: float) (y: float[]) : float[] =
        solveWith (error / sqrt own.Condition) (SitePencil.timesS own.Blocked region) (own.Ease region) y

    /// The spectrum of any region lies within that of the whole, which Lanczos's method bounds.
    let iterative (engines: Engines) (isPreconditioned: bool) (pencil: SitePencil) : Iterative =
        let whole = SitePencil.region pencil (Array.init pencil.Count id)
        let ease =
            if isPreconditioned then
                SitePencil.approximateInverse engines pencil
            else
                fun _ -> Array.copy
        let s, start =
            SitePencil.timesS pencil whole,
            Lanczos.start (SiteMatrix.Lanes * whole.Height) (SiteMatrix.Lanes * whole.Height)
        let least, most = Lanczos.extremes 20 (Lanczos.coefficients (ease whole >> s) (ease whole) start)
        if not (least > 0.0) then
            DensityRequest.rejectOverlap ()
        let own = { Blocked = pencil; Ease = ease; Middle = 0.0; HalfWidth = 1.0; Condition = most / least }
        let low, high =
            Lanczos.enclose (Lanczos.coefficients (SitePencil.timesH pencil whole >> solveS own whole 1e-3) s start)
        if not (high > low) then
            DensityRequest.rejectOverlap ()
        { own with Middle = 0.5 * (low + high); HalfWidth = 0.5 * (high - low) }

    /// (S⁻¹H - middle)/half · x
    let private mapped (own: Iterative) (region: Region) (error: float) (x: float[]) : float[] =
        let image =
            solveS own region (error / (1.0 + abs own.Middle / own.HalfWidth)) (SitePencil.timesH own.Blocked region x)
        Vectors.combine (-own.Middle / own.HalfWidth) (Span x) (1.0 / own.HalfWidth) (Span image)
        image

    /// T_k of the mapped pencil on a panel, for as many k as there are errors allowed.
    let private recurrence (own: Iterative) (region: Region) (errors: float[]) (first: float[]) : float[] seq =
        let next (before: float[], now: float[]) (k: int) =
            let image = mapped own region errors[k] now
            now, (if k = 1 then image else Vectors.sum -1.0 before 2.0 image)
        Seq.scan next (first, first) (seq { 1 .. errors.Length - 1 }) |> Seq.map snd

    let termsAt (accuracy: float) (temperature: float) (halfWidth: float) : float =
        ChebyshevSeries.termsFor accuracy (Math.PI * temperature / halfWidth)

    /// A level from the traces of a few random panels, at a temperature that keeps the series short.
    let roughStart (request: DensityRequest) (own: Iterative) (_: Survey[]) : float * (float * float) =
        let pencil, temperature = own.Blocked, max request.Temperature (0.01 * own.HalfWidth)
        let errors = Array.create (int (termsAt 1e-3 temperature own.HalfWidth)) 1e-3
        let moments (_: Engine) (region: Region) (probe: Probe) =
            let y, share = probe.Fill region, probe.Share * pencil.SiteShares[region.Inside[0]]
            [| for v in recurrence own region errors y -> share * Vectors.inner y v |]
        Probes.run request pencil (Probes.random pencil 0 4) moments
        |> Array.reduce (Array.map2 (+))
        |> ChebyshevSeries.quadrature
        |> Array.map (fun (struct (x, weight)) -> struct (own.Middle + own.HalfWidth * x, weight))
        |> Level.ofStates temperature (1e-4 * request.Electrons) request.Electrons,
        (own.Middle - own.HalfWidth, own.Middle + own.HalfWidth)

    /// By Chebyshev series, eqs. (13) and (40). A solve with S is only as close as the rest of the series needs it.
    let polynomial (request: DensityRequest) (own: Iterative) (accuracy: float) : Application =
        let temperature, terms = request.Temperature, termsAt accuracy request.Temperature own.HalfWidth
        if terms > 2e4 then
            Input.reject
                Keys.Occupation.temperature
                $"At this temperature the series would need {terms:g2} terms."
                "Raise it, or use the solver pexsi."
        let seriesAt (level: float) =
            Array.init 5 (fun k ->
                ChebyshevSeries.coefficients (int terms) (fun x ->
                    (functions temperature level (own.Middle + own.HalfWidth * x))[k]))
        let at (level: float) =
            let series = seriesAt level
            let rest = Array.scanBack (fun (c: float) (sum: float) -> sum + abs c) series[0] 0.0
            let errors = Array.init (int terms) (fun k -> min (1.0 / terms) (0.5 * accuracy / rest[k]))
            fun (_: Engine) (region: Region) (y: float[]) ->
                let sums = series |> Array.map (fun _ -> SiteMatrix.panel region)
                for k, v in Seq.indexed (recurrence own region errors (solveS own region (0.1 * accuracy) y)) do
                    sums |> Array.iteri (fun part sum -> addTo sum series[part].[k] v)
                sums
        let derivatives (level: float) =
            let grand, error = (seriesAt level)[2], 0.1 * accuracy
            fun (region: Region) (y: float[]) (tell: float[] -> float[] -> float[] -> unit) ->
                let v, source =
                    Array.ofSeq (recurrence own region (Array.create grand.Length error) y), solveS own region error y
                let back (k: int) (next: float[], last: float[]) =
                    let now = Vectors.sum 2.0 (mapped own region error next) 1.0 (Vectors.sum grand[k] source -1.0 last)
                    let image = if k = 1 then v[1] else Vectors.sum 0.5 v[k] 0.5 v[k - 2]
                    tell
                        (Descent.times ((if k = 1 then 1.0 else 2.0) / own.HalfWidth) now)
                        v[k - 1]
                        (Vectors.sum own.HalfWidth image own.Middle v[k - 1])
                    now, next
                List.foldBack back [ 1 .. grand.Length - 1 ] (SiteMatrix.panel region, SiteMatrix.panel region)
                |> ignore
        {
            At = at
            Derivatives = derivatives
            Begin = roughStart request own
            Stretch = stretchFor accuracy * temperature
        }
