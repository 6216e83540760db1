namespace Ks.LocalBases

open Ks
open Ks.Numerics

/// The Kohn-Sham problem of one input density in a local basis.
[<NoComparison; NoEquality>]
type internal LocalHamiltonian =
    {
        /// By spin and k-point.
        Pencils: Pencil[][]
        /// The energy that the band energy lacks or counts twice.
        Offset: float
        /// Takes the vectors of a spin and k-point from the basis of the last step to that of this one.
        Transfer: int -> int -> Block<float> -> Block<float>
        /// True if those two differ.
        IsShifted: bool
        /// The pencils of another density, if the next step keeps this basis.
        Rebuild: (float[] -> Pencil[][]) option
        Applications: int
        Seconds: (string * float) list
        /// From the density matrices and -TS: the output density, what else follows from them, and the next step's map.
        Outcome: Matrices[][] -> float -> float[] * Results * LocalMap
    }

and [<NoComparison; NoEquality>] internal LocalMap = LocalMap of (StepAccuracy -> float[] -> LocalHamiltonian)

/// A basis that gives sparse (H, S), so that any density solver can drive its SCF.
[<NoComparison; NoEquality>]
type internal LocalBasis =
    {
        Problem: Problem
        Engines: Engines
        Hamiltonian: LocalMap
        /// Preconditions a residual, given the states per hartree at the Fermi level, the kinetic energy and the density.
        Screen: ScreeningModel -> float * Lazy<float> -> float[] -> float[] -> float[]
    }

