namespace Ks

/// Electrons between hard walls in one, two or three dimensions, without atoms and without spin polarization.
[<NoComparison; ReferenceEquality>]
type QuantumDot =
    internal
        {
            Edges: float[]
            Occupants: float
            External: float[] -> float
            Warmth: Smearing option
        }

/// Makes quantum dots. They interact by 1/r with the LDA of their dimension. In one dimension, where 1/r is too
/// singular, they interact by 1/√(x² + 1) at the Hartree level.
[<RequireQualifiedAccess>]
module QuantumDot =
    /// A box with one, two or three edges and this many electrons, at 300 K.
    let create (edges: float<bohr> list) (electrons: float) : QuantumDot =
        if edges.IsEmpty || edges.Length > 3 then
            Input.reject Keys.Dot.size $"The dot has {edges.Length} edges." "Give one, two or three."
        edges |> List.iter (float >> Input.requirePositive Keys.Dot.size "edge of the dot")
        Input.requirePositive Keys.Dot.electrons "number of electrons" electrons
        {
            Edges = [| for edge in edges -> float edge |]
            Occupants = electrons
            External = (fun _ -> 0.0)
            Warmth = None
        }

    /// Sets an external potential, as a function of the position from the centre of the box.
    let withPotential (potential: float<bohr>[] -> float<hartree>) (dot: QuantumDot) : QuantumDot =
        { dot with External = Array.map ((*) 1.0<bohr>) >> potential >> float }

    /// Sets k_B T.
    let withTemperature (temperature: float<hartree>) (dot: QuantumDot) : QuantumDot =
        { dot with Warmth = Some(Smearing.fermiDirac temperature) }
