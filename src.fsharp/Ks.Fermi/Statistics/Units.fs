namespace Ks

/// The atomic unit of length.
[<Measure>]
type bohr

/// The atomic unit of energy.
[<Measure>]
type hartree

/// Absolute temperature.
[<Measure>]
type kelvin

/// The atomic unit of time, ħ per hartree.
[<Measure>]
type atomicTime

/// Conversions to and from Hartree atomic units (CODATA 2018).
[<RequireQualifiedAccess>]
module Units =
    /// One ångström: `5.431 * Units.angstrom`.
    let angstrom: float<bohr> = 1.0<bohr> / 0.529177210903

    /// One electronvolt.
    let electronVolt: float<hartree> = 1.0<hartree> / 27.211386245988

    /// One rydberg.
    let rydberg: float<hartree> = 0.5<hartree>

    /// Boltzmann's constant: `300.0<kelvin> * Units.boltzmann` is an energy.
    let boltzmann: float<hartree / kelvin> = 3.166811563455608e-6<hartree / kelvin>

    /// One gigapascal.
    let gigapascal: float<hartree / bohr^3> = 1.0<hartree / bohr^3> / 29421.015697

    /// One femtosecond.
    let femtosecond: float<atomicTime> = 1.0<atomicTime> / 2.4188843265857e-2

    /// The energy of one wave per centimetre.
    let wavenumber: float<hartree> = 1.0<hartree> / 219474.6313632

    /// One dalton, in electron masses.
    let dalton: float = 1822.888486209
