namespace Ks

/// The numbers of one SCF step, without its orbitals.
[<NoComparison; ReferenceEquality>]
type ScfProgress =
    internal
        {
            Index: int
            FreeEnergy: float
            Residual: float
            Moment: float
            Applied: int
            Elapsed: float
            Share: float
            /// "diverged", "stalled" or "climbed", if the mixer was started afresh for this step.
            Rescue: string option
            Remark: string option
        }

    /// The step's number, from 1.
    member this.Step: int = this.Index

    /// The Harris-Foulkes estimate of the free energy.
    member this.Energy: float<hartree> = this.FreeEnergy * 1.0<hartree>

    /// The Hartree energy of the density residual, which estimates the error of the energy.
    member this.Error: float<hartree> = this.Residual * 1.0<hartree>

    /// Up minus down electrons per cell.
    member this.Magnetization: float = this.Moment

    /// How many orbitals the Hamiltonian was applied to in this step.
    member this.HamiltonianApplications: int = this.Applied

    /// The wall-clock time of this step.
    member this.Seconds: float = this.Elapsed

    /// The damping with which this step's density was mixed.
    member this.Damping: float = this.Share

    /// What the SCF changed by itself before this step: a rescue, a finer mesh or another spin state.
    member this.Note: string option = this.Remark

    override this.ToString() : string =
        $"step {this.Index}: %.8f{this.FreeEnergy} Ha, error {Value.scientific this.Residual} Ha"
        + String.concat "" [ for note in Option.toList this.Remark -> $"; {note}" ]

/// The state after one SCF step. It never changes, so it stays valid while later steps are taken.
[<NoComparison; ReferenceEquality>]
type ScfStep =
    internal
        {
            Basis: Discretization
            /// The density that went in.
            Input: float[]
            Evaluation: Evaluation
            /// The steps so far, newest first.
            Trail: ScfProgress list
            MetTolerance: bool
            /// True while the step's spin state may still be given up.
            IsTrial: bool
            Options: Setting list
            /// Seconds by phase, summed over the steps so far.
            Phases: (string * float) list
        }

    /// The step's energy, error and cost.
    member this.Progress: ScfProgress = this.Trail.Head

    /// True when the error is below the tolerance and the orbitals are accurate enough to trust that.
    member this.Converged: bool = this.MetTolerance

    /// The step's potentials, operators, states and densities.
    member this.State: KohnShamState = KohnShamState(this.Basis, this.Input, this.Evaluation)

    override this.ToString() : string = string this.Progress
