namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// The eigenproblem H c = ε S c of one spin at one k-point. Vectors are complex coefficients of the basis functions.
[<Sealed>]
type KPointBlock internal (basis: Discretization, filling: Filling, index: int, block: Features.Block) =
    let spin, k = index / basis.KPoints.Length, index % basis.KPoints.Length
    let electrons =
        lazy
            (let levels, width = fst block.Eigenpairs.Value, max 1e-10 basis.Problem.Smearing.Width
             let fraction (band: int) (level: float) =
                 if filling.Fractions.Length > 0 then
                     defaultArg (Array.tryItem band filling.Fractions[spin].[k]) 0.0
                 else
                     Smearing.occupation SmearingKind.FermiDirac ((filling.FermiLevels[spin] - level) / width)
             levels |> Array.mapi (fun band level -> basis.Problem.Spin.Capacity * fraction band level))

    /// 0, or 1 for the down spin.
    member _.Spin: int = spin

    /// The k-point in reduced coordinates.
    member _.KPoint: float * float * float =
        let point = basis.KPoints[k].Coordinates
        point.X, point.Y, point.Z

    /// The k-point's weight. Those of one spin add up to 1.
    member _.Weight: float = basis.KPoints[k].Weight

    /// The G-vectors of the coefficients, if the basis functions are plane waves.
    member _.Waves: FourierGrid option = block.Waves

    /// H of the density that went into the step. A hybrid's exchange in plane waves is exact on these orbitals alone.
    member _.Hamiltonian: LinearOperator = block.Hamiltonian

    /// S
    member _.Overlap: LinearOperator = block.Overlap

    /// The levels ε. With a sparse H, the first use of these, the occupations or the coefficients costs a diagonalization.
    member _.Eigenvalues: MathNet.Numerics.LinearAlgebra.Vector<float> =
        CreateVector.DenseOfArray(fst block.Eigenpairs.Value)

    /// The electrons in each state, up to 2 without spin.
    member _.Occupations: MathNet.Numerics.LinearAlgebra.Vector<float> = CreateVector.DenseOfArray electrons.Value

    /// The states as columns, with Cᴴ S C = 1.
    member _.Coefficients: Matrix<Complex> = Interchange.toMatrix (snd block.Eigenpairs.Value)

    /// Σ f c cᴴ with those occupations. Its `Sparse` has the entries that the density solver gave, at no cost.
    member _.DensityMatrix: LinearOperator =
        let apply (x: Block<float>) =
            let states = snd block.Eigenpairs.Value
            basis.Engines.Run(fun engine ->
                Columns.combine engine (Block.scaleColumns electrons.Value states) (Columns.inner engine states x))
        LinearOperator(block.Hamiltonian.Size, apply, block.Selected |> Option.map _.Value)

    override this.ToString() : string =
        let a, b, c = this.KPoint
        $"spin {spin} at k = (%.4g{a}, %.4g{b}, %.4g{c}) with weight %.4g{this.Weight}: {block.Hamiltonian}"

/// One evaluation of the Kohn-Sham map: the potential and the Hamiltonian of an input density, and the states and the density that came
/// of them. Everything is computed on first use, and arrays are new copies in Hartree atomic units.
[<Sealed>]
type KohnShamState internal (basis: Discretization, input: float[], evaluation: Evaluation) =
    let fields () = Results.get (Subject "state") Features.fields evaluation.Results
    let onGrid (values: float[][]) = [ for field in values -> Interchange.toGrid (fields ()).Shape field ]

    /// The discretization, which differs from the first one if the SCF has refined its k-point mesh or changed its spin state.
    member _.Discretization: Discretization = basis

    /// The numbers that went in, as the SCF mixes them. `Discretization.densities` reads them.
    member _.Input: float[] = Array.copy input

    /// The numbers that came out.
    member _.Output: float[] = Array.copy evaluation.Output

    /// Each spin at each irreducible k-point, the up spin first.
    member _.Blocks: KPointBlock list =
        Results.get (Subject "state") Features.blocks evaluation.Results
        |> Array.mapi (fun index block -> KPointBlock(basis, evaluation.Bands, index, block))
        |> List.ofArray

    /// Each spin's output density in electrons/bohr³. Without spin there is one, the total.
    member _.Densities: float[,,] list = onGrid (fields ()).Densities

    /// Each spin's local potential in the Hamiltonian, on the same grid.
    member _.Potentials: float[,,] list =
        match (fields ()).Potentials with
        | Some potentials -> onGrid potentials
        | None ->
            Input.reject
                (Subject "state")
                $"{evaluation.Results.BasisName} has no potential on a grid."
                "Its matrix is part of the Hamiltonian of each block."

    /// The G-vectors of that grid, and the transforms between the two.
    member _.Grid: FourierGrid =
        (fields ()).Waves
        |> Option.defaultWith (fun () ->
            Input.reject
                (Subject "state")
                $"{evaluation.Results.BasisName} has no periodic grid."
                "Use a basis in a cell.")

    override _.ToString() : string =
        $"{evaluation.Results.BasisName} with {basis.Problem.Spin.Channels} spin(s) and {basis.KPoints.Length} k-point(s), at %.8f{evaluation.Energy} Ha"
