/// The SCF of an isolated molecule. It mixes each spin's density matrix, in an orthonormal basis.
module internal Ks.LocalBases.Molecule.MoleculeScf

open Ks
open Ks.LocalBases
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// Stands in for the Hartree energy of a residual: a density that is off by one electron in one orbital costs about this.
let inner (a: float[]) (b: float[]) : float = 0.25 * Vectors.inner a b

let private square (order: int) (data: float[]) : Block<float> = Block.over false order order data

/// The columns that are orthonormal combinations of the independent functions.
let orthonormal (molecule: Molecule) (dependence: float) : Block<float> =
    molecule.Engines.Run(fun engine ->
        let overlap = square molecule.Size molecule.Overlap
        let chosen =
            Block.select (PivotedCholesky.ofMatrix engine dependence overlap) (Block.identity false molecule.Size)
        let root, inverse =
            Columns.inner engine chosen (Columns.combine engine overlap chosen), Block.identity false chosen.Columns
        if not (engine.Kernels.Cholesky root) then
            Input.reject
                Keys.Basis.dependence
                "The basis is linearly dependent to rounding."
                $"Raise {Keys.Basis.dependence}."
        Dense.solveUpper engine Form.Plain root inverse
        Columns.combine engine chosen inverse)

/// Cᵀ M C
let private into (engines: Engines) (c: Block<float>) (matrix: float[]) : float[] =
    engines.Run(fun engine -> (Columns.inner engine c (Columns.combine engine (square c.Rows matrix) c)).Data)

/// A function of the basis functions' values, on a grid over the molecule's box with points a fifth of a bohr apart.
let private onGrid (molecule: Molecule) (evaluate: Engine -> int[] -> Block<float> -> float[]) : int[] * float[] =
    let atoms, lattice = molecule.Problem.Structure.Atoms, molecule.Problem.Box.Lattice
    let shape = Array.init 3 (fun axis -> int (5.0 * lattice[axis][axis]))
    let coordinate (axis: int) (i: int) =
        let along, edge = atoms |> Array.map (fun atom -> atom.Position[axis]), lattice[axis][axis]
        let middle = 0.5 * (Array.min along + Array.max along)
        middle + System.Math.IEEERemainder(edge * float i / float shape[axis] - middle, edge)
    let xs, ys = Array.init shape[0] (coordinate 0), Array.init shape[1] (coordinate 1)
    let plane (engine: Engine) (k: int) =
        let z = coordinate 2 k
        let functions, _, values =
            Quadratures.sample
                molecule.Placed
                0
                [|
                    for y in ys do
                        for x in xs -> Vec3.create x y z
                |]
        evaluate engine functions values[0]
    shape, Array.concat (molecule.Engines.Map(shape[2], plane))

