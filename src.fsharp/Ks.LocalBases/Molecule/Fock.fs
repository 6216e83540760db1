namespace Ks.LocalBases.Molecule

open Ks
open Ks.Numerics

/// An isolated molecule in Gaussians: everything that is fixed before the electrons are known. Matrices are dense, of order `Size`.
[<NoComparison; NoEquality>]
type internal Molecule =
    {
        Problem: Problem
        Engines: Engines
        Placed: Placed[]
        Size: int
        Overlap: float[]
        /// The named one-electron parts of the Hamiltonian.
        Core: (string * float[]) list
        Ions: Ions
        Repulsion: Repulsion
        /// The integrals of exact exchange, if they are screened and so differ from those.
        Screened: Repulsion option
        Semilocal: Integrand
    }

/// A molecule's electrons, as its terms see them.
[<NoComparison; NoEquality>]
type internal MoleculeState =
    {
        /// By spin. Without spin, the one matrix is that of either spin.
        BySpin: float[][]
        /// Of both spins, for the forces.
        EnergyWeighted: Lazy<float[]>
        /// Each spin's Coulomb and exchange matrices, which come from one pass over the integrals.
        Repelled: Lazy<(float[] * float[])[]>
    }

/// The energy of a molecule's density matrices, and its derivatives.
module internal Fock =
    /// `order` is the number of polar angles in the quadrature.
    let molecule (engines: Engines) (problem: Problem) (perSpecies: Shell[][]) (order: int) : Molecule =
        let atoms, threads, xc = problem.Structure.Atoms, engines.Threads, problem.Xc
        let listed =
            [|
                for i, atom in Array.indexed atoms do
                    for shell in perSpecies[problem.Species |> Array.findIndex (fun own -> own.Name = atom.Label)] ->
                        i, shell
            |]
        let placed, n =
            listed
            |> Array.mapFold
                (fun at (i, shell) -> { On = i; At = atoms[i].Position; First = at; Shell = shell }, at + shell.Size)
                0
        Memory.require
            Keys.Basis.name
            "Use a smaller basis, or give the molecule a cell."
            (8.0 * 80.0 * float (n * problem.Spin.Channels) * float n)
            (float n * float n * 2.0)
        let pairs, ions = Repulsion.pairs threads placed, Ions.create engines problem perSpecies (placed, n)
        {
            Problem = problem
            Engines = engines
            Placed = placed
            Size = n
            Overlap = OneElectron.moment threads n pairs None
            Core =
                [
                    "kinetic", OneElectron.kinetic threads n pairs
                    "nonlocal", ions.Nonlocal
                    "local", Vectors.sum 1.0 ions.Local 1.0 (OneElectron.attraction threads n pairs ions.Balls)
                ]
            Ions = ions
            Repulsion = Repulsion.create threads engines.Budget 0.0 pairs
            Screened =
                if xc.Screening > 0.0 then
                    Suitability.requireOneRange xc
                    Some(Repulsion.create threads engines.Budget xc.Screening pairs)
                else
                    None
            Semilocal =
                Quadratures.exchangeCorrelation
                    xc
                    (if xc.Parts.Length = 0 then [||] else AtomGrid.create threads atoms order)
        }

    let total (matrices: float[][]) : float[] = Vectors.sum 1.0 matrices[0] 1.0 (Array.last matrices)

    let state (molecule: Molecule) (matrices: float[][]) (energyDensity: Lazy<float[]>) : MoleculeState =
        {
            BySpin = matrices
            EnergyWeighted = energyDensity
            Repelled = lazy (Repulsion.matrices molecule.Repulsion molecule.Size matrices)
        }

    /// A contribution from an energy and each spin's matrix.
    let private ofMatrices
        (state: MoleculeState)
        (energy: float)
        (potentials: float[][])
        (forces: Lazy<Vec3[]>)
        : Contribution<float[][]> =
        { Contribution.zero with
            Energy = lazy energy
            Operator = lazy [ potentials ]
            Offset = lazy (energy - 2.0 * Array.average (Array.map2 Vectors.inner state.BySpin potentials))
            Forces = forces
        }

    /// Each term's operator is a matrix for each spin. Forces that come from one pass over the integrals stand with one term: the
    /// kinetic one has those of the overlap and of all one-electron terms, and Hartree's those of unscreened exchange.
    let terms (molecule: Molecule) : Term<MoleculeState, float[][]> list =
        let n, atoms, share = molecule.Size, molecule.Problem.Structure.Atoms, molecule.Problem.Xc.ExactShare
        let twoElectron (integrals: Repulsion) (weights: float * float) (state: MoleculeState) =
            lazy (Repulsion.forces integrals n atoms.Length weights (state.BySpin[0], Array.last state.BySpin))
        let oneElectron (term: ModelTerm) (state: MoleculeState) =
            let all, matrix = total state.BySpin, snd (molecule.Core |> List.find (fst >> (=) term.Title))
            let forces () =
                Array.map2
                    (+)
                    (OneElectron.forces n molecule.Repulsion.Pairs molecule.Ions.Balls (all, state.EnergyWeighted.Value))
                    (molecule.Ions.Forces all)
            ofMatrices
                state
                (Vectors.inner all matrix)
                (Array.create state.BySpin.Length matrix)
                (lazy (if term.TermKind.IsKinetic then forces () else [||]))
        let hartree (state: MoleculeState) =
            let coulomb = total (Array.map fst state.Repelled.Value)
            twoElectron molecule.Repulsion (1.0, (if molecule.Screened.IsNone then share else 0.0)) state
            |> ofMatrices
                state
                (0.5 * Vectors.inner (total state.BySpin) coulomb)
                (Array.create state.BySpin.Length coulomb)
        let exchange (state: MoleculeState) =
            let pairs, forces =
                match molecule.Screened with
                | Some screened -> Repulsion.matrices screened n state.BySpin, twoElectron screened (0.0, share) state
                | None -> state.Repelled.Value, lazy [||]
            let potentials = pairs |> Array.map (snd >> Array.map ((*) -share))
            ofMatrices state (Array.average (Array.map2 Vectors.inner state.BySpin potentials)) potentials forces
        let semilocal (state: MoleculeState) =
            let energy, potentials =
                Quadratures.integrate molecule.Engines (molecule.Placed, n) molecule.Semilocal state.BySpin
            lazy
                (Quadratures.forces
                    molecule.Engines
                    (molecule.Placed, n)
                    molecule.Semilocal
                    (state.BySpin, molecule.Problem.Spin.Capacity)
                    (atoms.Length, AtomGrid.addWeightForces atoms))
            |> ofMatrices state energy potentials
        Term.discretize "An isolated molecule" molecule.Engines molecule.Problem (fun term ->
            match term.TermKind with
            | TermKind.Kinetic
            | TermKind.Nonlocal
            | TermKind.Local -> Some [ Term.create term.Title (oneElectron term) ]
            | TermKind.Hartree -> Some [ Term.create term.Title hartree ]
            | TermKind.ExchangeCorrelation -> Some [ Term.create term.Title semilocal ]
            | TermKind.ExactExchange -> Some [ Term.create term.Title exchange ]
            | TermKind.IonIon ->
                let energy, forces = OneElectron.nuclear molecule.Problem.Valences (atoms |> Array.map _.Position)
                Some [ Term.create "nuclear" (fun _ -> Contribution.constant (lazy (energy, forces, Mat3.Zero))) ]
            | _ -> None)

    /// Mulliken's charges (J. Chem. Phys. 23, 1833), from the total density matrix.
    let charges (molecule: Molecule) (density: float[]) : float[] =
        let result, n = Array.copy molecule.Problem.Valences, molecule.Size
        for own in molecule.Placed do
            result[own.On] <-
                result[own.On]
                - Vectors.dot
                    (System.Span(density, own.First * n, own.Shell.Size * n))
                    (System.Span(molecule.Overlap, own.First * n, own.Shell.Size * n))
        result

    /// The dipole moment about the origin.
    let dipole (molecule: Molecule) (density: float[]) : Vec3 =
        Array.sum (
            Array.map2
                (fun (charge: float) (atom: Atom) -> charge * atom.Position)
                molecule.Problem.Valences
                molecule.Problem.Structure.Atoms
        )
        - Vec3.init (fun axis ->
            Vectors.inner
                density
                (OneElectron.moment molecule.Engines.Threads molecule.Size molecule.Repulsion.Pairs (Some axis)))
