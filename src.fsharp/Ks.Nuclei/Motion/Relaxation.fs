namespace Ks

open Ks.Numerics
open Ks.Nuclei

/// How a relaxation moves and when it stops. Start from `Relaxation.defaults`.
[<NoComparison; ReferenceEquality>]
type RelaxationOptions =
    internal
        {
            Descending: Optimizer
            Held: (int * int) list
            Straining: (CellFreedom * float) option
            ForceTolerance: float
            StressTolerance: float
            EnergyTolerance: float
            MostSteps: int
        }

/// One structure on the way down.
[<NoComparison; ReferenceEquality>]
type RelaxationStep =
    internal
        {
            Geometry: Structure
            Found: ForceResult
            /// The enthalpy, the largest free force and the largest free stress of each step, newest first.
            Descended: (float * float * float) list
            IsDone: bool
            Stopped: string option
            /// The rise of the enthalpy that means nothing.
            Noise: float
        }

    /// The number of moves so far.
    member this.Step: int = this.Descended.Length - 1

    /// The structure.
    member this.Structure: Structure = this.Geometry

    /// Its energy and forces.
    member this.Result: ForceResult = this.Found

    /// The energy plus pV of each step, first to last.
    member this.Enthalpies: float<hartree> list = [ for value, _, _ in List.rev this.Descended -> value * 1.0<hartree> ]

    /// The largest component of any force that may move an atom.
    member this.LargestForce: float<hartree / bohr> =
        (let _, force, _ = this.Descended.Head in force * 1.0<hartree / bohr>)

    /// Whether the forces, and any stress, are within their tolerances.
    member this.Converged: bool = this.IsDone

    /// The step and the cause, if the next step failed. This is then the last.
    member this.Failure: string option = this.Stopped

    /// What needs a second look in the steps so far.
    member this.Warnings: string list =
        let enthalpies = List.map float this.Enthalpies
        let aboveStart, aboveLowest = List.last enthalpies - enthalpies.Head, List.last enthalpies - List.min enthalpies
        let remedy = $"so the forces or the stress may not be its slope; raise {Keys.Basis.cutoff} or accuracy."
        [
            if aboveStart > this.Noise then
                $"The enthalpy ended {Value.scientific aboveStart} Ha above its start, {remedy}"
            elif this.IsDone && aboveLowest > this.Noise then
                $"The enthalpy ended {Value.scientific aboveLowest} Ha above its lowest value, {remedy}"
        ]

