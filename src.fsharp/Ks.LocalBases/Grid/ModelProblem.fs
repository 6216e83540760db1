namespace Ks

open Ks.LocalBases.Grid
open Ks.Numerics

/// Electrons in a periodic box of one, two or three dimensions, without atoms. Their energy is -½∇² and a list of terms.
[<NoComparison; ReferenceEquality>]
type ModelProblem =
    internal
        {
            Periods: float[]
            Particles: float
            ModelTerms: EnergyTerm list
            Layout: SpinLayout
            Thermal: Smearing option
        }

    override this.ToString() : string =
        let terms = String.concat ", " ("kinetic" :: List.map (fun (term: EnergyTerm) -> term.Name) this.ModelTerms)
        $"{this.Particles} electrons in a periodic box of {System.String.Join('×', this.Periods)} bohr, with the terms {terms}"

/// Makes model problems, for `RealSpace.discretizeProblem`. Coordinates beyond a problem's dimension are zero, and densities are per
/// length, area or volume.
[<RequireQualifiedAccess>]
module ModelProblem =
    /// A box with one, two or three edges, at 300 K and with two electrons in each state. Its terms may be those of `EnergyTerm.ofPotential`,
    /// `ofDensity`, `ofInteraction` and `ofSpinDensities`.
    let create (edges: float<bohr> list) (electrons: float) (terms: EnergyTerm seq) : ModelProblem =
        if edges.IsEmpty || edges.Length > 3 then
            Input.reject (Subject "edges") $"The box has {edges.Length} edges." "Give one, two or three."
        edges |> List.iter (float >> Input.requirePositive (Subject "edges") "edge of the box")
        Input.requirePositive (Subject "electrons") "number of electrons" electrons
        {
            Periods = [| for edge in edges -> float edge |]
            Particles = electrons
            ModelTerms = List.ofSeq terms
            Layout = SpinLayout.Unpolarized
            Thermal = None
        }

    /// Sets k_B T, which may be zero.
    let withTemperature (temperature: float<hartree>) (problem: ModelProblem) : ModelProblem =
        { problem with Thermal = Some(Smearing.fermiDirac temperature) }

    /// Puts one electron in each state.
    let spinless (problem: ModelProblem) : ModelProblem = { problem with Layout = SpinLayout.Spinless }

    let internal resolve (smearing: Smearing) (model: ModelProblem) : Problem =
        let bare =
            PointBasis.problem
                (Some(PointBasis.cell model.Periods))
                (Xc.none, [])
                (model.Particles, model.Layout)
                smearing
        let context: TermContext =
            {
                Structure = bare.Structure
                AsMeant = id
                Xc = bare.Xc
                Species = [||]
                Spin = bare.Spin
                StartingMoments = [||]
            }
        { bare with Terms = [ for term in model.ModelTerms -> term.Resolve context ] }

    /// Every frequency of a periodic mesh.
    let internal waves (engines: Engines) (problem: Problem) (mesh: Mesh) : FourierGrid =
        let n = PointBasis.shape mesh
        let centred (axis: int) (i: int) = (i + n[axis] / 2) % n[axis] - n[axis] / 2
        Array.init mesh.Points (fun i ->
            {
                H = centred 0 (i % n[0])
                K = centred 1 (i / n[0] % n[1])
                L = centred 2 (i / (n[0] * n[1]))
            })
        |> fun frequencies -> FourierGrid(engines, problem.Box, None, n, Vec3.Zero, frequencies)

    let internal terms (problem: Problem) (mesh: Mesh) (grid: FourierGrid) : Term<float[], float[]> list =
        let position (point: int) =
            let indices = Mesh.indices mesh point
            Vec3.init (fun axis -> if axis < indices.Length then float indices[axis] * mesh.Steps[axis] else 0.0)
        [
            for term in problem.Terms ->
                match term.TermKind with
                | TermKind.OfDensity perVolume ->
                    PointBasis.term mesh term.Title (fun density ->
                        let energies, slopes = density |> Array.mapi (position >> perVolume) |> Array.unzip
                        mesh.Element * Array.sum energies, slopes)
                | TermKind.OfSpinDensities compute ->
                    PointBasis.term mesh term.Title (fun density ->
                        let energy, potentials = compute grid [| density |]
                        energy, potentials[0])
                | _ ->
                    Input.reject
                        term.Cause
                        $"A model problem does not take the term '{term.Title}'."
                        "Give terms of the density, or use a model of atoms."
        ]
