/// The correlation part of G₀W₀ at each state's own level, with its slope, by contour deformation.
///
/// An excitation Ω adds -2Ω/(Ω² + ω²) to W - v on the imaginary axis. With x = E - ε_m it adds 1/(x + Ω) to Σ if the state m is
/// filled, and 1/(x - Ω) if it is empty. Either is ±1/(|x| + Ω), which the values on that axis determine, plus a residue
/// ±(W - v)(|x|) if the state lies between E and the gap.
module internal Ks.Correlation.Deformation

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics

/// The half width of the excitations in a residue, in hartree: 0.1 eV.
[<Literal>]
let Broadening = 0.003675

/// Frequencies that differ by less are taken as one.
[<Literal>]
let private Resolution = 1e-6

/// Trial excitations Ω, and a matrix from W - v at the frequencies to strengths s of those. The strengths mean nothing one by
/// one, but Σ s f(Ω) is the sum over the true excitations for any f that the terms of W - v can fit.
let private spectrum (pairs: Pairs) (frequencies: float[]) : float[] * Block<float> =
    let low, high, count = 0.98 * pairs.Gap, 3.0 * pairs.Width + 3.0, 120
    let poles =
        Array.init count (fun i -> low * (high / low) ** (0.5 - 0.5 * Double.CosPi(float i / float (count - 1))))
    let design =
        CreateMatrix.Dense(count, frequencies.Length, fun i j -> -2.0 / (1.0 + (frequencies[j] / poles[i]) ** 2.0))
    let scales = CreateMatrix.DenseOfDiagonalVector(design.ColumnNorms(2.0).Map(fun norm -> 1.0 / norm))
    // A ridge keeps the error of the contour rule from growing.
    let ridged = (design * scales).Stack(1e-7 * CreateMatrix.DenseIdentity<float> frequencies.Length)
    let inverse = scales * ridged.QR().Solve(CreateMatrix.DenseIdentity<float>(ridged.RowCount, count))
    poles, Block.init false count frequencies.Length (fun i j -> Complex(inverse[j, i] * poles[i], 0.0))

/// Whether the level m lies between the level n and the gap.
let private crosses (pairs: Pairs) (n: int) (m: int) : bool =
    (if m < pairs.Occupied then 1.0 else -1.0) * (pairs.Levels[m] - pairs.Levels[n]) > Resolution

/// For each state: the integral along the imaginary axis, its slope, and the static Coulomb hole over the same bands.
let private alongAxis (polarization: Polarization) (couplings: (int * Block<float>)[]) : (float * float * float)[] =
    let pairs = polarization.Pairs
    let frequencies = Array.append [| 0.0 |] (Array.map fst (Polarization.frequencies pairs))
    let roots = Polarization.imaginary polarization frequencies |> Seq.map (Polarization.factorize polarization)
    let at (root: Block<float>) =
        pairs.Engines.Map(couplings.Length, fun engine n -> Cohsex.induced engine root (snd couplings[n]))
    let samples, (poles, toStrengths) = Array.ofSeq (Seq.map at roots), spectrum pairs frequencies
    let ofState (engine: Engine) (index: int) =
        let n, values =
            fst couplings[index],
            Block.init false frequencies.Length pairs.Levels.Length (fun j m -> Complex(samples[j].[index].[m], 0.0))
        let strengths = Columns.combine engine toStrengths values
        let mutable sum, slope = 0.0, 0.0
        for m in 0 .. pairs.Levels.Length - 1 do
            let sign, distance =
                (if (m < pairs.Occupied) <> crosses pairs n m then 1.0 else -1.0),
                abs (pairs.Levels[n] - pairs.Levels[m])
            for p in 0 .. poles.Length - 1 do
                let term = (Block.get strengths p m).Real / (distance + poles[p])
                sum <- sum + sign * term
                slope <- slope - term / (distance + poles[p])
        sum, slope, 0.5 * Array.sum samples[0].[index]
    pairs.Engines.Map(couplings.Length, ofState)

