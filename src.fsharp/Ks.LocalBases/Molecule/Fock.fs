namespace Ks.LocalBases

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

/// The energy of a molecule's density matrices, and its derivatives. Without spin, the one matrix is that of either spin.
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
            "basis.name"
            "Use a smaller basis, or give the molecule a cell."
            (8.0 * 80.0 * float (n * problem.Spins) * float n)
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
                    Some(Repulsion.create threads engines.Budget xc.Screening pairs)
                else
                    None
            Semilocal =
                Quadratures.exchangeCorrelation
                    xc
                    (if xc.Parts.Length = 0 then [||] else AtomGrid.create threads atoms order)
        }

    let total (matrices: float[][]) : float[] = Vectors.sum 1.0 matrices[0] 1.0 (Array.last matrices)

    let private nuclear (molecule: Molecule) : float * Vec3[] =
        OneElectron.nuclear molecule.Problem.Valences (molecule.Problem.Structure.Atoms |> Array.map _.Position)

    /// The named parts of the energy, and the Fock matrix of each spin.
    let build (molecule: Molecule) (matrices: float[][]) : (string * float) list * float[][] =
        let n, share, all = molecule.Size, molecule.Problem.Xc.ExactShare, total matrices
        let coulombs, bare = Array.unzip (Repulsion.matrices molecule.Repulsion n matrices)
        let exchanges =
            molecule.Screened
            |> Option.fold (fun _ screened -> Array.map snd (Repulsion.matrices screened n matrices)) bare
        let semilocal, potentials =
            Quadratures.integrate molecule.Engines (molecule.Placed, n) molecule.Semilocal matrices
        let shared = molecule.Core |> List.fold (fun sum (_, part) -> Vectors.sum 1.0 part 1.0 sum) (total coulombs)
        [
            for name, part in molecule.Core do
                name, Vectors.inner all part
            "hartree", 0.5 * Vectors.inner all (total coulombs)
            "xc", semilocal
            if share <> 0.0 then
                "exchange", -share * Array.average (Array.map2 Vectors.inner matrices exchanges)
            "nuclear", fst (nuclear molecule)
        ],
        Array.map2
            (fun (exchange: float[]) (potential: float[]) ->
                Vectors.sum -share exchange 1.0 (Vectors.sum 1.0 potential 1.0 shared))
            exchanges
            potentials

    /// The forces, given also the energy-density matrix of both spins.
    let forces (molecule: Molecule) (matrices: float[][]) (energyDensity: float[]) : Vec3[] =
        let n, atoms, share, spins =
            molecule.Size,
            molecule.Problem.Structure.Atoms,
            molecule.Problem.Xc.ExactShare,
            (matrices[0], Array.last matrices)
        [
            snd (nuclear molecule)
            OneElectron.forces n molecule.Repulsion.Pairs molecule.Ions.Balls (total matrices, energyDensity)
            molecule.Ions.Forces(total matrices)
            Repulsion.forces
                molecule.Repulsion
                n
                atoms.Length
                (1.0, (if molecule.Screened.IsNone then share else 0.0))
                spins
            for screened in Option.toList molecule.Screened do
                Repulsion.forces screened n atoms.Length (0.0, share) spins
            Quadratures.forces
                molecule.Engines
                (molecule.Placed, n)
                molecule.Semilocal
                (matrices, 2.0 / float matrices.Length)
                (atoms.Length, AtomGrid.addWeightForces atoms)
        ]
        |> List.reduce (Array.map2 (+))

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
