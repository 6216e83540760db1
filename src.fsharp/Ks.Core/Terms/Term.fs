namespace Ks

/// A part of what the SCF mixes, after the density.
[<NoComparison; NoEquality; RequireQualifiedAccess>]
type internal MixedVariable =
    {
        Name: string
        Guess: float[]
        /// Its share of the inner product whose square norm of a residual is the SCF's error.
        Inner: float[] -> float[] -> float
    }

/// The mixed vector: the density, and then each variable in turn.
module internal Variables =
    let split (variables: MixedVariable list) (vector: float[]) : float[] * float[] list =
        if variables.IsEmpty then
            vector, []
        else
            let first = vector.Length - (variables |> List.sumBy _.Guess.Length)
            let next (start: int) (variable: MixedVariable) =
                Array.sub vector start variable.Guess.Length, start + variable.Guess.Length
            Array.take first vector, fst (List.mapFold next first variables)

    let join (density: float[]) (parts: float[] list) : float[] =
        if parts.IsEmpty then density else Array.concat (density :: parts)

    let inner
        (ofDensity: float[] -> float[] -> float)
        (variables: MixedVariable list)
        (a: float[])
        (b: float[])
        : float =
        let (first, ofA), (second, ofB) = split variables a, split variables b
        ofDensity first second
        + List.sum (List.map3 (fun (variable: MixedVariable) -> variable.Inner) variables ofA ofB)

/// A term's values for one state of the electrons. Forces and virial hold the coefficients fixed, and are not yet symmetrized.
[<NoComparison; NoEquality>]
type internal Contribution<'Operator> =
    {
        Energy: Lazy<float>
        /// Its parts V of the Hamiltonian. They and the offset need only what the SCF mixes.
        Operator: Lazy<'Operator list>
        /// E - Tr(γ V): what the sum of the levels lacks or counts twice.
        Offset: Lazy<float>
        /// Empty where there are none.
        Forces: Lazy<Vec3[]>
        /// ∂E/∂ε
        Virial: Lazy<Mat3>
    }

/// A term of the energy in a basis, whose states and operators have these types.
[<NoComparison; NoEquality>]
type internal Term<'State, 'Operator> =
    {
        Name: string
        /// What it adds to the mixed vector, each with its value for a state's orbitals.
        Mixes: (MixedVariable * ('State -> float[])) list
        At: 'State -> Contribution<'Operator>
        /// What the result shows of a state, and what needs a second look.
        Remark: 'State -> Finding list * Lazy<string list>
    }

module internal Contribution =
    let zero<'Operator> : Contribution<'Operator> =
        {
            Energy = lazy 0.0
            Operator = lazy []
            Offset = lazy 0.0
            Forces = lazy [||]
            Virial = lazy Mat3.Zero
        }

    /// From an energy, forces and a virial that the electrons do not change.
    let constant (values: Lazy<float * Vec3[] * Mat3>) : Contribution<'Operator> =
        let energy = lazy (let energy, _, _ = values.Value in energy)
        {
            Energy = energy
            Operator = lazy []
            Offset = energy
            Forces = lazy (let _, forces, _ = values.Value in forces)
            Virial = lazy (let _, _, virial = values.Value in virial)
        }

/// What every basis does with its terms.
module internal Term =
    let create (name: string) (at: 'State -> Contribution<'Operator>) : Term<'State, 'Operator> =
        { Name = name; Mixes = []; At = at; Remark = fun _ -> [], lazy [] }

    /// A model's terms in a basis. `ofModel` gives None for a term that the basis cannot take, which is refused by name, and no terms
    /// for one that it computes elsewhere. It is not asked for those of the geometry.
    let discretize
        (basisName: string)
        (engines: Engines)
        (problem: Problem)
        (ofModel: ModelTerm -> Term<'State, 'Operator> list option)
        : Term<'State, 'Operator> list =
        problem.Terms
        |> List.collect (fun term ->
            match term.TermKind with
            | TermKind.OfGeometry energy ->
                let values = lazy (energy engines.Threads problem.Structure)
                let contribution =
                    { Contribution.constant (lazy (let value, forces, _ = values.Value in value, forces, Mat3.Zero)) with
                        Virial = lazy (let _, _, virial = values.Value in virial.Value)
                    }
                [ create term.Title (fun _ -> contribution) ]
            | _ ->
                ofModel term
                |> Option.defaultWith (fun () ->
                    Input.reject
                        term.Cause
                        $"{basisName} does not take the term '{term.Title}'."
                        "Use plane waves, or leave the term out."))

    /// With another term in place of that of the same name.
    let replace (other: Term<'State, 'Operator>) (terms: Term<'State, 'Operator> list) : Term<'State, 'Operator> list =
        terms |> List.map (fun term -> if term.Name = other.Name then other else term)

    let variables (terms: Term<'State, 'Operator> list) : MixedVariable list =
        terms |> List.collect _.Mixes |> List.map fst

    let at (state: 'State) (terms: Term<'State, 'Operator> list) : (string * Contribution<'Operator>) list =
        [ for term in terms -> term.Name, term.At state ]

    /// The parts of the Hamiltonian, and the energy that the sum of its levels lacks or counts twice.
    let hamiltonian (parts: (string * Contribution<'Operator>) list) : 'Operator list * float =
        parts |> List.collect (fun (_, part) -> part.Operator.Value),
        parts |> List.sumBy (fun (_, part) -> part.Offset.Value)

    /// The parts of the free energy, given -TS.
    let energies (entropyTerm: float) (parts: (string * Contribution<'Operator>) list) : (string * float) list =
        [ for name, part in parts -> name, part.Energy.Value ] @ [ "entropy", entropyTerm ]

    let forces (atoms: int) (parts: (string * Contribution<'Operator>) list) : Vec3[] =
        parts
        |> List.map (fun (_, part) -> part.Forces.Value)
        |> List.filter (Array.isEmpty >> not)
        |> List.fold (Array.map2 (+)) (Array.create atoms Vec3.Zero)

    /// (1/V) ∂E/∂ε, or a refusal that names a term without one.
    let stress
        (problem: Problem)
        (cell: Cell, group: SpaceGroup)
        (parts: (string * Contribution<'Operator>) list)
        : Mat3 =
        for term in problem.Terms |> List.filter (_.HasStress >> not) do
            Input.reject Keys.Output.stress $"The term '{term.Title}' has no stress." "Leave one of them out."
        (1.0 / float cell.Volume)
        * Symmetry.symmetrizeTensor cell group (parts |> List.sumBy (fun (_, part) -> part.Virial.Value))

    /// Adds what the terms have to say of a state.
    let remark (state: 'State) (terms: Term<'State, 'Operator> list) (results: Results) : Results =
        let findings, warnings = List.unzip [ for term in terms -> term.Remark state ]
        { Results.add (List.concat findings) results with
            Warnings =
                lazy (results.Warnings.Value @ List.collect (fun (more: Lazy<string list>) -> more.Value) warnings)
        }

    /// Adds a term that is computed after the others. Its forces are added as they are.
    let append (name: string) (part: Contribution<'Operator>) (results: Results) : Results =
        let withForces (forces: Features.Forces) =
            if Array.isEmpty part.Forces.Value then
                forces
            else
                { forces with OnAtoms = Array.map2 (+) forces.OnAtoms part.Forces.Value }
        { Results.map Features.forces withForces results with
            Energies = lazy (results.Energies.Value @ [ name, part.Energy.Value ] |> List.sortBy (fst >> (=) "entropy"))
        }
