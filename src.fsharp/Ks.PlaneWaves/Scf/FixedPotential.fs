/// States at any k-points in a potential that stays as it is, for bands and densities of states.
module internal Ks.PlaneWaves.FixedPotential

open System.Threading
open Ks
open Ks.Numerics

let shells (basis: Basis) (atoms: Atoms) : (int * int)[] =
    AtomicFunctions.owners basis atoms.Orbitals |> Array.distinct |> Array.sort

/// By band and shell, the weight on the atomic orbitals after Löwdin's orthogonalization (J. Chem. Phys. 18, 365).
let private weights (engine: Engine) (basis: Basis) (atoms: Atoms) (vectors: Block<float>) : float[][] =
    let columns, all = AtomicFunctions.owners basis atoms.Orbitals, shells basis atoms
    let orbitals = Block.zeros<float> vectors.IsComplex vectors.Rows columns.Length
    AtomicFunctions.write engine basis basis.Orbitals[0] atoms.Orbitals orbitals
    let sizes, directions = Dense.eigen engine (Columns.inner engine orbitals orbitals)
    let scaled = Block.copy directions
    sizes
    |> Array.iteri (fun j size -> Vectors.scale (if size > 1e-8 then 1.0 / sqrt size else 0.0) (scaled.Column j))
    let amplitudes =
        Columns.combine engine scaled (Columns.inner engine directions (Columns.inner engine orbitals vectors))
    let places = columns |> Array.map (fun shell -> System.Array.BinarySearch(all, shell))
    Array.init vectors.Columns (fun band ->
        let sums = Array.zeroCreate<float> all.Length
        places
        |> Array.iteri (fun row place -> sums[place] <- sums[place] + (Block.get amplitudes row band).Magnitude ** 2.0)
        sums)

/// For an engine, a spin and some waves: the exchange operator, compressed to these orbitals.
type Refinement = Engine -> int -> Waves -> Block<float> -> (Block<float32> -> Block<float32> -> unit)

/// The basis of one k-point alone, and a spin's lowest levels and orbitals there. A residual of 1e-4 leaves an energy right to
/// about 1e-6 Ha, which single precision reaches.
let statesAt
    (engine: Engine)
    (shared: Hamiltonian<float32>, atoms: Atoms, exchange: Refinement option)
    (token: CancellationToken)
    (count: int)
    (spin: int, k: Vec3)
    : Basis * float[] * Block<float> =
    let ground = shared.Basis
    token.ThrowIfCancellationRequested()
    let waves = Basis.wavesAt ground.Cell (0.5 * ground.OrbitalReach * ground.OrbitalReach) ground.Products k
    if waves.Count < 2 * (count + 2) then
        Input.reject
            "bands.count"
            $"The cutoff gives too few plane waves for {count} bands."
            "Lower the count, or raise the cutoff."
    let basis = { ground with KPoints = [| { Coordinates = k; Weight = 1.0 } |]; Orbitals = [| waves |] }
    let lowest (addition: Addition option) (guess: Block<float32>) =
        Davidson.solve
            engine
            {
                Operator = Hamiltonian.operator engine { shared with Basis = basis; Addition = addition } spin
                Guess = guess
                GuessProjections = None
                // Two spare bands keep the highest one from being passed over.
                Tolerances = Array.init (count + 2) (fun band -> if band < count then 1e-4 else 1e-2)
                MaxIterations = 200
                Filled = 0
            }
    // Compressed exchange is exact only on its own orbitals, so it follows them until the levels stay.
    let rec refine (remaining: int) (compress: Refinement) (last: Eigenpairs<float32>) =
        let add = compress engine spin waves (Block.convert last.Vectors)
        let next =
            lowest
                (Some
                    {
                        ToSingle = (fun _ _ -> add)
                        ToDouble = fun _ _ _ _ -> invalidOp "Bands are solved in single precision."
                    })
                last.Vectors
        let hasMoved = Seq.exists2 (fun a b -> abs (a - b) > 2e-5) (Array.take count last.Values) next.Values
        token.ThrowIfCancellationRequested()
        if hasMoved && remaining > 0 then
            refine (remaining - 1) compress next
        else
            { next with Converged = next.Converged && not hasMoved }
    let found =
        Option.foldBack (refine 40) exchange (lowest None (Guess.orbitals engine basis atoms spin (count + 4)))
    if not found.Converged then
        raise (System.ArithmeticException $"The bands at k = ({k.X}, {k.Y}, {k.Z}) did not converge.")
    basis, found.Values[.. count - 1], Block.convert (Block.columns 0 count found.Vectors)

/// By spin and point: the lowest energies, and if wanted their weights on `shells`.
let solve
    (hamiltonian: Lazy<Hamiltonian<float32>>)
    (atoms: Atoms)
    (exchange: Refinement option)
    (token: CancellationToken)
    (count: int)
    (projects: bool)
    (points: Vec3[])
    : (float[] * float[][])[][] =
    let ground = hamiltonian.Value.Basis
    let at (engine: Engine) (task: int) =
        let basis, levels, vectors =
            statesAt
                engine
                (hamiltonian.Value, atoms, exchange)
                token
                count
                (task / points.Length, points[task % points.Length])
        levels, (if projects then weights engine basis atoms vectors else [||])
    ground.Engines.Spread(ground.Problem.Spins * points.Length, at)
    |> Array.splitInto ground.Problem.Spins
