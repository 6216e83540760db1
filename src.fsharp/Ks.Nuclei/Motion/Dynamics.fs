namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Nuclei

/// Molecular dynamics of classical atoms, and of Feynman's paths.
[<RequireQualifiedAccess>]
module Dynamics =
    /// Classical atoms from 300 K at constant energy, in steps of 0.5 fs.
    let defaults: DynamicsOptions =
        {
            TimeStep = 0.5 * float Units.femtosecond
            Warmth = 300.0 * float Units.boltzmann
            Annealing = None
            Bath = Thermostat.none
            Seed = 1
            Pinned = []
            Masses = Map.empty
            Launch = None
            BeadCount = 1
            UsesStaging = false
            Opened = []
            Displaced = []
        }

    /// The time step.
    let withTimeStep (step: float<atomicTime>) (options: DynamicsOptions) : DynamicsOptions =
        Input.requirePositive Keys.Md.shared.TimeStep "time step" (float step)
        { options with TimeStep = float step }

    let private warmth (subject: Subject) (temperature: float<kelvin>) : float =
        if not (temperature >= 0.0<kelvin> && temperature < 1e9<kelvin>) then
            Input.reject subject $"The temperature is {temperature} K." "Give zero or a positive value."
        float (temperature * Units.boltzmann)

    /// The temperature of the starting velocities and of the thermostat.
    let withTemperature (temperature: float<kelvin>) (options: DynamicsOptions) : DynamicsOptions =
        { options with Warmth = warmth Keys.Md.shared.Temperature temperature }

    /// Takes the thermostat's temperature evenly to another one over a time, and then keeps it.
    let withAnnealing (final: float<kelvin>) (time: float<atomicTime>) (options: DynamicsOptions) : DynamicsOptions =
        Input.requirePositive Keys.Md.shared.Steps "time of annealing" (float time)
        { options with Annealing = Some(warmth Keys.Md.finalTemperature final, float time) }

    /// The thermostat.
    let withThermostat (thermostat: Thermostat) (options: DynamicsOptions) : DynamicsOptions =
        { options with Bath = thermostat }

    /// The seed of the starting velocities and of the noise.
    let withSeed (seed: int) (options: DynamicsOptions) : DynamicsOptions = { options with Seed = seed }

    /// Keeps these atoms, counted from 0, in place.
    let withFixed (atoms: int seq) (options: DynamicsOptions) : DynamicsOptions =
        { options with Pinned = Freedom.allAxes atoms }

    /// The mass of the atoms with a label or of an element, as in `2.014 * Units.dalton`. The labels D and T need none.
    let withMass (label: string) (mass: float) (options: DynamicsOptions) : DynamicsOptions =
        Input.requirePositive (Keys.Atoms.masses.At label) $"mass of {label}" mass
        { options with Masses = options.Masses.Add(label, mass) }

    /// The starting velocities, one row for each atom, in place of random ones.
    let withVelocities (velocities: Matrix<float>) (options: DynamicsOptions) : DynamicsOptions =
        Input.requireFinite (Subject "velocities") "velocity" (velocities.Enumerate())
        if velocities.ColumnCount <> 3 then
            Input.reject (Subject "velocities") $"The velocities have {velocities.ColumnCount} columns." "Give three."
        { options with Launch = Some(velocities.ToRowMajorArray()) }

    /// Makes each atom a closed path of this many beads, whose forces are computed side by side.
    let withBeads (count: int) (options: DynamicsOptions) : DynamicsOptions =
        if count < 1 || count > 4096 then
            Input.reject Keys.Pimd.beads $"There are to be {count} beads." "Give 1 to 4096."
        { options with BeadCount = count }

    /// Moves paths in staging coordinates, in place of normal modes.
    let withStaging (options: DynamicsOptions) : DynamicsOptions = { options with UsesStaging = true }

    /// Opens the paths of these atoms, counted from 0. Open atoms that interact distort each other's distributions.
    let withOpenPaths (atoms: int seq) (options: DynamicsOptions) : DynamicsOptions =
        { options with Opened = List.ofSeq atoms }

    /// The steps from a first one on.
    let internal from (first: unit -> DynamicsStep) : DynamicsStep seq =
        None
        |> Seq.unfold (function
            | Some(last: DynamicsStep) when last.Halt.IsSome -> None
            | last ->
                let next = last |> Option.map Integrator.advance |> Option.defaultWith first
                Some(next, Some next))

    /// The lazy sequence of steps from time zero on. It is endless unless a step fails, and holds only the current one.
    let steps (options: DynamicsOptions) (structure: Structure) (provider: ForceProvider) : DynamicsStep seq =
        let mechanics = Integrator.mechanics options structure
        from (fun () -> Integrator.start mechanics provider)
