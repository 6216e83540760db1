namespace Ks.PlaneWaves

open System
open Ks
open Ks.Numerics

/// What stays the same from step to step.
[<NoComparison; NoEquality>]
type internal Setup =
    {
        Basis: Basis
        Terms: Term list
        Atoms: Atoms
        LongWaves: Lazy<Subset>
        /// The band count may grow to this when the highest band fills.
        MostBands: int
    }

/// The potential of a step's Hamiltonian, with the bands and the density that came of it.
[<NoComparison; NoEquality>]
type internal GroundState = { Setup: Setup; Potential: float[][]; Bands: Bands; Density: float[][] }

/// The Kohn-Sham map in plane waves.
module internal KohnSham =
    /// The terms that need only the density.
    let densityTerms (basis: Basis) : Term list =
        [
            Electrostatics.local basis
            Electrostatics.hartree basis
            ExchangeCorrelation.term basis
            Electrostatics.ewald basis
            yield! List.map (Custom.term basis) basis.Problem.Extras
        ]

    let terms (basis: Basis) : Term list = Kinetic.term basis :: Nonlocal.term basis :: densityTerms basis

    /// The total forces of a step whose Hamiltonian had this potential, less their mean; and that mean.
    let forces (basis: Basis) (atoms: Atoms) (potential: float[][]) (parts: Contribution list) : Vec3[] * Vec3 =
        // The density is not quite self-consistent. Letting it move with the atoms removes most of the error
        // that this leaves (Chan, Bohnen and Ho, Phys. Rev. B 47, 4771).
        let mismatch = Vectors.sum -1.0 potential[0] 1.0 ((Term.totalPotential basis parts)[0])
        let raw =
            parts
            |> List.fold
                (fun sum part -> Array.map2 (+) sum part.Forces.Value)
                (AtomicField.forces basis atoms.Densities mismatch)
            |> Symmetry.symmetrizeVectors basis.Cell basis.Group
        let drift =
            if basis.Problem.IsHomogeneous then
                (1.0 / float raw.Length) * Array.sum raw
            else
                Vec3.Zero
        raw |> Array.map (fun force -> force - drift), drift

    let electronsOf (basis: Basis) (filling: Filling) : float[][] =
        Array.concat (Occupations.electrons (Array.map _.Weight basis.KPoints) filling)

    /// What follows from the output of a step whose Hamiltonian had this potential.
    let private observe
        (setup: Setup)
        (potential: float[][])
        (bands: Bands)
        (density: float[][])
        (exchange: FixedPotential.Refinement option)
        : Observables =
        let basis, electrons = setup.Basis, electronsOf setup.Basis bands.Filling
        let occupied (channel: int) =
            let vectors, projections = Bands.vectors<float> bands.Orbitals channel
            { Vectors = vectors; Projections = projections; Electrons = electrons[channel] }
        let parts = lazy [ for term in setup.Terms -> term.At { Density = density; Orbitals = occupied } ]
        let pulls = lazy (forces basis setup.Atoms potential parts.Value)
        let hamiltonian = lazy (Hamiltonian.create<float32> basis setup.Terms potential)
        let whole = lazy (Bands.whole basis bands).Orbitals
        let statesAt
            (orbitals: Orbitals)
            (token: Threading.CancellationToken)
            (spin: int)
            (count: int)
            (points: Vec3[])
            =
            let at (engine: Engine) (index: int) =
                match basis.KPoints |> Array.tryFindIndex (fun k -> k.Coordinates = points[index]) with
                | Some k when count <= bands.Filling.Energies[spin].[k].Length ->
                    basis.Orbitals[k],
                    Array.take count bands.Filling.Energies[spin].[k],
                    Block.columns 0 count (fst (Bands.vectors<float> orbitals (spin * basis.KPoints.Length + k)))
                | _ ->
                    let own, levels, vectors =
                        FixedPotential.statesAt
                            engine
                            (hamiltonian.Value, setup.Atoms, exchange)
                            token
                            count
                            (spin, points[index])
                    own.Orbitals[0], levels, Columns.orthonormal engine vectors
            basis.Engines.Map(points.Length, at)
        let source (atoms: Atoms) = Unfolding.source basis atoms.Orbitals (statesAt whole.Value)
        { Observables.lacking "" with
            Energies =
                lazy
                    ([ for term, part in List.zip setup.Terms parts.Value -> term.Name, part.Energy.Value ]
                     @ [ "entropy", bands.Filling.EntropyTerm ])
            Forces = lazy (fst pulls.Value)
            Drift = lazy (snd pulls.Value)
            Stress =
                lazy
                    ((1.0 / basis.Volume)
                     * Symmetry.symmetrizeTensor basis.Cell basis.Group (parts.Value |> List.sumBy _.Virial.Value))
            Density = lazy (Density.onGrid basis density)
            Symmetry = basis.Group
            Shells = lazy (FixedPotential.shells basis setup.Atoms)
            StatesAt = FixedPotential.solve hamiltonian setup.Atoms exchange
            Warm = Some(box (basis.Orbitals, bands))
            Kept = fun () -> SavedBands.save basis bands
            PlaneWaves = Some(box { Setup = setup; Potential = potential; Bands = bands; Density = density })
            Source =
                OrbitalSource.Periodic(
                    lazy { source setup.Atoms with WithOuterP = Some(lazy (source (Guess.solvedAtoms basis))) }
                )
            Orbital =
                fun (spin, k, band) ->
                    let vectors = fst (Bands.vectors<float> whole.Value (spin * basis.KPoints.Length + k))
                    basis.Engines.Run(fun engine ->
                        Density.orbital engine basis basis.Orbitals[k] (Block.columns band 1 vectors))
        }

    /// The potential of a density, and the energy that the sum of band energies lacks or counts twice.
    let potentialOf (basis: Basis) (terms: Term list) (density: float[][]) : float[][] * float =
        let parts = terms |> List.filter _.Operator.IsNone |> List.map (fun term -> term.At(Term.ofDensity density))
        let potential = Term.totalPotential basis parts
        potential,
        (parts |> List.sumBy _.Energy.Value)
        - Array.sum (Array.map2 (Basis.integral basis) potential density)

    /// The kinetic energy T for which 1/T² is the mean over the electrons, since polarizabilities add.
    let private softness (basis: Basis) (orbitals: Block<'T>[]) (electrons: float[][]) : float =
        let ofChannel (_: Engine) (channel: int) =
            let waves, block = basis.WavesOf channel, orbitals[channel]
            let factors =
                Block.inPrecision<float, 'T>(
                    Support.vectors waves.Support 1 (Waves.perNumber waves (fun g -> 0.5 * waves.Squares[g]))
                )
            electrons[channel]
            |> Array.mapi (fun band f ->
                f / max 0.35 (Vectors.weightedDot (factors.Column 0) (block.Column band) (block.Column band)) ** 2.0)
            |> Array.sum
        sqrt (basis.Problem.Electrons / Array.sum (basis.Engines.Spread(basis.Channels, ofChannel)))

    /// One evaluation in precision 'T. It also returns the bands, their next count, and its observables for a given exchange.
    let private evaluate<'T when 'T: unmanaged>
        (setup: Setup)
        (keep: Eigenpairs<'T>[] -> Orbitals)
        (addition: Addition option)
        (previous: Bands option, count: int)
        (demand: Demand)
        (input: float[])
        : Evaluation * Bands * int * (FixedPotential.Refinement option -> Observables) =
        let basis, problem = setup.Basis, setup.Basis.Problem
        let (potential, offset), forPotential =
            Timing.measure (fun () -> potentialOf basis setup.Terms (Density.unpack basis input))
        let solved, forOrbitals =
            Timing.measure (fun () ->
                Bands.solve
                    { Hamiltonian.create<'T> basis setup.Terms potential with Addition = addition }
                    setup.Atoms
                    demand
                    previous
                    count)
        let energies = solved |> Array.map _.Values
        let filling =
            Occupations.fill
                problem.Filling
                problem.Population
                (Array.map _.Weight basis.KPoints)
                (Array.splitInto problem.Spins energies)
        let electrons = electronsOf basis filling
        let vectors = solved |> Array.map (fun (pairs: Eigenpairs<'T>) -> pairs.Vectors)
        let (fields, tau), forDensity =
            Timing.measure (fun () ->
                Density.ofOrbitals basis vectors (electrons :: Option.toList (Screening.weights basis filling)),
                Density.kinetic basis vectors electrons)
        let density = Array.append (Density.components fields.Head) (Density.components tau)
        let states = List.tryItem 1 fields |> Option.map (Density.components >> Array.head)
        let response =
            {
                Charge = density[0]
                States = states |> Option.fold (fun _ local -> basis.Volume * local[0]) 0.0
                LocalStates = states
                Softness = lazy (softness basis vectors electrons)
            }
        // Single precision keeps the norms only to 1e-7, and the mixer would never correct a wrong charge.
        Vectors.scale (problem.Electrons / (basis.Volume * density[0][0])) (Span density[0])
        let bands = { Orbitals = keep solved; Filling = filling }
        let lacksBands =
            not problem.Filling.Kind.IsStep && Occupations.topFraction filling > 1e-6 && count < setup.MostBands
        {
            Output = Array.concat density
            Energy = Array.sum (Array.map2 Vectors.inner electrons energies) + offset + filling.EntropyTerm
            Bands = filling
            Magnetization = if problem.Spins = 2 then basis.Volume * density[1][0] else 0.0
            Precondition = Screening.precondition basis setup.LongWaves demand.Screening response
            Commutator =
                lazy (Input.reject "scf.mixer" "Commutator DIIS needs a local basis." "Use the mixer anderson.")
            Observables = observe setup potential bands density None
            Lag = 0.0
            IsShifted = false
            Applications = solved |> Array.sumBy _.Applications
            IsSolved = not lacksBands && solved |> Array.forall _.Converged
            Seconds = [ "potential", forPotential; "orbitals", forOrbitals; "density", forDensity ]
            Successor = KohnShamMap(fun _ _ -> invalidOp "The caller sets the successor.")
        },
        bands,
        (if lacksBands then min setup.MostBands (count + max 2 (count / 5)) else count),
        observe setup potential bands density

    /// The same in the precision that the demand needs.
    let step
        (setup: Setup)
        (addition: Addition option)
        (known: Bands option * int)
        (demand: Demand)
        (input: float[])
        : Evaluation * Bands * int * (FixedPotential.Refinement option -> Observables) =
        if Bands.needsDouble setup.Basis.Problem demand then
            evaluate<float> setup Orbitals.Double addition known demand input
        else
            evaluate<float32> setup Orbitals.Single addition known demand input

    /// The map that solves for `count` bands, starting from earlier ones if there are any.
    let rec map (setup: Setup) (previous: Bands option) (count: int) : KohnShamMap =
        KohnShamMap(fun demand input ->
            let found, bands, next, _ = step setup None (previous, count) demand input
            { found with Successor = map setup (Some bands) next })