/// Moves atoms and the cell to a minimum of the enthalpy.
[<RequireQualifiedAccess>]
module Relaxation =
    /// L-BFGS in a fixed cell, until no force exceeds 2e-4 Ha/bohr (0.01 eV/Å), within 200 steps.
    let defaults: RelaxationOptions =
        {
            Descending = Optimizer.lbfgs
            Held = []
            Straining = None
            ForceTolerance = 2e-4
            StressTolerance = 0.02 * float Units.gigapascal
            EnergyTolerance = infinity
            MostSteps = 200
        }

    /// `Optimizer.lbfgs`, `fire`, `barzilaiBorwein`, or any other that needs only forces.
    let withOptimizer (optimizer: Optimizer) (options: RelaxationOptions) : RelaxationOptions =
        if optimizer = Optimizer.ciah then
            Input.reject Keys.Relax.optimizer "CIAH needs the Hessian." "Use lbfgs."
        { options with Descending = optimizer }

    /// Keeps these atoms, counted from 0, in place. In a cell that changes they keep their reduced coordinates.
    let withFixed (atoms: int seq) (options: RelaxationOptions) : RelaxationOptions =
        { options with Held = Freedom.allAxes atoms }

    /// Relaxes the cell too, under a pressure.
    let withCell
        (freedom: CellFreedom)
        (pressure: float<hartree / bohr^3>)
        (options: RelaxationOptions)
        : RelaxationOptions =
        Input.requireFinite Keys.Relax.pressure "pressure" [ float pressure ]
        { options with Straining = Some(freedom, float pressure) }

    /// Sets the tolerances of the forces and the stress for a level of accuracy.
    let withAccuracy (accuracy: Accuracy) (options: RelaxationOptions) : RelaxationOptions =
        { options with
            ForceTolerance = accuracy.RelaxationFactor * defaults.ForceTolerance
            StressTolerance = accuracy.RelaxationFactor * defaults.StressTolerance
        }

    /// The largest component of a force that may remain.
    let withForceTolerance (force: float<hartree / bohr>) (options: RelaxationOptions) : RelaxationOptions =
        Input.requirePositive Keys.Relax.force "tolerance of the forces" (float force)
        { options with ForceTolerance = float force }

    /// The same for the stress; 0.02 GPa by default.
    let withStressTolerance (stress: float<hartree / bohr^3>) (options: RelaxationOptions) : RelaxationOptions =
        Input.requirePositive Keys.Relax.stress "tolerance of the stress" (float stress)
        { options with StressTolerance = float stress }

    /// Gives up after this many steps.
    let withMaxSteps (steps: int) (options: RelaxationOptions) : RelaxationOptions =
        Input.requirePositive Keys.Relax.maxSteps "number of steps" (float steps)
        { options with MostSteps = steps }

    let internal check (options: RelaxationOptions) (structure: Structure) : float[] =
        if options.Straining.IsSome && structure.Periodic.IsNone then
            Input.reject Keys.Relax.cell "A molecule has no cell to relax." $"Leave {Keys.Relax.cell} out."
        Freedom.mask options.Held structure

    exception private HaltedException of string

    /// The lazy sequence of steps from the given structure on. It ends when one has converged or failed, or at the limit.
    let steps (options: RelaxationOptions) (structure: Structure) (provider: ForceProvider) : RelaxationStep seq =
        let free, count = check options structure, structure.Atoms.Length
        let volumeOf (own: Structure) = own.Periodic |> Option.fold (fun _ cell -> float cell.Volume) 0.0
        // Strains count in units that make them about as stiff as bonds, for a modulus of 150 GPa.
        let length = sqrt (0.01 * volumeOf structure)
        let excess (own: Structure) (found: ForceResult) =
            options.Straining
            |> Option.map (fun (freedom, pressure) ->
                freedom.Allow own.Periodic.Value.Lattice (found.StressTensor.Value + Mat3.diagonal pressure))
        let slopeOf (own: Structure, found: ForceResult) =
            {
                Value =
                    found.TotalEnergy
                    + (options.Straining |> Option.fold (fun _ (_, pressure) -> pressure * volumeOf own) 0.0)
                Gradient =
                    excess own found
                    |> Option.fold (fun _ stress -> Vec3.flatten (Mat3.rows ((volumeOf own / length) * stress))) [||]
                    |> Array.append (
                        Array.map2 (fun f (share: float) -> -f * share) (Vec3.flatten found.AtomForces) free
                    )
                // A covalent bond is about 0.5 Ha/bohr² stiff, and stays harmonic over 0.3 bohr.
                Compliance = Descent.times 2.0
                Curvature = fun _ -> invalidOp "Forces give no Hessian."
            }
        let move (from: Structure, found: ForceResult) (step: float[]) =
            let shifted = from |> Freedom.placed (fun i -> from.Atoms[i].Position + Freedom.vectorAt step i)
            let moved =
                match options.Straining, from.Periodic with
                | Some(freedom, _), Some cell ->
                    let strain = (1.0 / length) * Mat3.ofRows (fun row -> Freedom.vectorAt step (count + row))
                    let map =
                        if freedom.IsLinear then
                            Mat3.diagonal 1.0 + freedom.Allow cell.Lattice strain
                        else
                            // The exponential, so that a strain without trace keeps the volume.
                            List.foldBack
                                (fun n sum -> Mat3.diagonal 1.0 + (1.0 / float n) * Mat3.multiply strain sum)
                                [ 1..10 ]
                                (Mat3.diagonal 1.0)
                    { Freedom.placed (fun i -> Mat3.combine shifted.Atoms[i].Position map) shifted with
                        Periodic = Some { Lattice = Mat3.multiply cell.Lattice map }
                    }
                | _ -> shifted
            match Freedom.attempt found.Next moved with
            | Ok next -> moved, next
            | Error cause -> raise (HaltedException cause)
        // The number of plane waves jumps as a cell changes, and the energy with it, so then only a large rise counts.
        let noise = (if options.Straining.IsSome then 1e-4 else 1e-8) * float count
        let record (earlier: (float * float * float) list) (own: Structure, found: ForceResult) =
            let here = slopeOf (own, found)
            let force, stress =
                Descent.largest here.Gradient[.. 3 * count - 1],
                excess own found |> Option.fold (fun _ -> Mat3.rows >> Vec3.flatten >> Descent.largest) 0.0
            let hasSettled =
                List.tryHead earlier
                |> Option.forall (fun (before, _, _) -> abs (here.Value - before) < options.EnergyTolerance)
            {
                Geometry = own
                Found = found
                Descended = (here.Value, force, stress) :: earlier
                IsDone =
                    found.IsTrusted && hasSettled && force < options.ForceTolerance && stress < options.StressTolerance
                Stopped = if found.IsTrusted then None else Some "Step 0: The SCF failed."
                Noise = max noise (1e-5 * float count)
            }
        seq {
            let start = structure, provider.Provide structure
            use later =
                (Descent.steps (Engines.create (Some 1)) options.Descending (0.3, noise) slopeOf move start)
                    .GetEnumerator()
            let next (last: RelaxationStep) =
                try
                    later.MoveNext() |> ignore
                    record last.Descended later.Current
                with HaltedException cause ->
                    { last with Stopped = Some $"Step {last.Step + 1}: {cause}" }
            let isLast (step: RelaxationStep) = step.IsDone || step.Stopped.IsSome || step.Step >= options.MostSteps
            let first = record [] start
            yield first
            yield!
                first
                |> Seq.unfold (fun last -> if isLast last then None else (let own = next last in Some(own, own)))
        }

    /// The last step. Not converging is an outcome, not an exception.
    let run (options: RelaxationOptions) (structure: Structure) (provider: ForceProvider) : RelaxationStep =
        Seq.last (steps options structure provider)

    let internal figure (last: RelaxationStep) : Figure =
        let forces = [ for _, force, _ in List.rev last.Descended -> force ]
        { Figure.create
              "Relaxation"
              ("Step", "Largest force (Ha/bohr)")
              [ Figure.line "force" (Seq.init forces.Length float) forces ] with
            IsLogarithmic = true
        }
