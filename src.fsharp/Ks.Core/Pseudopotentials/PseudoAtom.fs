/// The free, spherical pseudo-atom in LDA, solved in the spherical waves j_l(q r) that vanish on a sphere. These are
/// the radial parts of plane waves, so the solution also tells which cutoff the pseudopotential needs.
module internal Ks.PseudoAtom

open System
open System.Numerics
open MathNet.Numerics
open Ks.Numerics

/// Radius of the sphere in bohr for a free atom. It squeezes only the outermost tails, as neighbours in a solid do.
[<Literal>]
let Radius = 11.0

/// An orbital by its coefficients on normalized and on plain waves of the given wavenumbers, and by its values on the radial grid.
type Orbital =
    {
        L: int
        Electrons: float
        Wavenumbers: float[]
        Coefficients: float[]
        Amplitudes: float[]
        Values: float[]
    }

type Solution = { Radii: float[]; Orbitals: Orbital[] }

/// The waves of one l on the grid, and the part of H that does not depend on the density.
[<NoComparison; NoEquality>]
type private Channel =
    {
        Momentum: int
        Q: float[]
        Norms: float[]
        Waves: Block<float>
        Fixed: Block<float>
        Filling: float[]
    }

let private real (rows: int) (columns: int) (entry: int -> int -> float) : Block<float> =
    Block.init false rows columns (fun i j -> Complex(entry i j, 0.0))

let private channel
    (pseudo: Pseudopotential)
    (limit: float, radius: float)
    (radii: float[])
    (l: int)
    (filling: float[])
    : Channel =
    let q = Bessel.zeros l (limit * radius) |> Array.map (fun zero -> zero / radius)
    let norms = q |> Array.map (fun k -> sqrt (2.0 / radius ** 3.0) / abs (Bessel.spherical (l + 1) (k * radius)))
    let overlaps (projector: Radial) =
        let table = projector.Tabulate(limit + 1.0)
        Array.init q.Length (fun n -> norms[n] * pown q[n] l * EvenTable.value table q[n] / (4.0 * Math.PI))
    let projections =
        pseudo.Projectors
        |> Array.map (fun projector -> if projector.L = l then overlaps projector else [||])
    let couplings = pseudo.Couplings |> Array.filter (fun (i, _, _) -> pseudo.Projectors[i].L = l)
    let entry (m: int) (n: int) =
        (if m = n then 0.5 * q[n] * q[n] else 0.0)
        + (couplings |> Array.sumBy (fun (i, j, d) -> projections[i][m] * d * projections[j][n]))
    let waves = real radii.Length q.Length (fun i n -> norms[n] * Bessel.spherical l (q[n] * radii[i]))
    {
        Momentum = l
        Q = q
        Norms = norms
        Waves = waves
        Fixed = real q.Length q.Length entry
        Filling = filling
    }

/// The inverse radial transform of a spherical function, on the grid.
let private onGrid (limit: float) (radii: float[]) (formFactor: float -> float) : float[] =
    let step = 0.1
    let q = Array.init (int (limit / step)) (fun i -> step * float i)
    let weights =
        q
        |> Array.map (fun k -> if k = 0.0 then 0.0 else k * k * formFactor k * step / (2.0 * Math.PI * Math.PI))
    Bessel.transform 0 q weights radii[1] radii.Length

let private localPotential (pseudo: Pseudopotential) (limit: float) (radii: float[]) : float[] =
    let table, charge = pseudo.ShortRange.Tabulate limit, pseudo.Charge
    let screened (q: float) =
        EvenTable.value table q - 4.0 * Math.PI * charge * (1.0 - exp (-0.25 * q * q)) / (q * q)
    let tail (r: float) = -charge * (if r = 0.0 then 2.0 / sqrt Math.PI else SpecialFunctions.Erf r / r)
    Array.map2 (+) (onGrid limit radii screened) (Array.map tail radii)

/// The Hartree and exchange-correlation potentials.
let private screening (radii: float[]) (core: float[]) (density: float[]) : float[] =
    let step = radii[1]
    let shells = Array.map2 (fun (r: float) (n: float) -> 4.0 * Math.PI * r * n * step) radii density
    let inside, outside = Array.scan (+) 0.0 (Array.map2 (*) radii shells), Array.scanBack (+) shells 0.0
    radii
    |> Array.mapi (fun i r ->
        let half = 0.5 * (density[i] + core[i])
        let point: Semilocal.Point = Semilocal.uniform half half
        (if i = 0 then 0.0 else inside[i] / r)
        + outside[i]
        + (Semilocal.evaluate Xc.lda.Parts point).Slope.Up)

let private orbitalsIn (engine: Engine) (radii: float[]) (potential: float[]) (channel: Channel) : Orbital[] =
    let weights = Array.map2 (fun (r: float) (v: float) -> r * r * radii[1] * v) radii potential
    let weighted, h = Block.zeros false radii.Length channel.Q.Length, Block.copy channel.Fixed
    for n in 0 .. channel.Q.Length - 1 do
        Vectors.addProduct (Span weights) (channel.Waves.Column n) (weighted.Column n)
    Dense.multiply engine 1.0 (Form.Adjoint, channel.Waves) (Form.Plain, weighted) 1.0 h
    let lowest = Block.columns 0 channel.Filling.Length (snd (Dense.eigen engine h))
    let values = Dense.product engine (Form.Plain, channel.Waves) (Form.Plain, lowest)
    channel.Filling
    |> Array.mapi (fun n electrons ->
        {
            L = channel.Momentum
            Electrons = electrons
            Wavenumbers = channel.Q
            Coefficients = lowest.Column(n).ToArray()
            Amplitudes = Array.map2 (*) channel.Norms (lowest.Column(n).ToArray())
            Values = values.Column(n).ToArray()
        })