let private observe
    (molecule: Molecule)
    (c: Block<float>)
    (focks: float[][])
    (terms: Term<MoleculeState, float[][]> list)
    (state: MoleculeState)
    (entropyTerm: float)
    : Results =
    let all, n, parts = Fock.total state.BySpin, molecule.Size, lazy (Term.at state terms)
    let times (a: Block<float>) (b: Block<float>) = molecule.Engines.Run(fun engine -> Columns.combine engine a b)
    let orbitalsOf (spin: int) =
        times c (molecule.Engines.Run(fun engine -> snd (Dense.eigen engine (square c.Columns focks[spin]))))
    let valuesOf (vector: Block<float>) =
        onGrid molecule (fun engine functions values ->
            let own = Array.append (functions |> Array.map (fun i -> (Block.get vector i 0).Real)) [| 0.0 |]
            (Columns.combine engine values (Block.over false functions.Length 1 own)).Data)
    let statesOf (spin: int) =
        let orbitals, threads, pairs = orbitalsOf spin, molecule.Engines.Threads, molecule.Repulsion.Pairs
        {
            Moments =
                Array.append
                    (Array.init 3 (Some >> OneElectron.moment threads n pairs))
                    [| OneElectron.square threads n pairs |]
                |> Array.map (into molecule.Engines orbitals >> square orbitals.Columns)
            Expansion = orbitals, times (square n molecule.Overlap) orbitals
            Rows = molecule.Placed |> Array.collect (fun placed -> Array.create placed.Shell.Size placed.On)
            OnGrid = times orbitals >> valuesOf
        }
    let density (matrix: float[]) =
        onGrid molecule (fun engine functions values ->
            Quadratures.rowSums 1.0 [ values, Quadratures.contract engine n functions matrix values ])
    let fields () : Features.Fields =
        let shapes, values =
            (if state.BySpin.Length = 1 then [| all |] else state.BySpin) |> Array.map density |> Array.unzip
        { Shape = shapes[0]; Waves = None; Densities = values; Potentials = None }
    { Results.empty "An isolated molecule" with
        Energies = lazy (Term.energies entropyTerm parts.Value)
        Warnings = lazy (Dependence.warnings (n - c.Columns))
    }
    |> Results.add
        [
            Finding.deferred
                Features.forces
                (lazy { OnAtoms = Term.forces molecule.Problem.Valences.Length parts.Value; Drift = Vec3.Zero })
            Finding.deferred Features.density (lazy (density all))
            Finding.deferred Features.fields (lazy (fields ()))
            Finding.known Features.orbitals (fun (spin, _, band) -> valuesOf (Block.columns band 1 (orbitalsOf spin)))
            Finding.known Features.localizable (OrbitalSource.Isolated statesOf)
            Finding.deferred Features.dipole (lazy (Fock.dipole molecule all))
            Finding.deferred Features.charges (lazy (Fock.charges molecule all))
        ]

/// Until the error is small, the orbitals that were occupied are lowered by this many hartree, or an open shell's would swap with
/// their empty partners at each step (Saunders and Hillier, Int. J. Quantum Chem. 7, 699).
[<Literal>]
let private LevelShift = 0.03

let basis (molecule: Molecule) (c: Block<float>) : LocalBasis =
    let engines, m, spins, back =
        molecule.Engines, c.Columns, molecule.Problem.Spin.Channels, into molecule.Engines (Dense.adjoint c)
    let tiling, capacity, terms = Tiling.create [| m |] [], molecule.Problem.Spin.Capacity, Fock.terms molecule
    let pencil (fock: float[]) =
        let values = Tiling.zeros tiling
        Tiling.addWithTranspose tiling values 0.5 (0, 0) (square m fock)
        [|
            {
                H = (SparseMatrix.onPattern tiling.Entries values)
                S = SparseMatrix.identityOn tiling.Entries
                Capacity = capacity
            }
        |]
    let hamiltonian (demand: StepAccuracy) (input: float[]) =
        let given = Array.splitInto spins input
        let shift =
            if Problem.mayBreakShell 1 molecule.Problem && demand.Error > 1e-5 then
                LevelShift
            else
                0.0
        let parts, offset = Term.hamiltonian (Term.at (Fock.state molecule (Array.map back given) (lazy [||])) terms)
        let focks = parts |> List.reduce (Array.map2 (fun a b -> Vectors.sum 1.0 a 1.0 b)) |> Array.map (into engines c)
        let outcome (found: Matrices[][]) (entropyTerm: float) =
            let perSpin (part: Matrices -> Block<float>) =
                found
                |> Array.map (fun own ->
                    (Tiling.tile tiling (part own[0]) (0, 0)).Data |> Array.map (fun x -> x / capacity))
            Array.concat (perSpin _.Density),
            observe
                molecule
                c
                focks
                terms
                (Fock.state
                    molecule
                    (Array.map back (perSpin _.Density))
                    (lazy (back (Fock.total (perSpin _.EnergyDensity)))))
                entropyTerm
        let shifted = Array.map2 (fun density fock -> Vectors.sum -shift density 1.0 fock) given focks
        // Whole occupations must choose among degenerate orbitals at once. Left to rounding, that comes late and misleads the mixer.
        let split = if shift > 0.0 && molecule.Problem.Smearing.Width = 0.0 then 1e-5 else 0.0
        for fock in shifted do
            for i in 0 .. m - 1 do
                fock[i + m * i] <- fock[i + m * i] + split * float i / float m
        Array.map pencil shifted, offset + capacity * shift * Array.sum (Array.map2 Vectors.inner given given), outcome
    {
        Problem = molecule.Problem
        Engines = engines
        Hamiltonian = LocalScf.demandingMap hamiltonian
        Screen = fun _ _ _ -> id
    }