/// Re (W - v) and its derivative for each column, from Π and its derivative: each a real part, and any imaginary one.
let private residue (engine: Engine) (parts: Block<float>[]) (columns: Block<float>) : (float * float)[] =
    let isComplex = parts.Length = 4
    let matrix (first: int) (shift: float) =
        Block.init isComplex columns.Rows columns.Rows (fun i j ->
            Complex(
                (Block.get parts[first] i j).Real + (if i = j then shift else 0.0),
                (if isComplex then (Block.get parts[first + 2] i j).Real else 0.0)
            ))
    let given = Block.init isComplex columns.Rows columns.Columns (Block.get columns)
    let solved =
        if isComplex then
            Dense.solve engine (matrix 0 1.0) given
        else
            let result = Block.copy given
            Symmetric.factorize engine 1.0 parts[0]
            Dense.solveUpper engine Form.Adjoint parts[0] result
            Dense.solveUpper engine Form.Plain parts[0] result
            result
    let change, image = Functions.sum -1.0 given 1.0 solved, Columns.combine engine (matrix 1 0.0) solved
    let bilinear (a: Block<float>) (b: Block<float>) (j: int) =
        Array.sum (Array.init a.Rows (fun i -> (Block.get a i j * Block.get b i j).Real))
    Array.init columns.Columns (fun j -> bilinear given change j, -(bilinear solved image j))

/// The weights of the transitions that `residue` needs at a real frequency. Well inside the gap there is no pole to broaden.
let private weightsAt (pairs: Pairs) (frequency: float) : (Complex -> Complex)[] =
    let z = Complex(frequency, (if frequency < 0.5 * pairs.Gap then 0.0 else Broadening))
    let value (at: Complex) (gap: Complex) = Polarization.weight (at * at) gap
    let slope (at: Complex) (gap: Complex) = value at gap * 2.0 * at / (gap * gap - at * at)
    [|
        for f in [ value; slope ] do
            fun gap -> 0.5 * (f z gap + f (Complex.Conjugate z) gap)
        for f in (if z.Imaginary = 0.0 then [] else [ value; slope ]) do
            fun gap -> Complex(0.0, -0.5) * (f z gap - f (Complex.Conjugate z) gap)
    |]

/// For each state, the sum of its residues and the slope of that.
let private residues (polarization: Polarization) (couplings: (int * Block<float>)[]) : float[] * float[] =
    let pairs, sums, slopes = polarization.Pairs, Array.zeroCreate couplings.Length, Array.zeroCreate couplings.Length
    let groups =
        [|
            for index, (n, _) in Array.indexed couplings do
                for m in 0 .. pairs.Levels.Length - 1 do
                    if crosses pairs n m then
                        index, m, pairs.Levels[n] - pairs.Levels[m]
        |]
        |> Array.groupBy (fun (_, _, x) -> Resolution * round (abs x / Resolution))
    for place, (frequency, terms) in Array.indexed groups do
        pairs.Tell $"Residue {place + 1} of {groups.Length}"
        let parts = polarization.Sums (Singular.Below frequency) (weightsAt pairs frequency) |> Array.ofSeq
        let columns = Block.join [ for index, m, _ in terms -> Block.columns m 1 (snd couplings[index]) ]
        for (index, _, x), (value, slope) in
            Array.zip terms (pairs.Engines.Run(fun engine -> residue engine parts columns)) do
            sums[index] <- sums[index] + float (sign x) * value
            slopes[index] <- slopes[index] + slope
    sums, slopes

/// Re Σc and its slope for each state. With `addsRemainder`, half of what the bands lack of the static Coulomb hole is added:
/// the static remainder.
let correlation (polarization: Polarization) (addsRemainder: bool) (states: int[]) : (float * float)[] =
    let pairs = polarization.Pairs
    let order = polarization.Span |> Option.fold (fun _ span -> span.Columns) pairs.Roots.Length
    Memory.require
        Keys.Gw.states
        "Correct fewer states."
        (8.0 * float order * (float states.Length * float pairs.Levels.Length + 10.0 * float order))
        (2.0 * float order ** 2.0)
    let couplings =
        pairs.Engines.Map(
            states.Length,
            fun engine n -> states[n], Cohsex.couplings engine polarization pairs.Orbitals states[n]
        )
    let smooth, (sums, slopes) = alongAxis polarization couplings, residues polarization couplings
    let whole =
        if addsRemainder then
            Some(Cohsex.closure (Cohsex.screening polarization) states)
        else
            None
    smooth
    |> Array.mapi (fun n (sum, slope, hole) ->
        sum + sums[n] + (whole |> Option.fold (fun _ own -> 0.5 * (0.5 * own[n] - hole)) 0.0), slope + slopes[n])
