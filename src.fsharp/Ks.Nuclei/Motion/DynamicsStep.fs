namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Nuclei

/// How atoms move. Start from `Dynamics.defaults`.
[<NoComparison; ReferenceEquality>]
type DynamicsOptions =
    internal
        {
            TimeStep: float
            /// k_B T at the start, and any other that it reaches evenly over a time.
            Warmth: float
            Annealing: (float * float) option
            Bath: Thermostat
            Seed: int
            Pinned: (int * int) list
            Masses: Map<string, float>
            Launch: float[] option
            BeadCount: int
            UsesStaging: bool
            /// Atoms whose paths have free ends, and those whose ends are held apart by a vector.
            Opened: int list
            Displaced: (int * Vec3) list
        }

/// What stays the same along a trajectory. Arrays are by mode, atom and axis, the last fastest.
[<NoComparison; NoEquality>]
type internal Mechanics =
    {
        Options: DynamicsOptions
        Start: Structure
        Ring: Ring
        AtomMasses: float[]
        Inertias: float[]
        /// 1 where a coordinate moves, and the number of independent ones.
        Free: float[]
        Freedom: float
        Engines: Engines
    }

/// The atoms at one time, in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type DynamicsStep =
    internal
        {
            Mechanics: Mechanics
            Index: int
            Modes: float[]
            Speeds: float[]
            Pushes: float[]
            Chains: float[]
            Slices: (Structure * ForceResult)[]
            /// What the thermostat has taken out, and the conserved energy at the start.
            Heat: float
            Initial: float
            Halt: string option
        }

    /// The number of time steps so far.
    member this.Step: int = this.Index

    /// The time since the start.
    member this.Time: float<atomicTime> = float this.Index * this.Mechanics.Options.TimeStep * 1.0<atomicTime>

    member internal this.Centroid(atom: int) : Vec3 =
        let mutable sum = Vec3.Zero
        for j in 0 .. this.Slices.Length - 1 do
            sum <- sum + this.Mechanics.Ring.Shares[j] * (fst this.Slices[j]).Atoms[atom].Position
        sum

    /// The atoms, or the centroids of their paths. They are not wrapped into the cell.
    member this.Structure: Structure = Freedom.placed this.Centroid this.Mechanics.Start

    /// The atoms at each imaginary time. If a path is open, the first and the last are its ends.
    member this.Beads: Structure list = [ for slice, _ in this.Slices -> slice ]

    /// The velocities of the atoms, or of the first mode of their paths, one row each.
    member this.Velocities: Matrix<float> =
        CreateMatrix.Dense(this.Mechanics.AtomMasses.Length, 3, fun i j -> this.Speeds[3 * i + j])

    /// The potential energy, averaged over the beads.
    member this.Potential: float<hartree> =
        Array.fold2
            (fun sum (share: float) (_, found: ForceResult) -> sum + share * found.TotalEnergy)
            0.0
            this.Mechanics.Ring.Shares
            this.Slices
        * 1.0<hartree>

    /// The kinetic energy of the motion. For paths that is not the quantum one, which `PathIntegral.sample` estimates.
    member this.Kinetic: float<hartree> =
        0.5<hartree>
        * Numerics.Vectors.weightedDot
            (System.Span this.Mechanics.Inertias)
            (System.Span this.Speeds)
            (System.Span this.Speeds)

    /// The temperature that this kinetic energy implies.
    member this.Temperature: float<kelvin> = 2.0 * this.Kinetic / this.Mechanics.Freedom / Units.boltzmann

    /// The energy plus the heat that the thermostat has taken. Its drift measures the error of the forces and the time step.
    member this.Conserved: float<hartree> =
        let ring, size = this.Mechanics.Ring, 3 * this.Mechanics.AtomMasses.Length
        let mutable springs = 0.0
        for i in size .. this.Modes.Length - 1 do
            springs <-
                springs
                + 0.5
                  * this.Mechanics.AtomMasses[i % size / 3]
                  * ring.Springs[i / size]
                  * this.Modes[i]
                  * this.Modes[i]
        this.Potential + this.Kinetic + (springs + this.Heat) * 1.0<hartree>

    /// The step and the cause, if the next step failed or exploded. This is then the last.
    member this.Failure: string option = this.Halt
