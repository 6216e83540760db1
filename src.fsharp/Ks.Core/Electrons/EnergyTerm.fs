namespace Ks

/// A term of your own in the energy: the integral of a function of the position and the total density there.
[<NoComparison; ReferenceEquality>]
type EnergyTerm =
    internal
        {
            Called: string
            /// From a Cartesian position and the density: the energy per volume, and its derivative by the density.
            PerVolume: Vec3 -> float -> float * float
            /// False if it depends on the position, which breaks the crystal's symmetry.
            IsUniform: bool
        }

    /// The name of its part of the energy.
    member this.Name: string = this.Called

/// Makes energy terms, for `Model.withTerm`. Their functions must be safe to call from several threads.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module EnergyTerm =
    /// ∫ e(ρ), from a function that gives e and ∂e/∂ρ in Hartree atomic units. It is called only for positive ρ.
    let ofDensity (name: string) (energy: float -> float * float) : EnergyTerm =
        {
            Called = name
            PerVolume = (fun _ density -> if density > 0.0 then energy density else 0.0, 0.0)
            IsUniform = true
        }

    /// ∫ V ρ, for the potential energy V of an electron at Cartesian positions within the cell.
    let ofPotential (name: string) (potential: float<bohr> * float<bohr> * float<bohr> -> float<hartree>) : EnergyTerm =
        let perVolume (r: Vec3) (density: float) =
            let value = float (potential (r.X * 1.0<bohr>, r.Y * 1.0<bohr>, r.Z * 1.0<bohr>))
            value * density, value
        { Called = name; PerVolume = perVolume; IsUniform = false }
