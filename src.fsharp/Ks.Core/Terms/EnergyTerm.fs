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
            /// True if it needs the cell as it was given, as every user's term does.
            NeedsAxes: bool
            Resolve: TermContext -> ModelTerm
        }

    /// The name of its part of the energy.
    member this.Name: string = this.Called

    override this.ToString() : string = this.Called

/// How a job asks for a term.
[<NoComparison; NoEquality; RequireQualifiedAccess>]
type internal TermReader =
    {
        Keys: Key list
        Read: Given -> EnergyTerm option
        /// A key, a word in its value, and the paper that this uses.
        Citations: (Key * string * string) list
    }
