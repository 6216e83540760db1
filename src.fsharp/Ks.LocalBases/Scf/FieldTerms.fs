namespace Ks.LocalBases

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The terms of atoms in a periodic cell that need only the density. They are those of plane waves, whatever basis the
/// orbitals have.
[<NoComparison; NoEquality>]
type internal FieldTerms = { Fields: Basis; Atoms: Atoms; Terms: Term list; LongWaves: Lazy<Subset> }

module internal FieldTerms =
    /// For a basis that adds any exact exchange itself.
    let semilocal (fields: Basis) : FieldTerms =
        if fields.Problem.Xc.UsesTau then
            Input.reject
                "model.xc"
                $"{fields.Problem.Xc.Name} needs the orbitals, so only plane waves and isolated molecules in Gaussians have it."
                "Use an LDA or a GGA, or plane waves."
        {
            Fields = fields
            Atoms = Guess.atoms fields
            Terms = KohnSham.densityTerms fields
            LongWaves = lazy (Screening.longWaves fields)
        }

    let create (fields: Basis) : FieldTerms =
        if fields.Problem.Xc.IsHybrid then
            Input.reject
                "model.xc"
                $"{fields.Problem.Xc.Name} needs the orbitals, so only plane waves and atomic orbitals have it."
                "Use an LDA or a GGA, or one of those bases."
        semilocal fields

    /// The same with PBE, which gives a hybrid its first orbitals.
    let withPbe (terms: FieldTerms) : FieldTerms =
        let pbe = ExchangeCorrelation.term { terms.Fields with Problem = { terms.Fields.Problem with Xc = Xc.pbe } }
        { terms with
            Terms = terms.Terms |> List.map (fun term -> if term.Name = pbe.Name then pbe else term)
        }

    let guess (terms: FieldTerms) : Lazy<float[]> = lazy (Array.concat (Guess.density terms.Fields terms.Atoms))

    /// The potential of an input density, each spin's on the grid, and the energy that the band energy lacks or counts twice.
    let potential (terms: FieldTerms) (input: float[]) : float[][] * float[][] * float =
        let fields = terms.Fields
        let parts, offset = KohnSham.potentialOf fields terms.Terms (Density.unpack fields input)
        parts,
        fields.Engines.Run(fun engine -> Fft.toPoints engine fields.Fields.Support (Density.components parts)),
        offset

    /// The output density from each spin's field, and `own` completed by what follows from it.
    let complete
        (terms: FieldTerms)
        (potential: float[][])
        (bySpin: float[][])
        (entropyTerm: float)
        (own: Observables)
        : float[] * Observables =
        let fields, density = terms.Fields, Density.components bySpin
        let parts = lazy [ for term in terms.Terms -> term.At(Term.ofDensity density) ]
        let energies () =
            [ for term, part in List.zip terms.Terms parts.Value -> term.Name, part.Energy.Value ]
        let pulls =
            lazy
                (KohnSham.forces
                    fields
                    terms.Atoms
                    potential
                    ({ Term.nothing fields with Forces = own.Forces } :: parts.Value))
        Array.concat density,
        { own with
            Energies = lazy (own.Energies.Value @ energies () @ [ "entropy", entropyTerm ])
            Kinetic = lazy (snd own.Energies.Value.Head)
            Forces = lazy (fst pulls.Value)
            Drift = lazy (snd pulls.Value)
            Density = lazy (Density.onGrid fields density)
            Symmetry = fields.Group
        }

    /// The same from each spin's values on the grid.
    let outcome
        (terms: FieldTerms)
        (potential: float[][])
        (values: float[][])
        (entropyTerm: float)
        (own: Observables)
        : float[] * Observables =
        let support = terms.Fields.Fields.Support
        let output, observables =
            complete
                terms
                potential
                (terms.Fields.Engines.Run(fun engine -> Fft.toFrequencies engine support values))
                entropyTerm
                own
        output,
        { observables with
            Density = lazy (support.Grid.Shape, Grid.naturalOrder support.Grid (Array.reduce (Array.map2 (+)) values))
        }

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
