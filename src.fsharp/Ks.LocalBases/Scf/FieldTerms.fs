namespace Ks.LocalBases

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The terms of atoms in a periodic cell that need only the density. They are those of plane waves, whatever basis the
/// orbitals have.
[<NoComparison; NoEquality>]
type internal FieldTerms = { Fields: Basis; Atoms: Atoms; Terms: Term list; LongWaves: Lazy<Subset> }

/// The two terms that a basis has as matrices: their energies, and the forces of those and of its moving functions.
[<NoComparison; NoEquality>]
type internal MatrixTerms =
    {
        KineticEnergy: Lazy<float>
        NonlocalEnergy: Lazy<float>
        MatrixForces: Lazy<Vec3[]>
        /// All of ∂E/∂ε that the terms of the density lack, as they presume that the density is strained with the cell.
        MatrixVirial: Lazy<Mat3> option
    }

module internal FieldTerms =
    let private withExchange (basisName: string) (hasExchange: bool) (fields: Basis) : FieldTerms =
        if fields.Problem.Xc.UsesTau then
            Input.reject
                Keys.Model.xc
                $"{fields.Problem.Xc.Name} needs the orbitals, so only plane waves and isolated molecules in Gaussians have it."
                "Use an LDA or a GGA, or plane waves."
        {
            Fields = fields
            Atoms = Guess.atoms fields
            Terms =
                Terms.create basisName fields (fun term ->
                    match term.TermKind with
                    | TermKind.Kinetic
                    | TermKind.Nonlocal -> Some []
                    | TermKind.ExactExchange when hasExchange -> Some []
                    | _ -> None)
            LongWaves = lazy (Screening.longWaves fields)
        }

    /// For a basis that adds any exact exchange itself.
    let semilocal (basisName: string) (fields: Basis) : FieldTerms = withExchange basisName true fields

    let create (basisName: string) (fields: Basis) : FieldTerms =
        if fields.Problem.Xc.IsHybrid then
            Input.reject
                Keys.Model.xc
                $"{fields.Problem.Xc.Name} needs the orbitals, so only plane waves and atomic orbitals have it."
                "Use an LDA or a GGA, or one of those bases."
        withExchange basisName false fields

    /// The same with PBE, which gives a hybrid its first orbitals.
    let withPbe (terms: FieldTerms) : FieldTerms =
        { terms with Terms = Term.replace (ExchangeCorrelation.starter terms.Fields) terms.Terms }

    let guess (terms: FieldTerms) : Lazy<float[]> = lazy (Array.concat (Guess.density terms.Fields terms.Atoms))

    /// The potential of an input density, and the energy that the band energy lacks or counts twice.
    let field (terms: FieldTerms) (input: float[]) : float[][] * float =
        let parts, offset = KohnSham.hamiltonianOf terms.Fields terms.Terms input
        OperatorPart.potential terms.Fields parts, offset

    /// The potential of an input density, each spin's on the grid, and the energy that the band energy lacks or counts twice.
    let potential (terms: FieldTerms) (input: float[]) : float[][] * float[][] * float =
        let fields = terms.Fields
        let parts, offset = field terms input
        parts,
        fields.Engines.Run(fun engine -> Fft.toPoints engine fields.Fields.Support (Density.components parts)),
        offset

    /// The output density from each spin's field, and the results completed by what follows from it.
    let complete
        (terms: FieldTerms)
        (potential: float[][])
        (bySpin: float[][])
        (entropyTerm: float)
        (matrices: MatrixTerms, results: Results)
        : float[] * Results =
        let fields, density = terms.Fields, Density.components bySpin
        let state: State = State.ofDensity density
        let parts =
            lazy
                (("kinetic",
                  { Contribution.zero with
                      Energy = matrices.KineticEnergy
                      Forces = matrices.MatrixForces
                      Virial = defaultArg matrices.MatrixVirial (lazy Mat3.Zero)
                  })
                 :: ("nonlocal", { Contribution.zero with Energy = matrices.NonlocalEnergy })
                 :: Term.at state terms.Terms)
        Array.concat density,
        { results with Energies = lazy (Term.energies entropyTerm parts.Value) }
        |> Results.add
            [
                Finding.deferred LocalScf.kinetic matrices.KineticEnergy
                Finding.deferred
                    Features.forces
                    (lazy (Terms.forces fields terms.Atoms.Densities potential parts.Value))
                if matrices.MatrixVirial.IsSome then
                    Finding.deferred
                        Features.stress
                        (lazy (Term.stress fields.Problem (fields.Cell, fields.Group) parts.Value))
                Finding.deferred Features.density (lazy (Density.onGrid fields density))
                StateViews.fields fields density (lazy potential)
                Finding.known Features.symmetry fields.Group
            ]
        |> Term.remark state terms.Terms

    /// The same from each spin's values on the grid.
    let outcome
        (terms: FieldTerms)
        (potential: float[][])
        (values: float[][])
        (entropyTerm: float)
        (matrices: MatrixTerms, results: Results)
        : float[] * Results =
        let support = terms.Fields.Fields.Support
        let output, completed =
            complete
                terms
                potential
                (terms.Fields.Engines.Run(fun engine -> Fft.toFrequencies engine support values))
                entropyTerm
                (matrices, results)
        let total = lazy (support.Grid.Shape, Grid.naturalOrder support.Grid (Array.reduce (Array.map2 (+)) values))
        output, Results.add [ Finding.deferred Features.density total ] completed

    /// Screens a residual. PEXSI has no orbitals to give the local density of states, so only its total is known.
    let screen
        (terms: FieldTerms)
        (model: ScreeningModel)
        (states: float, kinetic: Lazy<float>)
        (input: float[])
        : float[] -> float[] =
        let fields = terms.Fields
        let response =
            {
                Charge = (Density.unpack fields input)[0]
                States = states
                LocalStates = None
                Softness = lazy (max 0.35 (kinetic.Value / fields.Problem.Electrons))
            }
        Screening.precondition fields terms.LongWaves model response
