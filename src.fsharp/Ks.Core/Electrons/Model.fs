namespace Ks

[<RequireQualifiedAccess>]
type internal SpinKind =
    | Unpolarized
    | Free
    | Fixed of moment: float

/// The treatment of electron spin.
type Spin = internal { Treatment: SpinKind }

/// The treatments of spin.
[<RequireQualifiedAccess>]
module Spin =
    /// Both spins share their orbitals.
    let unpolarized: Spin = { Treatment = SpinKind.Unpolarized }

    /// Collinear spins with one Fermi level, so that the total moment finds its own value.
    let collinear: Spin = { Treatment = SpinKind.Free }

    /// Collinear spins with this many more up than down electrons per cell.
    let fixedMoment (moment: float) : Spin =
        Input.requireFinite Keys.Model.magnetization "magnetization" [ moment ]
        { Treatment = SpinKind.Fixed moment }

/// An atom's starting moment.
[<RequireQualifiedAccess>]
type internal Moment =
    | Magnetons of float
    | FractionOfValence of float

/// A state with unpaired electrons that the SCF tries where a model leaves its spin or its smearing open.
[<RequireQualifiedAccess>]
type internal SpinState =
    /// The moment finds its own value, under the model's smearing.
    | Free
    /// Whole occupations with this moment.
    | Whole of moment: float

/// The physical problem, apart from any basis: atoms, pseudopotentials, functional, charge, spin and temperature.
[<NoComparison; ReferenceEquality>]
type Model =
    internal
        {
            Geometry: Structure
            Functional: Xc
            /// By label or by chemical symbol.
            Pseudopotentials: Map<string, Pseudopotential>
            /// True if Ks chose all of those.
            PicksTable: bool
            Charge: float
            Smearing: Smearing option
            Spin: Spin option
            Moments: Moment[] option
            /// The state that Ks put in place of the spin and the smearing that it first picked.
            Found: SpinState option
            /// Beyond those of Kohn and Sham, which follow from the functional.
            AddedTerms: EnergyTerm list
            Boundary: Boundary option
            /// True if the structure came without a cell. One that moves has its box as a cell.
            IsMolecule: bool
            /// What the user should know of the pseudopotentials.
            Warnings: string list
        }

    /// The atoms and their cell.
    member this.Structure: Structure = this.Geometry

    /// The exchange-correlation functional.
    member this.Xc: Xc = this.Functional