/// The density matrix of one spin in a free, round atom in LDA. Three digits are enough for a guess.
let private freeAtom (engines: Engines) (problem: Problem) (species: Species) (shells: Shell[]) : float[] =
    let electrons, atom = species.Pseudo.Charge, problem.Structure.Atoms[species.Members[0]]
    let alone =
        { problem with
            Structure = Structure.ofAtoms None [| atom |]
            Xc = Xc.lda
            Terms = ModelTerm.usual Xc.lda
            Species = [| { species with Members = [| 0 |] } |]
            Valences = [| electrons |]
            Electrons = electrons
            Population = Population.Shared electrons
            Spin = SpinLayout.Unpolarized
            Smearing = Smearing.fermiDirac 0.02<hartree>
        }
    let molecule = Fock.molecule engines alone [| shells |] 6
    let c = orthonormal molecule 1e-7
    let rec iterate (remaining: int) (KohnShamMap evaluate) (past: History option) (input: float[]) =
        let found = evaluate (StepAccuracy.precise 0.0) input
        let history = Anderson.record 4 past input (Vectors.sum -1.0 input 1.0 found.Output)
        if remaining = 0 || inner history.Residual history.Residual < 1e-6 then
            found.Output
        else
            let best, residual = engines.Run(fun engine -> Anderson.extrapolate engine inner history)
            iterate (remaining - 1) found.Successor (Some history) (Vectors.sum 0.6 residual 1.0 best)
    let (KohnShamMap first) as map = LocalScf.map (basis molecule c) Diagonalization.solver
    into
        engines
        (Dense.adjoint c)
        (iterate 25 map None (first (StepAccuracy.precise 0.0) (Array.zeroCreate (c.Columns * c.Columns))).Output)

/// The sum of the free atoms' matrices for each spin, with their starting moments. `firsts` are the atoms' first functions.
let freeAtoms (engines: Engines) (problem: Problem) (perSpecies: Shell[][]) (firsts: int[], n: int) : Block<float>[] =
    let atoms = Array.map2 (freeAtom engines problem) problem.Species perSpecies
    let ofSpin (sense: float) =
        let matrix = Block.zeros<float> false n n
        for species, own in Array.zip problem.Species atoms do
            for atom in species.Members do
                let size = int (round (sqrt (float own.Length)))
                let share =
                    problem.Electrons / Array.sum problem.Valences
                    * (1.0 + sense * problem.StartingMoments[atom] / problem.Valences[atom])
                Block.copyInto
                    (square size (Array.map ((*) share) own))
                    (matrix |> Block.rows firsts[atom] size |> Block.columns firsts[atom] size)
        matrix
    Array.map ofSpin (Array.take problem.Spin.Channels [| 1.0; -1.0 |])

let guess (molecule: Molecule) (c: Block<float>) (perSpecies: Shell[][]) : float[] =
    let n, engines = molecule.Size, molecule.Engines
    let dual = engines.Run(fun engine -> Columns.combine engine (square n molecule.Overlap) c)
    freeAtoms engines molecule.Problem perSpecies (molecule.Placed |> Array.distinctBy _.On |> Array.map _.First, n)
    |> Array.collect (fun matrix -> into engines dual matrix.Data)
