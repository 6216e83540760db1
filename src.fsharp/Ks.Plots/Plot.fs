namespace Ks

open Plotly.NET
open Ks.Plots

/// A Plotly.NET chart for each kind of result. Show one with `Chart.show`, or end a notebook's cell with it.
[<RequireQualifiedAccess>]
module Plot =
    /// The atoms, their bonds and the cell.
    let structure (atoms: Structure) : GenericChart = Draw.structure atoms

    /// The error of each SCF step.
    let convergence (result: ScfResult) : GenericChart = Draw.figure (Figure.convergence result.History)

    /// The bands, with the top of the valence bands or the Fermi level at zero.
    let bands (result: BandStructure) : GenericChart = Draw.figure (BandStructure.figure result)

    /// The density of states and its parts, with the Fermi level at zero.
    let densityOfStates (result: DensityOfStates) : GenericChart =
        Draw.figure (DensityOfStates.figure result.Level result)

    /// The energies and their fit.
    let equationOfState (result: EquationOfState) : GenericChart = Draw.figure (EquationOfState.figure result)

    /// The bands that Wannier functions interpolate along the usual path. The task wannier adds the direct ones.
    let wannier (functions: WannierFunctions) : GenericChart =
        Draw.figure (Wannier.figure (Wannier.path 160 functions) 0.0 None functions)

    /// The phonon dispersion along the usual path if a mesh was computed, and the density of modes.
    let phonons (result: PhononResult) : GenericChart list =
        List.map Draw.figure (Phonons.figures (Phonons.along BandPath.automatic result) result)

    /// The logarithmic derivatives of a generated pseudopotential beside the all-electron ones, its orbitals and its local part.
    let pseudopotential (potential: OncvPotential) : GenericChart list = List.map Draw.figure potential.Figures.Value

    /// The largest force of each step of a relaxation up to this one.
    let relaxation (last: RelaxationStep) : GenericChart = Draw.figure (Relaxation.figure last)

    /// The density, averaged along the cell vector with the fewest points, against reduced coordinates.
    let density (result: ScfResult) : GenericChart =
        let shape, values = result.DensityGrid
        let order, strides = [| 0..2 |] |> Array.sortBy (Array.get shape), [| 1; shape[0]; shape[0] * shape[1] |]
        let mean (row: int) (column: int) =
            Seq.init shape[order[0]] (fun i ->
                values[i * strides[order[0]] + row * strides[order[1]] + column * strides[order[2]]])
            |> Seq.average
        let along (axis: int) = Draw.numbers (Seq.init shape[axis] (fun i -> float i / float shape[axis]))
        let map = Array.init shape[order[1]] (fun row -> Draw.numbers (Seq.init shape[order[2]] (mean row)))
        Draw.chart
            "Mean density (electrons/bohr³)"
            [
                "xaxis", Draw.axis $"Along cell vector {order[2] + 1}" []
                "yaxis", Draw.axis $"Along cell vector {order[1] + 1}" []
            ]
            [
                "heatmap",
                [ "x", along order[2]; "y", along order[1]; "z", map; "colorscale", "Viridis"; "zsmooth", "best" ]
            ]

    /// The poles in the upper half plane, measured from the Fermi level.
    let poles (set: PoleSet) : GenericChart =
        Draw.figure
            { Figure.create
                  "Poles"
                  ("Real part (Ha)", "Imaginary part (Ha)")
                  [ Figure.points "poles" [ for z in set.Poles -> z.Real ] [ for z in set.Poles -> abs z.Imaginary ] ] with
                IsLogarithmic = true
            }

    /// Where a matrix has entries. A large one is drawn in blocks.
    let sparsity (matrix: SparseMatrix) : GenericChart =
        let size = 1 + (matrix.Order - 1) / 300
        let count = 1 + (matrix.Order - 1) / size
        let map = Array.init count (fun _ -> Array.zeroCreate<int> count)
        for row, column, _ in matrix.Entries do
            map[row / size][column / size] <- 1
            map[column / size][row / size] <- 1
        Draw.chart
            "Sparsity pattern"
            [
                "xaxis", Draw.axis "Column" [ "constrain", "domain" ]
                "yaxis", Draw.axis "Row" [ "autorange", "reversed"; "scaleanchor", "x" ]
            ]
            [
                "heatmap",
                [
                    "z", map
                    "dx", size
                    "dy", size
                    "zmin", 0
                    "showscale", false
                    "colorscale", [| [| box 0; "#fff" |]; [| box 1; "#0072b2" |] |]
                ]
            ]

    /// Every chart of a job: the structure, those of its task, and the convergence of its ground state.
    let ofJob (result: JobResult) : GenericChart list =
        [
            if result.Scf.Structure.Labels.IsEmpty then
                density result.Scf
            else
                structure result.Scf.Structure
            yield! List.map Draw.figure result.Outcome.Section.Figures
            if result.Outcome.Plan.Basis.Problem.Electrons > 0.0 then
                convergence result.Scf
        ]
