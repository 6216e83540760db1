namespace Ks

open System.Threading
open Ks.Localization

[<RequireQualifiedAccess>]
type internal LocalizerKind =
    | Scdm
    | MarzariVanderbilt
    | Berghold
    | Resta
    | Silvestrelli
    | PipekMezey of AtomicCharges * power: int

/// A measure of how localized orbitals are.
type Localizer = internal { Measure: LocalizerKind }

/// The measures. For an isolated molecule in Gaussians every spread is Boys's, and the charges are Mulliken's.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Localizer =
    /// No minimization: the orthogonalized selected columns of the density matrix, from which all the others start.
    let scdm: Localizer = { Measure = LocalizerKind.Scdm }

    /// The spread of Marzari and Vanderbilt, Phys. Rev. B 56, 12847.
    let marzariVanderbilt: Localizer = { Measure = LocalizerKind.MarzariVanderbilt }

    /// 2 Σ w (1 - |z|), of Berghold et al., Phys. Rev. B 61, 10040.
    let berghold: Localizer = { Measure = LocalizerKind.Berghold }

    /// -Σ w ln |z|², of Resta and Sorella, Phys. Rev. Lett. 82, 370.
    let resta: Localizer = { Measure = LocalizerKind.Resta }

    /// Σ w (1 - |z|²), of Silvestrelli, Phys. Rev. B 59, 9703.
    let silvestrelli: Localizer = { Measure = LocalizerKind.Silvestrelli }

    /// Σ (⟨r²⟩ - ⟨r⟩²), of Foster and Boys, Rev. Mod. Phys. 32, 300. In a periodic cell it is Silvestrelli's.
    let boys: Localizer = silvestrelli

    /// The sum of a power of the atoms' charges, which keeps σ and π apart (Pipek and Mezey, J. Chem. Phys. 90, 4916).
    let pipekMezey (charges: AtomicCharges) (power: int) : Localizer =
        if power < 2 || power > 8 then
            Input.reject Keys.Wannier.power $"The power is {power}." "Give 2 to 8; 2 and 4 are usual."
        { Measure = LocalizerKind.PipekMezey(charges, power) }

/// How many of the lowest bands are left out.
[<RequireQualifiedAccess>]
type internal Skipping =
    | Default
    | Semicore
    | Count of int

/// What to localize and how. Start from `Wannier.defaults`.
[<NoComparison; ReferenceEquality>]
type WannierOptions =
    internal
        {
            Localizing: Localizer
            Functions: int option
            BandCount: int option
            Skipped: Skipping
            Sampling: int[] option
            Channel: int
            Outer: (float * float) option
            Inner: (float * float) option
            /// None picks one; Some None is Jacobi's.
            Minimizer: Optimizer option option
            GradientTolerance: float
            StepLimit: int
            /// Whether a stationary point is checked for a way down.
            SeeksLower: bool
            /// The seed of one real rotation of all the starting functions, which may lead to another minimum.
            Scramble: int option
            Say: string -> unit
            Stop: CancellationToken
        }

module internal WannierOptions =
    let optimizer (options: WannierOptions) : Optimizer option =
        defaultArg
            options.Minimizer
            (Some(if options.Localizing.Measure.IsPipekMezey then Optimizer.ciah else Optimizer.lbfgs))

    let effort (engines: Engines) (options: WannierOptions) (stage: string) : Effort =
        {
            Engines = engines
            Method = defaultArg (optimizer options) Optimizer.lbfgs
            Tolerance = options.GradientTolerance
            MaxSteps = options.StepLimit
            ChecksStability = options.SeeksLower
            Report =
                fun step value size ->
                    if step <= 10 || step % 20 = 0 || size < options.GradientTolerance then
                        options.Say $"{stage}, step {step}: %.8f{abs value}, gradient {Value.scientific size}"
            Token = options.Stop
        }
