namespace Ks.LocalBases.Ngwf

open System
open Ks
open Ks.LocalBases.Exchange
open Ks.Numerics
open Ks.PlaneWaves

/// A molecule whose orbitals are combinations of functions that are free within spheres.
[<NoComparison; NoEquality>]
type internal Confined =
    {
        Waves: Basis
        Terms: Term list
        Regions: Spheres
        /// The orbitals' waves on the grid of the spheres, and the slot there of each sphere's points.
        Coarse: Support
        Slots: int[][]
        /// The electrons in each orbital of each spin.
        Held: float[][]
        Exact: SphereExchange option
        /// Exchange without a fit or a range, if `Exact` has one.
        Unfitted: Lazy<SphereExchange> option
    }

/// The functions Φ and each spin's combinations M, with what follows from them.
[<NoComparison; NoEquality>]
type internal Trial =
    {
        Numbers: float[]
        Energy: float
        /// Of the energy, and of any restraint.
        Slope: Slope
        /// Each spin's orthonormal orbitals in plane waves, and their Hamiltonian.
        States: (Block<float> * Block<float>)[]
        Charge: float[][]
        Field: float[][]
        ExchangeEnergy: float
        /// The kinetic energy beyond the cutoff.
        Outside: float
    }

/// The energy of non-orthogonal generalized Wannier functions (Skylaris et al., Phys. Rev. B 66, 035119), as a function of their
/// values and of the combinations that make the orbitals. What the grid holds beyond the cutoff has twice that kinetic energy
/// and feels no potential.
module internal Confined =
    let private beyond (system: Confined) : float = system.Waves.OrbitalReach ** 2.0

    let private toWaves (engine: Engine) (system: Confined) (values: Block<float>[]) : Block<float> =
        let grid = Block.zeros<float> false system.Coarse.Grid.Points (Array.last system.Regions.Starts)
        for atom, own in Array.indexed values do
            ExchangeGeometry.addBetween
                (sqrt (float grid.Rows))
                own
                (system.Slots[atom], system.Regions.FunctionsOf atom)
                grid
        Functions.toWaves engine system.Coarse grid

    /// The adjoint of that, plus some combinations of the functions, on each sphere.
    let private toSpheres
        (engine: Engine)
        (system: Confined)
        (waves: Block<float>)
        (values: Block<float>[], mixing: Block<float>)
        : Block<float>[] =
        let grid = Functions.toPoints engine system.Coarse waves
        Threads.init engine.Threads values.Length (fun atom ->
            let own = Block.columns system.Regions.Starts[atom] values[atom].Columns
            let result = Spheres.combine system.Regions values atom (own mixing)
            Dense.add (1.0 / sqrt (float grid.Rows)) (Isdf.at system.Slots[atom] (own grid)) result
            result)

    let private overlap (threads: int) (spheres: Spheres) (values: Block<float>[]) : Block<float> =
        let matrix = Block.zeros<float> false (Array.last spheres.Starts) (Array.last spheres.Starts)
        Threads.each threads values.Length (fun _ atom ->
            Spheres.project
                spheres
                values
                atom
                (1.0, values[atom])
                (Block.columns spheres.Starts[atom] values[atom].Columns matrix))
        matrix

    let private pack (values: Block<float>[], mixings: Block<float>[]) : float[] =
        Array.append values mixings |> Array.collect (Block.copy >> _.Data)

    let private unpack (system: Confined) (numbers: float[]) : Block<float>[] * Block<float>[] =
        let spheres = system.Regions
        Array.append
            (spheres.Regions |> Array.mapi (fun atom region -> region.Count, (spheres.FunctionsOf atom).Length))
            (system.Held |> Array.map (fun held -> Array.last spheres.Starts, held.Length))
        |> Array.mapFold
            (fun at (rows, columns) -> { Block.over false rows columns numbers with Offset = at }, at + rows * columns)
            0
        |> fst
        |> Array.splitAt spheres.Regions.Length

    /// (H - the kinetic energy beyond the cutoff) on some waves.
    let private shifted
        (engine: Engine)
        (system: Confined)
        (hamiltonian: Hamiltonian<float>)
        (spin: int)
        (waves: Block<float>)
        : Block<float> =
        let images = Operator.apply engine (Hamiltonian.operator engine hamiltonian spin) waves
        Dense.add -(beyond system) waves images
        images

    /// A guess of the inverse Hessian: the overlap makes the gradient by Φ covariant, and short waves are damped.
    let private compliance (system: Confined) (s: Block<float>) (gradient: float[]) : float[] =
        system.Waves.Engines.Run(fun engine ->
            let (values, mixings), waves, scale =
                unpack system gradient, system.Waves.Orbitals[0], 0.25 * float system.Held.Length
            let damping (kinetic: float) = scale / (1.0 + kinetic)
            let damped, factors =
                Columns.combine engine (toWaves engine system values) s,
                Array.init (2 * waves.Count) (fun i -> damping (0.5 * waves.Squares[i / 2]) - damping (beyond system))
            for j in 0 .. damped.Columns - 1 do
                Vectors.multiplyBy (Span factors) (damped.Column j)
            pack (
                toSpheres
                    engine
                    system
                    damped
                    (values, Block.scaleColumns (Array.create s.Rows (damping (beyond system))) s),
                mixings |> Array.map (Dense.solve engine s >> Block.scaleColumns (Array.create s.Rows scale))
            ))

    /// With C = M U⁻¹ orthonormal, P = C Cᵀ and Λ = Cᵀ F C, the gradients are 2 (H Φ P - Φ C Λ Cᵀ) and 2 (F C - S C Λ) U⁻ᵀ.
    let evaluate (system: Confined) (numbers: float[]) : Trial =
        let basis, (values, mixings), share = system.Waves, unpack system numbers, system.Waves.Problem.Xc.ExactShare
        basis.Engines.Run(fun engine ->
            let s, functions, order =
                overlap engine.Threads system.Regions values, toWaves engine system values, mixings[0].Rows
            let inverses =
                mixings
                |> Array.map (fun m ->
                    let root, inverse =
                        Columns.inner engine m (Columns.combine engine s m), Block.identity false m.Columns
                    if not (engine.Kernels.Cholesky root) then
                        raise (ArithmeticException "The localized functions have become linearly dependent.")
                    Dense.solveUpper engine Form.Plain root inverse
                    inverse)
            let cs = Array.map2 (Columns.combine engine) mixings inverses
            let orbitals = Array.map (Columns.combine engine functions) cs
            let density = Density.components (Density.ofOrbitals basis orbitals [ system.Held ]).Head
            let parts, offset = KohnSham.hamiltonianOf basis system.Terms (Array.concat density)
            let hamiltonian, inWaves, mixing, byExchange =
                Hamiltonian.create<float> basis parts,
                Block.zeros<float> false functions.Rows order,
                Block.zeros<float> false order order,
                Spheres.zerosLike values
            let ofSpin (spin: int) =
                let c, held = cs[spin], system.Held[spin][0]
                let images, sc = shifted engine system hamiltonian spin orbitals[spin], Columns.combine engine s c
                let fc, p =
                    Columns.inner engine functions images, Dense.product engine (Form.Plain, c) (Form.Transposed, c)
                Dense.add (beyond system) sc fc
                let exchanged (exchange: SphereExchange) =
                    let v, gradient = exchange values p true
                    Dense.multiply engine share (Form.Plain, v) (Form.Plain, c) 1.0 fc
                    Array.iter2 (Dense.add (held * share)) gradient byExchange
                    0.5 * held * share * Dense.trace p v
                let exchange = system.Exact |> Option.fold (fun _ -> exchanged) 0.0
                let levels = Columns.inner engine c fc
                Dense.multiply engine (2.0 * held) (Form.Plain, images) (Form.Transposed, c) 1.0 inWaves
                Dense.add (2.0 * held * beyond system) p mixing
                Dense.multiply
                    engine
                    (-2.0 * held)
                    (Form.Plain, Columns.combine engine c levels)
                    (Form.Transposed, c)
                    1.0
                    mixing
                Columns.subtract engine sc levels fc
                let byMixing = Block.zeros<float> false order c.Columns
                Dense.multiply engine (2.0 * held) (Form.Plain, fc) (Form.Transposed, inverses[spin]) 0.0 byMixing
                levels,
                byMixing,
                (held * Dense.trace (Block.identity false c.Columns) levels,
                 exchange,
                 held * beyond system * (float c.Columns - Dense.trace orbitals[spin] orbitals[spin]))
            let levels, byMixings, energies = Array.unzip3 (Array.init cs.Length ofSpin)
            let (bands, exchanges, outside), byValues =
                Array.unzip3 energies, toSpheres engine system inWaves (values, mixing)
            Array.iter2 (Dense.add 1.0) byExchange byValues
            let energy = Array.sum bands - Array.sum exchanges + offset
            {
                Numbers = numbers
                Energy = energy
                Slope =
                    {
                        Value = energy
                        Gradient = pack (byValues, byMixings)
                        Compliance = compliance system s
                        Curvature = fun _ -> invalidOp "The energy has no Hessian here."
                    }
                States = Array.zip orbitals levels
                Charge = density
                Field = OperatorPart.potential basis parts
                ExchangeEnergy = Array.sum exchanges
                Outside = Array.sum outside
            })

    /// The stiffness of the restraint, in Ha. It must outweigh a fit's error, and be small beside the orbitals' own stiffness.
    [<Literal>]
    let private Stiffness = 0.1

    /// Adds k |Φ - Φ₀|². Overlapping functions can trade parts and leave the orbitals as they are. Along such trades a fitted
    /// energy has no lower bound.
    let restrained (system: Confined) (anchor: float[]) (trial: Trial) : Trial =
        let apart = Vectors.sum -1.0 anchor 1.0 trial.Numbers
        let mixings = Array.last system.Regions.Starts * Array.sumBy Array.length system.Held
        Array.Clear(apart, apart.Length - mixings, mixings)
        { trial with
            Slope =
                { trial.Slope with
                    Value = trial.Energy + Stiffness * Vectors.inner apart apart
                    Gradient = Vectors.sum (2.0 * Stiffness) apart 1.0 trial.Slope.Gradient
                }
        }

    /// Some functions, and their lowest combinations in the potential of some terms for a density.
    let start (system: Confined) (terms: Term list, density: float[][]) (values: Block<float>[]) : float[] =
        system.Waves.Engines.Run(fun engine ->
            let hamiltonian =
                Hamiltonian.create<float>
                    system.Waves
                    (fst (KohnSham.hamiltonianOf system.Waves terms (Array.concat density)))
            let s, functions = overlap engine.Threads system.Regions values, toWaves engine system values
            let lowest (spin: int) (held: float[]) =
                snd (
                    Dense.lowestGeneralized
                        engine
                        1e-9
                        held.Length
                        (Columns.inner engine functions (shifted engine system hamiltonian spin functions))
                        s
                )
            pack (values, Array.mapi lowest system.Held))
