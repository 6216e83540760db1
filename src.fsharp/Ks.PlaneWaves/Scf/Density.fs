/// Densities from orbitals, and the vector of numbers that the SCF mixes.
module internal Ks.PlaneWaves.Density

open System
open Ks.Numerics

/// How many bands, from the lowest, carry any weight that matters in this precision.
let private bandsInUse<'T> (weights: float[] list) : int =
    let negligible = if Simd.isSingle<'T>() then 1e-7 else 1e-14
    let count (own: float[]) =
        let largest = own |> Array.map abs |> Array.max
        own
        |> Array.tryFindIndexBack (fun weight -> abs weight > negligible * largest)
        |> Option.fold (fun _ last -> last + 1) 0
    weights |> List.map count |> List.max

/// For each set of weights (by channel and band), the symmetrized field Σ w |Aψ|² of each spin, summed over some operators A.
let private squares<'T when 'T: unmanaged>
    (basis: Basis)
    (operators: (Engine -> Waves -> Block<'T> -> Block<'T>) list)
    (orbitals: Block<'T>[])
    (weightSets: float[][] list)
    : float[][] list =
    let engines, support, spins = basis.Engines, basis.Products.Waves.Support, basis.Problem.Spin.Channels
    // A fixed split keeps the sums, and so the whole run, reproducible.
    let channels = Ranks.own engines.Ranks basis.Channels
    let shares =
        if channels.Length >= 4 * engines.Threads || channels.Length % engines.Threads = 0 then
            engines.Threads
        else
            1
    let accumulate (engine: Engine) (share: int) =
        let sums = [| for _ in weightSets -> Array.init spins (fun _ -> Array.zeroCreate<float> support.Grid.Points) |]
        for channel in Seq.map (Array.get channels) (seq { share..shares .. channels.Length - 1 }) do
            let weights = [ for set in weightSets -> set[channel] ]
            let targets = weights |> List.mapi (fun set own -> own, sums[set][basis.SpinOf channel]) |> List.toArray
            let waves, used = basis.WavesOf channel, Block.columns 0 (bandsInUse<'T> weights) orbitals[channel]
            for operator in operators do
                Fft.addSquares engine waves.Support (operator engine waves used) targets
        Array.concat sums
    let parts = engines.Map(shares, accumulate)
    for part in parts[1..] do
        for values, total in Array.zip part parts[0] do
            Vectors.combine 1.0 (Span values) 1.0 (Span total)
    let asField (coefficients: float[]) =
        engines.Ranks.Sum coefficients
        Vectors.scale (1.0 / basis.Volume) (Span coefficients)
        basis.Symmetrize(Waves.embed basis.Products coefficients (Basis.zeroField basis))
    engines.Run(fun engine -> Fft.toFrequencies engine support parts[0])
    |> Array.map asField
    |> Array.chunkBySize spins
    |> Array.toList

/// For each set of weights (by channel and band), the symmetrized field Σ w |ψ|² of each spin.
let ofOrbitals<'T when 'T: unmanaged>
    (basis: Basis)
    (orbitals: Block<'T>[])
    (weightSets: float[][] list)
    : float[][] list =
    squares basis [ fun _ _ block -> block ] orbitals weightSets

/// τ = ½ Σ f |∇ψ|² of each spin, if the functional needs it.
let kinetic<'T when 'T: unmanaged> (basis: Basis) (orbitals: Block<'T>[]) (electrons: float[][]) : float[][] =
    if basis.Problem.Xc.UsesTau then
        let slopes =
            [ for axis in 0..2 -> fun (engine: Engine) (waves: Waves) -> Gradients.slope<'T> engine waves axis ]
        List.head (squares basis slopes orbitals [ Array.map (Array.map ((*) 0.5)) electrons ])
    else
        [||]

/// The shape of the orbitals' grid, and on it one orbital if that is real, or else its modulus.
let orbital (engine: Engine) (basis: Basis) (waves: Waves) (column: Block<float>) : int[] * float[] =
    let grid, squares = waves.Support.Grid, Array.zeroCreate<float> waves.Support.Grid.Points
    let values =
        if waves.IsReal then
            (Fft.toPoints engine waves.Support [| column.Column(0).ToArray() |])[0]
        else
            Fft.addSquares engine waves.Support column [| [| 1.0 |], squares |]
            Array.map sqrt squares
    grid.Shape, Grid.naturalOrder grid values |> Array.map ((*) (1.0 / sqrt basis.Volume))

/// The shape of the fields' grid, and the total density on it.
let onGrid (basis: Basis) (density: float[][]) : int[] * float[] =
    basis.Fields.Support.Grid.Shape, (Basis.valuesOf basis density[..0])[0]

/// The sum and difference of two fields, or a single one as it is. That takes the densities of the spins to the total and
/// the magnetization, and the potentials of those two to the potentials of the spins.
let components (bySpin: float[][]) : float[][] =
    match bySpin with
    | [| up; down |] -> [| Vectors.sum 1.0 up 1.0 down; Vectors.sum 1.0 up -1.0 down |]
    | total -> total

/// The components of a density as the SCF mixes it.
let unpack (basis: Basis) (vector: float[]) : float[][] = Array.chunkBySize (2 * basis.Fields.Count) vector

/// The inner product that measures a residual by its Hartree energy. Magnetization has no long-range energy and counts
/// as charge of wavelength 1 bohr would. So does τ. This is the measure of pw.x's conv_thr.
let inner (basis: Basis) : float[] -> float[] -> float =
    let magnetic = Array.create (2 * basis.Fields.Count * (basis.Problem.Components - 1)) (1.0 / Math.PI)
    let weights = Array.append (Coulomb.periodicKernel basis.Fields) magnetic
    fun a b -> 0.5 * basis.Volume * Vectors.weightedDot (Span weights) (Span a) (Span b)