/// Makes models. What is not set is picked when the model is discretized, and reported with the result.
[<RequireQualifiedAccess>]
module Model =
    /// A model with the charge and the moments of the structure's file, or else a neutral one. It gets ONCV pseudopotentials if
    /// the basis leaves the cutoff to Ks, and otherwise those of GTH.
    let create (xc: Xc) (structure: Structure) : Model =
        {
            Geometry = structure
            Functional = xc
            Pseudopotentials = Map.empty
            PicksTable = false
            Charge = Structure.charge structure
            Smearing = None
            Spin = None
            Moments = Structure.moments structure |> Option.map (Array.map Moment.Magnetons)
            Found = None
            AddedTerms = []
            Boundary = None
            IsMolecule = structure.Periodic.IsNone
            Warnings = []
        }

    let internal pseudopotentialOf (atom: Atom) (model: Model) : Pseudopotential option =
        List.tryPick model.Pseudopotentials.TryFind [ atom.Label; Elements.symbol atom.Number ]

    let private withTable (ofElement: int -> Pseudopotential) (model: Model) : Model =
        let elements = model.Geometry.Atoms |> Array.map _.Number |> Array.distinct
        { model with
            Pseudopotentials = Map [ for number in elements -> Elements.symbol number, ofElement number ]
        }

    /// Gives all atoms the ONCV pseudopotentials that Ks makes for the functional, or for PBE if that is a hybrid or a meta-GGA.
    let withOncv (model: Model) : Model =
        let engines = Engines.create None
        withTable
            (fun number -> engines.On(1, fun engine -> Generator.BuiltIn.oncv engine model.Functional number))
            model

    /// Gives all atoms the built-in GTH pseudopotentials that suit the functional.
    let withGth (model: Model) : Model = withTable (Generator.BuiltIn.gth model.Functional) model

    /// Uses a pseudopotential for the atoms with this label, or for all atoms of this element.
    let withPseudopotential (label: string) (pseudopotential: Pseudopotential) (model: Model) : Model =
        let named =
            model.Geometry.Atoms
            |> Array.filter (fun atom -> atom.Label = label || Elements.symbol atom.Number = label)
        if named.Length = 0 then
            let known = Input.nearest model.Geometry.Labels label
            Input.reject (Keys.Model.pseudo.At label) $"No atom is labelled '{label}'." $"Did you mean '{known}'?"
        if named[0].Number <> pseudopotential.Number then
            Input.reject
                (Keys.Model.pseudo.At label)
                $"The pseudopotential {pseudopotential.Origin} is for {pseudopotential.Element}, not for '{label}'."
                $"Give one for {Elements.symbol named[0].Number}."
        { model with Pseudopotentials = model.Pseudopotentials.Add(label, pseudopotential) }

    let internal bare (number: int) : Pseudopotential =
        Gth.create (number, float number) ("none", "pbe") { LocalRadius = 0.0; Coefficients = [||]; Channels = [||] }

    /// Keeps all electrons of every atom, which needs a molecule in Gaussians.
    let withAllElectrons (model: Model) : Model =
        { model with
            Pseudopotentials = Map [ for atom in model.Geometry.Atoms -> atom.Label, bare atom.Number ]
        }

    /// Sets the net charge per cell: +1 removes an electron. In a periodic cell a uniform background compensates it.
    let withCharge (charge: float) (model: Model) : Model =
        Input.requireFinite Keys.Model.charge "charge" [ charge ]
        { model with Charge = charge }

    /// Sets the smearing and with it the electronic temperature.
    let withSmearing (smearing: Smearing) (model: Model) : Model = { model with Smearing = Some smearing }

    /// Adds a term of your own to the energy.
    let withTerm (term: EnergyTerm) (model: Model) : Model = { model with AddedTerms = model.AddedTerms @ [ term ] }

    let private replacing (term: EnergyTerm) (model: Model) : Model =
        withTerm
            term
            { model with
                AddedTerms = model.AddedTerms |> List.filter (fun other -> other.NeedsAxes || other.Name <> term.Name)
            }

    /// Sets the dispersion correction.
    let withDispersion (options: DispersionOptions) (model: Model) : Model = replacing (Dispersion.term options) model

    /// Sets the Hubbard correction.
    let withHubbard (options: HubbardOptions) (model: Model) : Model = replacing (Hubbard.term options) model

    /// Sets how the cell meets its images. By default a molecule is isolated if it is charged, or if Ks picks the cutoff.
    let withBoundary (boundary: Boundary) (model: Model) : Model = { model with Boundary = Some boundary }

    /// That default, for a basis that puts a molecule in a periodic box.
    let internal withPickedBoundary (isCutoffPicked: bool) (model: Model) : Model =
        let picked (reason: string) = withBoundary { Boundary.isolated with PickedFor = Some reason } model
        if model.Boundary.IsSome || not model.IsMolecule then model
        elif abs model.Charge > 1e-6 then picked "the molecule is charged"
        elif isCutoffPicked then picked "keeps a molecule from its images"
        else model

    let internal box (model: Model) : Cell = Boundary.box (defaultArg model.Boundary Boundary.periodic) model.Geometry

    /// Sets the treatment of spin.
    let withSpin (spin: Spin) (model: Model) : Model = { model with Spin = Some spin }

    let internal inState (state: SpinState) (model: Model) : Model =
        match state with
        | SpinState.Free -> { model with Spin = Some Spin.collinear; Found = Some state }
        | SpinState.Whole moment ->
            { model with
                Spin = Some(Spin.fixedMoment moment)
                Smearing = Some Smearing.none
                Found = Some state
            }

    let internal withStartingMoments (moments: Moment[]) (model: Model) : Model =
        if moments.Length <> model.Geometry.Atoms.Length then
            Input.reject
                Keys.Model.moments
                $"There are {moments.Length} moments for {model.Geometry.Atoms.Length} atoms."
                "Give one for each atom."
        { model with Moments = Some moments }

    /// Sets each atom's starting moment in Bohr magnetons. Atoms with different moments are not equivalent by symmetry.
    let withMoments (moments: float seq) (model: Model) : Model =
        Input.requireFinite Keys.Model.moments "starting moment" moments
        withStartingMoments [| for moment in moments -> Moment.Magnetons moment |] model