let private densityOf (orbitals: Orbital[]) : float[] =
    Array.init orbitals[0].Values.Length (fun i ->
        orbitals
        |> Array.sumBy (fun orbital -> orbital.Electrons * orbital.Values[i] * orbital.Values[i] / (4.0 * Math.PI)))

/// The occupied orbitals and the next one of each l in `empty`, with wavenumbers up to `limit`.
let solveWithEmpty
    (engine: Engine)
    (limit: float, radius: float)
    (empty: int list)
    (pseudo: Pseudopotential)
    : Solution =
    let points = int (2.2 * limit * radius / Math.PI)
    let radii = Array.init points (fun i -> radius * float i / float points)
    let fillings = [ for shell in pseudo.Shells -> shell.L, shell.Electrons ] @ [ for l in empty -> l, 0.0 ]
    let channels =
        [|
            for l, same in List.groupBy fst fillings ->
                channel pseudo (limit, radius) radii l [| for _, n in same -> n |]
        |]
    let local = localPotential pseudo (2.0 * limit) radii
    let core =
        match pseudo.Core with
        | Some radial -> onGrid (2.0 * limit) radii (EvenTable.value (radial.Tabulate(2.0 * limit)))
        | None -> Array.zeroCreate points
    let volumes = radii |> Array.map (fun r -> 4.0 * Math.PI * r * r * radii[1])
    let inner (a: float[]) (b: float[]) = Vectors.weightedDot (Span volumes) (Span a) (Span b)
    let orbitalsFor (density: float[]) =
        let potential = Array.map2 (+) local (screening radii core density)
        Array.collect (orbitalsIn engine radii potential) channels
    // A starting guess needs no more than three digits, and takes what there is after the last step.
    let rec iterate (remaining: int) (past: History option) (density: float[]) =
        let orbitals = orbitalsFor density
        let history = Anderson.record 6 past density (Vectors.sum -1.0 density 1.0 (densityOf orbitals))
        if remaining = 0 || inner history.Residual history.Residual < 1e-7 then
            orbitals
        else
            let best, residual = Anderson.extrapolate engine inner history
            iterate (remaining - 1) (Some history) (Vectors.sum 0.4 residual 1.0 best)
    let start = radii |> Array.map (fun r -> pseudo.Charge * exp (-r * r / 1.5) / (1.5 * Math.PI) ** 1.5)
    { Radii = radii; Orbitals = iterate 60 None start }

/// The occupied orbitals, and an empty p shell where the outermost one is s.
let solve (engine: Engine) (limit: float, radius: float) (pseudo: Pseudopotential) : Solution =
    let outermost = List.last pseudo.Shells
    solveWithEmpty engine (limit, radius) (if outermost.L = 0 && outermost.N > 1 then [ 1 ] else []) pseudo

/// The orbitals and density that start a calculation whose wavenumbers reach `limit`: the file's own, if it has any.
let guess (engine: Engine) (limit: float) (pseudo: Pseudopotential) : AtomicGuess =
    match pseudo.Guess with
    | Some given -> given
    | None ->
        let atom = solve engine (Math.Clamp(limit, 6.0, 20.0), Radius) pseudo
        let radial (l: int) (values: float[]) =
            Radial.ofQuadrature
                l
                atom.Radii
                (Array.map2 (fun (r: float) (f: float) -> r * r * atom.Radii[1] * f) atom.Radii values)
        {
            Orbitals = atom.Orbitals |> Array.map (fun orbital -> radial orbital.L orbital.Values)
            Density = radial 0 (densityOf atom.Orbitals)
        }

/// The pseudopotential with that guess and with tables that are made once, for a series of runs.
let prepared (engine: Engine) (limit: float) (pseudo: Pseudopotential) : Pseudopotential =
    let atom = guess engine limit pseudo
    { pseudo with
        ShortRange = Radial.remembering pseudo.ShortRange
        Core = Option.map Radial.remembering pseudo.Core
        Projectors = Array.map Radial.remembering pseudo.Projectors
        Guess =
            Some
                {
                    Orbitals = Array.map Radial.remembering atom.Orbitals
                    Density = Radial.remembering atom.Density
                }
    }

/// The cutoff in hartree above which the atom has `allowed` hartree of kinetic energy per electron. That is also the
/// error of the total energy at this cutoff (Rappe, Rabe, Kaxiras and Joannopoulos, Phys. Rev. B 41, 1227).
let cutoff (engine: Engine) (allowed: float) (pseudo: Pseudopotential) : float =
    let rec within (limit: float) =
        let waves =
            (solve engine (limit, Radius) pseudo).Orbitals
            |> Array.collect (fun orbital ->
                Array.map2
                    (fun (q: float) (c: float) -> q, orbital.Electrons * c * c * 0.5 * q * q)
                    orbital.Wavenumbers
                    orbital.Coefficients)
            |> Array.sortByDescending fst
        let tails = waves |> Array.scan (fun sum (_, energy) -> sum + energy) 0.0 |> Array.tail
        let needed = fst waves[tails |> Array.findIndex (fun tail -> tail > allowed * pseudo.Charge)]
        if needed < 0.75 * limit || limit > 40.0 then
            0.5 * needed * needed
        else
            within (1.6 * limit)
    within 12.0
