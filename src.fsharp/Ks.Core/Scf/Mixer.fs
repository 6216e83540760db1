namespace Ks

open Ks.Numerics

/// One SCF step as a mixer sees it. A density is a vector of numbers whose meaning depends on the basis.
[<NoComparison; ReferenceEquality>]
type MixerStep =
    internal
        {
            Given: float[]
            /// The output minus the input.
            Difference: float[]
            Evaluated: Evaluation
            Share: float
            Basis: Discretization
        }

    /// A copy of the density that went into the step.
    member this.Input: float[] = Array.copy this.Given

    /// The output density minus the input, preconditioned, as a new array. It estimates how far the solution is.
    member this.Residual: float[] = Array.copy (this.Evaluated.Precondition this.Difference)

    /// The output density minus the input, as a new array.
    member this.RawResidual: float[] = Array.copy this.Difference

    /// The step's potentials, operators and states, and the discretization that turns these vectors into densities.
    member this.State: KohnShamState = KohnShamState(this.Basis, this.Given, this.Evaluated)

    /// The share of the residual that a step should add.
    member this.Damping: float = this.Share

    /// The inner product whose square norm of a residual is its Hartree energy.
    member this.Inner(a: float[], b: float[]) : float = this.Basis.Inner a b

/// Chooses each input density of the SCF from the steps so far.
[<NoComparison; ReferenceEquality>]
type Mixer =
    internal
        {
            Called: string
            /// The factor on the error to which each step's orbitals are solved.
            Precision: float
            Mix: MixerStep -> float[] * Mixer
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Called

    override this.ToString() : string = this.Called

/// The mixers (Lin, Lu and Ying, Acta Numerica 28, 405, §7). All work on preconditioned residuals; raw ones would let the
/// noise in a metal's longest waves decide.
[<RequireQualifiedAccess>]
module Mixer =
    let rec private ofState (name: string) (state: 'State) (next: 'State -> MixerStep -> float[] * 'State) : Mixer =
        let mix (step: MixerStep) =
            let input, later = next state step
            input, ofState name later next
        { Called = name; Precision = 1.0; Mix = mix }

    /// Your own mixer: from its state and a step, `next` gives the next input density and the next state.
    let create (name: string) (state: 'State) (next: 'State -> MixerStep -> float[] * 'State) : Mixer =
        let code = UserCode(Keys.Scf.mixer, "mixer", name)
        ofState name state (fun current step ->
            let input, later = code.Call(fun () -> next current step)
            if input.Length <> step.Given.Length then
                code.Reject($"gave {input.Length} numbers for a density of {step.Given.Length}.", "Keep the length.")
            code.RequireFinite("density", input)
            Array.copy input, later)

    /// The steps that a mixer remembers.
    [<Literal>]
    let private Depth = 12

    /// Anderson's method keeps three vectors for each step, and fewer steps if those would take over a quarter of the memory.
    let private depthFor (step: MixerStep) : int =
        max 4 (int (min (float Depth) (0.25 * step.Basis.Engines.Budget.Machine / (24.0 * float step.Given.Length))))

    /// The history of the preconditioned residuals, which shares the moves of the raw one.
    let private sharingMoves (raw: History) (screened: History) : History =
        { screened with
            Changes = List.map2 (fun (moved, _) (_, change) -> moved, change) raw.Changes screened.Changes
        }

    let private extrapolate (step: MixerStep) (history: History) : float[] * float[] =
        step.Basis.Engines.Run(fun engine -> Anderson.extrapolate engine step.Basis.Inner history)

    /// Adds a share of the residual to the input.
    let simple: Mixer = ofState "simple" () (fun () step -> Vectors.sum step.Share step.Residual 1.0 step.Given, ())

    /// Whether a whole first step could empty or fill a d or f shell, as it does from an error of 10 mHa per electron.
    let private mayOvershoot (step: MixerStep) : bool =
        let problem = step.Basis.Problem
        problem.Species
        |> Array.exists (fun { Pseudo = pseudo } ->
            not pseudo.IsBare && pseudo.Shells |> List.exists (fun shell -> shell.L >= 2))
        && step.Basis.Inner step.Difference step.Difference > 1e-2 * problem.Electrons

    /// Whether this step's preconditioner would change the last residual by a third. That happens when a gap opens or closes, and
    /// the steps that were screened more would then pass for the better ones.
    let private screensOtherwise (step: MixerStep) (raw: History, screened: History) : bool =
        let change = Vectors.sum -1.0 screened.Residual 1.0 (step.Evaluated.Precondition raw.Residual)
        step.Basis.Inner change change > 0.1 * step.Basis.Inner screened.Residual screened.Residual

    /// The combination of the last steps whose residual is least: Anderson's method, which is also Pulay's.
    let anderson: Mixer =
        ofState "anderson" None (fun (past: (History * History) option) step ->
            let record (old: History option) (residual: float[]) =
                let recorded = Anderson.record (depthFor step) old step.Given residual
                match old with
                | Some before when step.Evaluated.IsShifted -> { recorded with Changes = before.Changes }
                | _ -> recorded
            let raw = record (Option.map fst past) step.Difference
            let screened =
                if Option.exists (screensOtherwise step) past then
                    { raw with
                        Residual = step.Residual
                        Changes = [ for moved, change in raw.Changes -> moved, step.Evaluated.Precondition change ]
                    }
                else
                    sharingMoves raw (record (Option.map snd past) step.Residual)
            let best, residual = extrapolate step screened
            let share = if past.IsNone && mayOvershoot step then min 0.5 step.Share else step.Share
            Vectors.sum share residual 1.0 best, Some(raw, screened))

    /// Broyden's second method (Math. Comput. 19, 577): each step adds a term of rank one to the inverse Jacobian.
    let broyden: Mixer =
        ofState "broyden" (None, []) (fun (last: (float[] * float[]) option, terms: (float[] * float[]) list) step ->
            let residual, inner = step.Residual, step.Basis.Inner
            let inverse (known: (float[] * float[]) list) (vector: float[]) =
                known
                |> List.fold
                    (fun sum (left, right) -> Vectors.sum (inner right vector) left 1.0 sum)
                    (Array.map ((*) -step.Share) vector)
            let updated =
                match
                    last
                    |> Option.map (fun (input, before) ->
                        Vectors.sum -1.0 input 1.0 step.Given, Vectors.sum -1.0 before 1.0 residual)
                with
                | _ when step.Evaluated.IsShifted -> terms
                | Some(moved, change) when inner change change > 0.0 && terms.Length < 3 * Depth ->
                    let scale = 1.0 / inner change change
                    (Vectors.sum scale moved -scale (inverse terms change), change) :: terms
                | _ -> []
            Vectors.sum -1.0 (inverse updated residual) 1.0 step.Given, (Some(step.Given, residual), updated))

    /// Jacobian-free Newton-Krylov (Knoll and Keyes, J. Comput. Phys. 193, 357). Between two Newton steps, each SCF step
    /// probes the Jacobian along the linear residual, until that has fallen thirtyfold.
    let newtonKrylov: Mixer =
        let next (state: (History * (float[] -> float[])) option) (step: MixerStep) =
            let norm (vector: float[]) = sqrt (step.Basis.Inner vector vector)
            let history, precondition =
                match state |> Option.filter (fun _ -> not step.Evaluated.IsShifted) with
                | None -> Anderson.record Depth None step.Given step.Residual, step.Evaluated.Precondition
                | Some(past, fixedOne) ->
                    let change =
                        Vectors.sum -1.0 past.Input 1.0 step.Given,
                        Vectors.sum -1.0 past.Residual 1.0 (fixedOne step.Difference)
                    { past with Changes = change :: past.Changes }, fixedOne
            let best, linear = extrapolate step history
            if norm linear <= norm history.Residual / 30.0 || history.Changes.Length >= Depth then
                best, None
            else
                Vectors.sum (0.3 * step.Share * norm history.Residual / norm linear) linear 1.0 history.Input,
                Some(history, precondition)
        { ofState "newton-krylov" None next with Precision = 1e-4 }

    /// Pulay's direct inversion in the iterative subspace (J. Comput. Chem. 3, 556): the combination of steps for which
    /// HPS - SPH is least. It needs a local basis, and is Anderson's method while that basis still changes.
    let commutatorDiis: Mixer =
        ofState "commutator-diis" (anderson, None) (fun (fallback: Mixer, past: History option) step ->
            match step.Evaluated.Commutator.Value with
            | None ->
                let input, later = fallback.Mix step
                input, (later, None)
            | Some commutator ->
                let history =
                    Anderson.record Depth past (Vectors.sum step.Share step.Residual 1.0 step.Given) commutator
                fst (step.Basis.Engines.Run(fun engine -> Anderson.extrapolate engine Vectors.inner history)),
                (fallback, Some history))

    let internal names: (string * Mixer) list =
        [ for mixer in [ anderson; simple; broyden; newtonKrylov; commutatorDiis ] -> mixer.Called, mixer ]
        @ [ "pulay", anderson ]
