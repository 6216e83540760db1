namespace Ks

/// How far Ks converges what it picks: the cutoff, the k-point mesh and the tolerances.
type Accuracy =
    internal
        {
            Level: string
            /// The errors that the cutoff may leave: in the energy per atom, and in the pressure.
            EnergyError: float
            PressureError: float
            /// Soft atoms meet those below this cutoff, but their bonds do not.
            LeastCutoff: float
            /// The distance between k-points in 1/Å, counting the 2π, without and with a gap.
            MetalSpacing: float
            GappedSpacing: float
            ScfTolerance: float
            /// The factor on a relaxation's usual tolerances.
            RelaxationFactor: float
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Level

    member internal this.IsLegacy: bool = this.Level = "legacy"

    override this.ToString() : string = this.Level

/// The levels of accuracy.
[<RequireQualifiedAccess>]
module Accuracy =
    /// The default: pressures within 0.5 GPa and forces within 2e-4 Ha/bohr of those of a complete basis.
    let normal: Accuracy =
        {
            Level = "normal"
            EnergyError = 1e-3
            PressureError = 0.4 * float Units.gigapascal
            LeastCutoff = 20.0
            MetalSpacing = 0.2
            GappedSpacing = 0.3
            ScfTolerance = 1e-9
            RelaxationFactor = 1.0
        }

    /// For a first look: pressures within about 3 GPa.
    let low: Accuracy =
        {
            Level = "low"
            EnergyError = 8e-3
            PressureError = 3.0 * float Units.gigapascal
            LeastCutoff = 12.0
            MetalSpacing = 0.3
            GappedSpacing = 0.45
            ScfTolerance = 1e-7
            RelaxationFactor = 4.0
        }

    /// For phonons, elastic constants and small differences of energy: pressures within about 0.1 GPa.
    let high: Accuracy =
        {
            Level = "high"
            EnergyError = 1e-4
            PressureError = 0.05 * float Units.gigapascal
            LeastCutoff = 30.0
            MetalSpacing = 0.12
            GappedSpacing = 0.2
            ScfTolerance = 1e-11
            RelaxationFactor = 0.2
        }

    /// The picks of Ks 0.1: GTH pseudopotentials, a cutoff that leaves 1 mRy per electron, and k-points 0.2/Å apart.
    let legacy: Accuracy = { normal with Level = "legacy"; LeastCutoff = 15.0; GappedSpacing = 0.2 }

    let internal names: (string * Accuracy) list = [ for one in [ low; normal; high; legacy ] -> one.Level, one ]