/// The Kohn-Sham map of a local basis.
module internal LocalScf =
    /// The spins that share a Fermi level, with their electrons.
    let private groupsOf (problem: Problem) : (int[] * float)[] =
        match problem.Population with
        | Population.Shared electrons -> [| Array.init problem.Spin.Channels id, electrons |]
        | Population.PerSpin(up, down) -> [| [| 0 |], up; [| 1 |], down |]

    let private fillingOf (groups: (int[] * float)[]) (answers: DensityAnswer[]) (entropyTerm: float) : Filling =
        let bySpin (pick: float[] * float[] -> float[]) =
            [|
                // An empty spin has states even where the solver finds none for the other.
                if answers |> Array.forall _.States.IsSome then
                    for (spins, _), answer in Array.zip groups answers do
                        yield! Array.splitInto spins.Length (Array.map pick answer.States.Value)
            |]
        {
            Energies = bySpin fst
            Fractions = bySpin snd
            FermiLevels =
                Array.zip groups answers
                |> Array.collect (fun ((spins, _), answer) -> Array.create spins.Length answer.Level)
            EntropyTerm = entropyTerm
        }

    /// The density of states that Sommerfeld's -TS = -(π²/3) D T² implies.
    let private statesAtLevel (problem: Problem) (entropyTerm: float) : float =
        let temperature = problem.Smearing.Width
        if -entropyTerm > 1e-4 * temperature * problem.Electrons + 1e-9 then
            -3.0 * entropyTerm / (System.Math.PI * temperature) ** 2.0
        else
            0.0

    /// P commutes with the Hamiltonian that it came from, so only the change of H enters. Then the result vanishes at
    /// self-consistency even though P is known only on the pattern.
    let private commutator
        (basis: LocalBasis)
        (before: Pencil[][])
        (after: Pencil[][])
        (matrices: Matrices[][])
        : float[] =
        Array.zip3 (Array.concat before) (Array.concat after) (Array.concat matrices)
        |> Array.collect (fun (old, fresh, own) ->
            let change = SparseMatrix.shifted fresh.H.Values System.Numerics.Complex.One old.H.Values
            Commutator.onPattern basis.Engines.Threads old.H.Pattern change own.Density old.S.Values)

    let private picked: Feature<string> =
        Feature.reported "solverPicked" Value.Text (fun name ->
            [ SummaryLine.Text("Solver picked".PadRight 16 + name.PadLeft 18) ])

    let private reason: Feature<string> =
        Feature.reported "solverReason" Value.Text (fun text -> [ SummaryLine.Text("  " + text) ])

    let private gap: Feature<float> = Feature.number "solverGap"

    let standardError: Feature<float> = Feature.energy "standardError" "Standard error"

    let products: Feature<float> = Feature.number "matrixProducts"

    /// The kinetic energy, for the model of screening.
    let kinetic: Feature<float> = Feature.inner "kinetic energy"

    /// What a solver has to say.
    let findings (notes: SolverNotes) : Finding list =
        [
            for name, why in Option.toList notes.Picked do
                Finding.known picked name
                Finding.known reason why
            for width in Option.toList notes.GapWidth do
                Finding.known gap width
            for error in Option.toList notes.StandardError do
                Finding.known standardError error
            if notes.Products > 0 then
                Finding.known products (float notes.Products)
        ]

    let private block
        (engines: Engines)
        (spin: SpinLayout)
        (pencil: Pencil)
        (matrices: Matrices, kept: int[] option)
        : Features.Block =
        let functions = kept |> Option.defaultWith (fun () -> Array.init pencil.H.Order id)
        let dense (matrix: SparseMatrix) =
            let whole = SparseMatrix.toDense (pencil.H.IsComplex || pencil.S.IsComplex) matrix
            Block.init whole.IsComplex functions.Length functions.Length (fun i j ->
                Block.get whole functions[i] functions[j])
        let diagonalize (engine: Engine) =
            let numbers = 2.0 * float pencil.H.Order ** 2.0
            Memory.require (Subject "state") "Use the sparse matrices instead." (64.0 * numbers) (3.0 * numbers)
            let levels, found = Dense.lowestGeneralized engine 1e-10 functions.Length (dense pencil.H) (dense pencil.S)
            let vectors = Block.zeros<float> true pencil.H.Order levels.Length
            for j in 0 .. levels.Length - 1 do
                functions |> Array.iteri (fun i row -> Block.set vectors row j (Block.get found i j))
            levels, vectors
        {
            Hamiltonian = LinearOperator.ofSparse pencil.H
            Overlap = LinearOperator.ofSparse pencil.S
            Eigenpairs = lazy (engines.Run diagonalize)
            Selected =
                Some(
                    lazy
                        (SparseMatrix.onPattern
                            pencil.H.Pattern
                            (Block.times (spin.Capacity / pencil.Capacity) matrices.Density))
                )
            Waves = None
        }

    /// Adds the pencils of all spins and k-points with their matrices, and what their solvers have to say.
    let observe
        (engines: Engines)
        (spin: SpinLayout)
        (pencils: Pencil[])
        (answers: DensityAnswer[])
        (results: Results)
        : Results =
        let doubts = answers |> Seq.collect _.Notes.Doubts |> Seq.distinct |> List.ofSeq
        let matrices =
            answers
            |> Array.collect (fun answer ->
                answer.Matrices
                |> Array.mapi (fun i found -> found, Option.map (Array.item i) answer.Notes.Independent))
        { results with Warnings = lazy (results.Warnings.Value @ doubts) }
        |> Results.add
            [
                Finding.known Features.pencils (List.ofArray pencils)
                Finding.deferred Features.blocks (lazy (Array.map2 (block engines spin) pencils matrices))
                yield! findings answers[0].Notes
            ]

    /// A basis that changes gives a randomized solver new noise at each step, so it is told to settle once the SCF error nears the
    /// last standard error. In a long cell the field of the noisy charge keeps it several times above that.
    let rec private mapWith
        (basis: LocalBasis)
        (groups: (int[] * float)[])
        (noise: float, keepsBasis: bool)
        (solvers: DensitySolver[])
        : KohnShamMap =
        KohnShamMap(fun demand input ->
            let problem, (LocalMap assemble) = basis.Problem, basis.Hamiltonian
            let hamiltonian =
                assemble { demand with IsDecisive = demand.IsDecisive || demand.Error < 10.0 * noise } input
            let requests =
                groups
                |> Array.map (fun (spins, electrons) ->
                    {
                        Pencils = spins |> Array.collect (Array.get hamiltonian.Pencils)
                        Electrons = electrons
                        Temperature = problem.Smearing.Width
                        Slack = 0.003 * sqrt (demand.Error / max 1.0 problem.Electrons)
                        Stage = Some { MayBeLast = demand.IsDecisive; KeepsBasis = keepsBasis }
                        Transfer =
                            let points = hamiltonian.Pencils[0].Length
                            fun pencil -> hamiltonian.Transfer spins[pencil / points] (pencil % points)
                        Centres = None
                        Engines = basis.Engines
                        Cancellation = demand.Cancellation
                        Report = fun _ _ -> ()
                    })
            let answers, forSolver =
                Timing.measure (fun () -> Array.map2 (fun (solver: DensitySolver) -> solver.Solve) solvers requests)
            let total (part: DensityRequest -> DensityAnswer -> float) = Array.map2 part requests answers |> Array.sum
            let matrices, entropyTerm =
                answers |> Array.collect _.Matrices |> Array.splitInto problem.Spin.Channels,
                total DensityRequest.entropyTerm
            let (output, results, next), forDensity =
                Timing.measure (fun () -> hamiltonian.Outcome matrices entropyTerm)
            let held (spin: int) =
                DensityRequest.electrons { requests[0] with Pencils = hamiltonian.Pencils[spin] } matrices[spin]
            {
                Output = output
                Energy = total DensityRequest.bandEnergy + hamiltonian.Offset + entropyTerm
                Bands = fillingOf groups answers entropyTerm
                Magnetization = held 0 - held (problem.Spin.Channels - 1)
                Precondition =
                    basis.Screen
                        demand.Screening
                        (statesAtLevel problem entropyTerm,
                         defaultArg (Finding.tryFind kinetic results.Findings) (lazy 0.0))
                        input
                Commutator =
                    lazy
                        (hamiltonian.Rebuild
                         |> Option.map (fun rebuild -> commutator basis hamiltonian.Pencils (rebuild output) matrices))
                Results = observe basis.Engines problem.Spin (Array.concat hamiltonian.Pencils) answers results
                Applications = hamiltonian.Applications
                IsSolved = true
                OperatorError = 0.0
                IsShifted = hamiltonian.IsShifted
                Seconds = hamiltonian.Seconds @ [ solvers[0].Title, forSolver; "density", forDensity ]
                Successor =
                    mapWith
                        { basis with Hamiltonian = next }
                        groups
                        (answers |> Array.sumBy (fun own -> defaultArg own.Notes.StandardError 0.0),
                         hamiltonian.Rebuild.IsSome)
                        (answers |> Array.map _.Successor)
            })

    /// The map of a basis that never changes, from its pencils, its offset and its outcome for a demand and an input density.
    let rec demandingMap
        (assemble: StepAccuracy -> float[] -> Pencil[][] * float * (Matrices[][] -> float -> float[] * Results))
        : LocalMap =
        LocalMap(fun demand input ->
            let (pencils, offset, outcome), seconds = Timing.measure (fun () -> assemble demand input)
            {
                Pencils = pencils
                Offset = offset
                Transfer = fun _ _ -> id
                IsShifted = false
                Rebuild = Some(assemble demand >> fun (other, _, _) -> other)
                Applications = 0
                Seconds = [ "potential", seconds ]
                Outcome =
                    fun matrices entropyTerm ->
                        let output, results = outcome matrices entropyTerm
                        output, results, demandingMap assemble
            })

    /// The same where the demand changes nothing.
    let fixedMap (assemble: float[] -> Pencil[][] * float * (Matrices[][] -> float -> float[] * Results)) : LocalMap =
        demandingMap (fun _ -> assemble)

    /// The lengths of a cell's vectors, for a basis that needs them orthogonal.
    let edges (basis: string) (cell: Cell) : float[] =
        let lengths = Mat3.rows cell.Lattice |> Array.map Vec3.norm
        if float cell.Volume < (1.0 - 1e-12) * Array.reduce (*) lengths then
            Input.reject
                Keys.Structure.cell
                $"{basis} needs a cell with right angles."
                "Use the conventional cell, or plane waves."
        lengths

    /// A spin that is empty or a basis that is full has no Fermi level, so diagonalization takes a count just short of that.
    let rec private atLimits (solver: DensitySolver) : DensitySolver =
        let solve (request: DensityRequest) =
            let capacity = DensityRequest.capacity request
            if request.Electrons > capacity then
                Input.reject
                    Keys.Basis.name
                    $"The basis holds {capacity} electrons, and there are {request.Electrons}."
                    "Use a larger one."
            elif request.Electrons > 0.0 && request.Electrons < capacity then
                let answer = solver.Solve request
                { answer with Successor = atLimits answer.Successor }
            else
                { Diagonalization.solver.Solve
                      { request with
                          Electrons = System.Math.Clamp(request.Electrons, 1e-14, capacity * (1.0 - 1e-14))
                      } with
                    Successor = atLimits solver
                }
        { solver with Solve = solve }

    let map (basis: LocalBasis) (solver: DensitySolver) : KohnShamMap =
        let groups = groupsOf basis.Problem
        mapWith basis groups (0.0, false) (Array.create groups.Length (atLimits solver))

    /// Density solvers fill states by the Fermi-Dirac distribution, at 300 K unless told otherwise.
    let smearing (given: Smearing option) : Smearing =
        match given with
        | None -> Smearing.fermiDirac (300.0<kelvin> * Units.boltzmann)
        | Some chosen when chosen.Kind.IsFermiDirac || chosen.Kind.IsStep -> chosen
        | Some _ ->
            Input.reject
                Keys.Occupation.smearing
                "This basis takes only Fermi-Dirac smearing."
                "Use fermi-dirac, or leave the smearing out."
