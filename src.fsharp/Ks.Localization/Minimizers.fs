/// Joins a measure of localization to an optimizer.
module internal Ks.Localization.Minimizers

open System.Numerics
open Ks
open Ks.Numerics

/// The point -k of each, if some matrices of real functions show that the gauge makes the Wannier functions real.
let opposites (mesh: KMesh) (matrices: Block<float>[]) : int[] option =
    let mirrors (a: Block<float>) (b: Block<float>) =
        Seq.init (a.Rows * a.Columns) (fun at -> at % a.Rows, at / a.Rows)
        |> Seq.forall (fun (i, j) -> (Block.get a i j - Complex.Conjugate(Block.get b i j)).Magnitude < 5e-3)
    KMesh.opposites mesh
    |> Option.filter (Array.forall2 (fun own other -> mirrors own matrices[other]) matrices)

/// `offset` is what the spread of an isolated molecule adds to Σ (1 - |z|²).
let run
    (engines: Engines)
    (options: WannierOptions)
    (mesh: KMesh, real: int[] option)
    (links: Link[], offset: float)
    (shares: AtomicCharges -> Shares)
    (given: Block<float>[])
    : Minimum =
    let scramble (seed: int) (engine: Engine) =
        let random, n = System.Random seed, given[0].Columns
        let turn, _ = Unitary.polar engine (Block.init true n n (fun _ _ -> Complex(random.NextDouble() - 0.5, 0.0)))
        given |> Array.map (fun own -> Columns.combine engine own turn)
    let start = options.Scramble |> Option.fold (fun _ seed -> engines.Run(scramble seed)) given
    let effort = WannierOptions.effort engines options "Localization"
    let ofPenalty (penalty: Penalty) = Spread.ofPenalty engines mesh penalty links, Some(lazy (penalty, links))
    let assess, pairwise =
        match options.Localizing.Measure with
        | LocalizerKind.Scdm
        | LocalizerKind.MarzariVanderbilt -> Spread.marzariVanderbilt engines mesh links, None
        | LocalizerKind.Berghold -> ofPenalty Spread.berghold
        | LocalizerKind.Resta -> ofPenalty Spread.resta
        | LocalizerKind.Silvestrelli -> ofPenalty Spread.silvestrelli
        | LocalizerKind.PipekMezey(charges, power) ->
            let own, half = shares charges, 0.5 * float power
            let penalty: Penalty = fun x -> -(x ** half), -half * x ** (half - 1.0)
            PipekMezey.assess engines mesh power own,
            Some(lazy (penalty, engines.Run(fun engine -> PipekMezey.operators engine own)))
    let shift = if options.Localizing.Measure.IsPipekMezey then 0.0 else offset
    let criterion =
        {
            Assess = (assess >> fun found -> { found with Value = found.Value + shift })
            Opposites = real
        }
    match WannierOptions.optimizer options, pairwise with
    | _ when options.Localizing.Measure.IsScdm || options.StepLimit = 0 ->
        { Gauge.minimize { effort with MaxSteps = 0; ChecksStability = false } criterion start with
            IsConverged = true
        }
    | Some _, None when options.SeeksLower ->
        // Marzari and Vanderbilt's phases are singular where an M_nn vanishes, and a minimization can end there. Silvestrelli's
        // spread is smooth, and has nearly the same minima.
        let smooth = { criterion with Assess = Spread.ofPenalty engines mesh Spread.silvestrelli links }
        (Gauge.minimize
            { WannierOptions.effort engines options "Smooth spread" with
                Tolerance = max 1e-3 effort.Tolerance
            }
            smooth
            start)
            .Gauge
        |> Gauge.minimize { effort with ChecksStability = false } criterion
    | Some _, _ -> Gauge.minimize effort criterion start
    | None, Some(Lazy(penalty, operators)) when mesh.Count = 1 && real.IsSome ->
        start
        |> Seq.unfold (fun gauge ->
            Some((gauge, fst (Gauge.slope engines criterion gauge)), Jacobi.sweep engines penalty operators gauge))
        |> Gauge.follow effort []
    | None, _ ->
        Input.reject
            Keys.Wannier.optimizer
            "Jacobi sweeps need real orbitals at Γ alone, and a measure other than Marzari and Vanderbilt's."
            $"Use lbfgs, or set {Keys.Wannier.method} to silvestrelli."
