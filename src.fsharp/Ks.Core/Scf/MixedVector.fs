namespace Ks

open Ks.Numerics

/// The vector of numbers that the SCF of a discretization mixes. In a cell it starts with the density, and for a molecule in Gaussians it is
/// each spin's density matrix by columns, in the orthonormal functions of its blocks.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Discretization =
    let private subject: Subject = Subject "density"

    let internal mixedDensity (basis: Discretization) : MixedDensity =
        basis.MixedDensity
        |> Option.defaultWith (fun () ->
            Input.reject
                subject
                "This SCF does not mix a density on a grid."
                "Work on its vector, or use a basis in a cell.")

    let internal check (vector: float[]) (basis: Discretization) : unit =
        if vector.Length <> basis.Guess.Value.Length then
            Input.reject
                subject
                $"The vector has {vector.Length} numbers, and this SCF mixes {basis.Guess.Value.Length}."
                "Make it with the same discretization, or from densities."
        Input.requireFinite subject "density" vector

    /// The vector that the SCF starts from.
    let guess (basis: Discretization) : float[] = Array.copy basis.Guess.Value

    /// The inner product whose square norm of a residual is the SCF's error.
    let inner (a: float[]) (b: float[]) (basis: Discretization) : float =
        check a basis
        check b basis
        basis.Inner a b

    /// The grid of the densities, with its G-vectors.
    let grid (basis: Discretization) : FourierGrid =
        match (mixedDensity basis).Waves with
        | Some waves -> waves.Value
        | None -> Input.reject subject "This basis has no periodic grid." "Use a basis in a cell."

    /// Each spin's density in a vector. Without spin there is one, the total.
    let densities (vector: float[]) (basis: Discretization) : float[,,] list =
        check vector basis
        let layout = mixedDensity basis
        match layout.ValuesOf vector with
        | [| total; moment |] -> [ Vectors.sum 0.5 total 0.5 moment; Vectors.sum 0.5 total -0.5 moment ]
        | fields -> List.ofArray fields
        |> List.map (Interchange.toGrid layout.Shape)

    /// The vector of such densities. Whatever else the SCF mixes, such as occupation matrices, is that of its guess.
    let vectorOf (densities: float[,,] list) (basis: Discretization) : float[] =
        let layout, spins = mixedDensity basis, basis.Problem.Spin.Channels
        if
            densities.Length <> spins
            || densities |> List.exists (Interchange.shapeOf >> (<>) (List.ofArray layout.Shape))
        then
            Input.reject
                subject
                "The densities do not fit this discretization."
                $"Give {spins} on {System.String.Join('×', layout.Shape)} points."
        let fields =
            match List.map Interchange.ofGrid densities with
            | [ up; down ] -> [| Vectors.sum 1.0 up 1.0 down; Vectors.sum 1.0 up -1.0 down |]
            | total -> Array.ofList total
        Input.requireFinite subject "density" fields[0]
        layout.WithValues fields basis.Guess.Value

    /// The discretization whose SCF starts from a vector. A density is first symmetrized, and scaled to the number of electrons.
    let withGuess (vector: float[]) (basis: Discretization) : Discretization =
        check vector basis
        let start =
            match basis.MixedDensity with
            | None -> Array.copy vector
            | Some layout ->
                let fields = layout.ValuesOf vector
                let scale = Array.sum (layout.ValuesOf basis.Guess.Value).[0] / Array.sum fields[0]
                if not (scale > 0.0 && System.Double.IsFinite scale) then
                    Input.reject subject "The starting density holds no electrons." "Give a positive one."
                layout.Symmetrized(layout.WithValues (Array.map (Array.map ((*) scale)) fields) vector)
        { basis with Guess = lazy start }
