namespace Ks

/// What a term may know of the model that holds it.
[<NoComparison; NoEquality; RequireQualifiedAccess>]
type internal TermContext =
    {
        Structure: Structure
        /// Any structure of these atoms as it is meant: without its cell if that is only a box.
        AsMeant: Structure -> Structure
        Xc: Xc
        Species: Species[]
        Spin: SpinLayout
        StartingMoments: float[]
    }

/// A term in the energy, beyond those of Kohn and Sham.
[<NoComparison; ReferenceEquality>]
type EnergyTerm =
    internal
        {
            Called: string
            /// True if it needs the cell as it was given.
            NeedsAxes: bool
            Resolve: TermContext -> ModelTerm
        }

    /// The name of its part of the energy.
    member this.Name: string = this.Called

/// How a job asks for a term.
[<NoComparison; NoEquality; RequireQualifiedAccess>]
type internal TermReader =
    {
        Keys: Key list
        Read: Given -> EnergyTerm option
        /// A key, a word in its value, and the paper that this uses.
        Citations: (Key * string * string) list
    }

/// Makes energy terms, for `Model.withTerm`. Their functions must be safe to call from several threads.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module EnergyTerm =
    let private pointwise (name: string) (isUniform: bool) (perVolume: Vec3 -> float -> float * float) : EnergyTerm =
        let term =
            { ModelTerm.create name Keys.Model.table (TermKind.OfDensity perVolume) with
                IsTranslationInvariant = isUniform
                HasStress = isUniform
            }
        { Called = name; NeedsAxes = true; Resolve = fun _ -> term }

    /// ∫ e(ρ), from a function that gives e and ∂e/∂ρ in Hartree atomic units. It is called only for positive ρ.
    let ofDensity (name: string) (energy: float -> float * float) : EnergyTerm =
        pointwise name true (fun _ density -> if density > 0.0 then energy density else 0.0, 0.0)

    /// ∫ V ρ, for the potential energy V of an electron at Cartesian positions within the cell.
    let ofPotential (name: string) (potential: float<bohr> * float<bohr> * float<bohr> -> float<hartree>) : EnergyTerm =
        pointwise name false (fun r density ->
            let value = float (potential (r.X * 1.0<bohr>, r.Y * 1.0<bohr>, r.Z * 1.0<bohr>))
            value * density, value)
