namespace Ks.PlaneWaves

open System
open System.Threading
open Ks
open Ks.Numerics

/// The lowest real states of a closed shell at Γ. They end with a whole degenerate shell.
[<NoComparison; NoEquality>]
type internal GammaStates = { Levels: float[]; Vectors: Block<float>; Filled: int }

module internal GammaStates =
    /// Levels closer than this, in hartree, belong to one shell.
    [<Literal>]
    let Degenerate = 1e-5

    /// The bands at the top that only keep the others from being passed over.
    [<Literal>]
    let private Spare = 4

    /// The number of filled states, if the problem is a closed shell at Γ alone. `purpose` goes into the refusal.
    let count (purpose: string) (problem: Problem) (kpoints: KPoint[]) : int =
        if kpoints.Length > 1 || Vec3.norm (Vec3.wrap kpoints[0].Coordinates) >= 1e-10 then
            Input.reject
                Keys.Basis.kpoints
                $"{purpose} needs Γ alone."
                $"Set {Keys.Basis.kpoints} = [1, 1, 1] without a shift, in a supercell if need be."
        if problem.Spin.Channels > 1 then
            Input.reject Keys.Model.spin $"{purpose} needs a closed shell." "Run without spin."
        if abs (Math.IEEERemainder(problem.Electrons, 2.0)) > 1e-8 then
            Input.reject
                Keys.Run.task
                $"{purpose} needs a closed shell with a gap, and there are {problem.Electrons} electrons."
                "Use a system with an even number."
        int (round (0.5 * problem.Electrons))

    /// The same for a ground state, whose smearing must leave the states below the gap filled.
    let require (purpose: string) (state: GroundState) : int =
        let basis = state.Setup.Basis
        let filled = count purpose basis.Problem basis.KPoints
        let lifted = 2.0 * Array.sumBy abs state.Bands.Filling.Fractions[0].[0].[filled..]
        if lifted > 0.1 then
            Input.reject
                Keys.Occupation.temperature
                $"{purpose} needs a gap, and %.2f{lifted} electrons lie above the lowest {filled} states."
                "Use a system with a gap, at a temperature well below it."
        filled

    let private prefersMatrix (rows: int) (count: int) : bool = rows < 12 * count || rows < 400

    /// The lowest eigenpairs of a real operator; from its whole matrix where that is quicker. Row 1 is Im c(0), which is zero.
    let lowest
        (engine: Engine)
        (operator: Operator<float>)
        (rows: int)
        (tolerances: float[])
        (guess: unit -> Block<float>)
        : float[] * Block<float> =
        if prefersMatrix rows tolerances.Length then
            let kept = Array.removeAt 1 [| 0 .. rows - 1 |]
            let units = Block.select kept (Block.identity false rows)
            let image = Dense.adjoint (Operator.apply engine operator units)
            let values, vectors = Dense.eigen engine (Block.select kept image)
            Array.take tolerances.Length values,
            Columns.combine engine units (Block.columns 0 tolerances.Length vectors)
        else
            let found =
                Davidson.solve
                    engine
                    {
                        Operator = operator
                        Guess = guess ()
                        GuessProjections = None
                        Tolerances = tolerances
                        MaxIterations = 300
                        Filled = 0
                    }
            if not found.Converged then
                raise (ArithmeticException "The empty states did not converge.")
            found.Values, found.Vectors

    /// `wanted` states of a semilocal functional, or more where that would cut a degenerate shell. `subject` is the key that
    /// asked for them.
    let solve
        (purpose: string, subject: Subject)
        (token: CancellationToken)
        (state: GroundState)
        (wanted: int)
        : GammaStates =
        let basis, filled = state.Setup.Basis, require purpose state
        let waves, hamiltonian = basis.Orbitals[0], Hamiltonian.create<float> basis state.Parts
        let rows = 2 * waves.Count
        if wanted <= filled || wanted >= rows then
            Input.reject
                subject
                $"There are {filled} filled states and {rows - 1} plane waves, so {wanted} bands will not do."
                $"Give {filled + 1} to {rows - 1}."
        let rec search (engine: Engine) (count: int) (known: Block<float> option) =
            let most = min (rows - 1) (count + Spare)
            let numbers = float rows * (if prefersMatrix rows most then 7.0 * float rows else 12.0 * float most)
            Memory.require subject "Use fewer bands." (8.0 * numbers) (0.4 * numbers)
            let operator = Hamiltonian.operator engine hamiltonian 0
            let apply (source: Block<float>) (target: Block<float>) =
                token.ThrowIfCancellationRequested()
                operator.Apply source target
            let guess () =
                match known with
                | Some own -> Guess.extended waves 0 most own
                | None -> Guess.orbitals<float> engine basis state.Setup.Atoms 0 most
            let tolerances =
                Array.init most (fun band ->
                    if band < filled then 1e-6
                    elif band < count then 2e-5
                    else 1e-2)
            let levels, vectors = lowest engine { operator with Apply = apply } rows tolerances guess
            let endsShell (band: int) = band = rows - 1 || levels[band] - levels[band - 1] > Degenerate
            match Seq.tryFind endsShell (seq { wanted .. min (rows - 1) (count - 1) }) with
            | Some cut -> Array.take cut levels, Block.columns 0 cut vectors
            | None -> search engine (count + 8 + count / 8) (Some vectors)
        let levels, vectors = basis.Engines.Run(fun engine -> search engine (wanted + 4 + wanted / 16) None)
        if levels[filled] - levels[filled - 1] < 10.0 * Degenerate then
            Input.reject
                Keys.Run.task
                $"{purpose} needs a gap, and the highest filled state is degenerate with an empty one."
                "Use a system with a gap."
        { Levels = levels; Vectors = vectors; Filled = filled }
