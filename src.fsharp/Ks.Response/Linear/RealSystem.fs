namespace Ks.Response

open Ks
open Ks.Numerics

/// Real filled orbitals below a gap, in any number of dimensions. Potentials and densities are columns of grid values.
[<NoComparison; NoEquality>]
type internal RealSystem =
    {
        Engines: Engines
        Support: Support
        Volume: float
        Hamiltonian: Engine -> Operator<float>
        Filled: Block<float>
        Levels: float[]
        /// The lowest empty level.
        Beyond: float
        /// The electrons in each orbital.
        Holds: float
        /// The potential of a change of the density.
        Kernel: Engine -> Block<float> -> Block<float>
        /// A model of ε⁻¹, as a preconditioner.
        Screen: Engine -> Block<float> -> Block<float>
    }

module internal RealSystem =
    let equations (engine: Engine) (system: RealSystem) : Sternheimer.Equations =
        { Hamiltonian = system.Hamiltonian engine; Removed = system.Filled }

    /// 1/ε at a squared wavenumber where the interaction is v, for one pole that meets the f-sum rule of a mean density.
    let screening (density: float) (pole: float) (v: float) (square: float) : float =
        1.0 / (1.0 + v * density * square / (pole + 0.5 * square) ** 2.0)
