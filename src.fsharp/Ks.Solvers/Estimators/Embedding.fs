/// Green's functions of a region, with embedding self-energies for the sites around it (Moussa and Baczewski, arXiv:1812.05264,
/// §IV). They work in the region's eigenvectors, so an ill-conditioned overlap does no harm.
module internal Ks.Solvers.Embedding

open System.Numerics
open MathNet.Numerics.Distributions
open Ks
open Ks.Numerics

/// (H - z S)⁻¹ X of a complex panel within the region alone.
let private cutOff (engine: Engine) (energies: float[], vectors: Block<float>) (z: Complex) (x: float[]) : float[] =
    let amplitudes, half = ComplexPanel.map (RegionSpectra.turn engine (Form.Plain, vectors)) x, x.Length / 2
    for state in 0 .. energies.Length - 1 do
        let factor = Complex.Reciprocal(energies[state] - z)
        for i in SiteMatrix.Lanes * state .. SiteMatrix.Lanes * (state + 1) - 1 do
            let value = factor * Complex(amplitudes[i], amplitudes[half + i])
            amplitudes[i] <- value.Real
            amplitudes[half + i] <- value.Imaginary
    ComplexPanel.map (RegionSpectra.turn engine (Form.Transposed, vectors)) amplitudes

/// Eq. (47a) without a self-energy.
let ignored (spectra: RegionSpectra) : RegionResolvent =
    fun poles engine region ->
        let pairs = spectra engine region
        fun y -> poles |> Array.map (fun (z, _) -> cutOff engine pairs z (ComplexPanel.ofReal y))

/// Eq. (48). With g = G u for the region's own G, and W u the residual outside, (1 + WᴴW) u = y.
let leastSquares (pencil: SitePencil) (spectra: RegionSpectra) : RegionResolvent =
    fun poles engine region ->
        let green, wide = cutOff engine (spectra engine region), SitePencil.withShell pencil region
        let leak (z: Complex) (u: float[]) =
            ComplexPanel.shifted pencil wide z (ComplexPanel.resize wide (green z u))
            |> Vectors.sum -1.0 (ComplexPanel.resize wide u) 1.0
        let back (z: Complex) = ComplexPanel.shifted pencil wide z >> ComplexPanel.resize region >> green z
        let solve (y: float[]) (z: Complex, error: float) =
            let normal (u: float[]) = Vectors.sum 1.0 u 1.0 (back (Complex.Conjugate z) (leak z u))
            green z (Application.solveWith error normal Array.copy (ComplexPanel.ofReal y))
        fun y -> Array.map (solve y) poles

/// The region, or a shell around it, in its eigenvectors.
[<NoComparison; NoEquality>]
type private Shell =
    {
        Energies: float[]
        /// The matrix R of eq. (57), unless the shell stays whole.
        Sketch: Block<float> option
        /// H and S between this shell's R and the next one's.
        Outward: (Block<float> * Block<float>) option
    }

/// Shells that couple through at most `rank` random vectors each, with RᵀR = size/rank so that traces keep their mean.
let private coarsen
    (engine: Engine)
    (pencil: SitePencil, random: System.Random)
    (rank: int)
    (shells: (Region * (float[] * Block<float>))[])
    : Shell[] =
    let sketchOf (index: int) (shell: Region, _) =
        if index = 0 || shell.Height <= rank then
            None
        else
            Block.init false shell.Height rank (fun _ _ -> Complex(Normal.Sample(random, 0.0, 1.0), 0.0))
            |> Columns.orthonormal engine
            |> Block.times (sqrt (float shell.Height / float rank))
            |> Some
    let sketches, times = Array.mapi sketchOf shells, fun a b -> Dense.product engine (Form.Plain, a) (Form.Plain, b)
    let frames = Array.map2 (fun (_, (_, vectors)) -> Option.fold times vectors) shells sketches
    let outward (s: int) (values: float[]) =
        let coupling = SiteMatrix.between pencil.Layout values (fst shells[s], fst shells[s + 1])
        Dense.product engine (Form.Transposed, frames[s]) (Form.Plain, times coupling frames[s + 1])
    shells
    |> Array.mapi (fun s (_, (energies, _)) ->
        {
            Energies = energies
            Sketch = sketches[s]
            Outward =
                if s + 1 < shells.Length then
                    Some(outward s pencil.HValues, outward s pencil.SValues)
                else
                    None
        })

/// The Schur complements of eq. (58), from the last shell to the region. A diagonal block is (Rᵀ A⁻¹ R)⁻¹, which is eq. (59).
let private complements (engine: Engine) (shells: Shell[]) (z: Complex) : Block<float> seq =
    let diagonal (shell: Shell) =
        match shell.Sketch with
        | None ->
            let n = shell.Energies.Length
            Block.init true n n (fun i j -> if i = j then shell.Energies[i] - z else Complex.Zero)
        | Some r ->
            let divided = Block.init true r.Rows r.Columns (fun i j -> Block.get r i j / (shell.Energies[i] - z))
            let seen = Dense.product engine (Form.Transposed, Block.asKind true r) (Form.Plain, divided)
            Dense.solve engine seen (Block.identity true r.Columns)
    let eliminate (outer: Block<float>) (shell: Shell) =
        let own, (h, s) = diagonal shell, shell.Outward.Value
        let inward = Block.init true h.Columns h.Rows (fun i j -> Block.get h j i - z * Block.get s j i)
        Dense.multiply engine -1.0 (Form.Transposed, inward) (Form.Plain, Dense.solve engine outer inward) 1.0 own
        own
    Seq.scan eliminate (diagonal (Array.last shells)) (Seq.tail (Seq.rev shells))

/// How far the spectrum of a coarse-grained system may lie from the middle of the true one, in half widths of that.
[<Literal>]
let Spread = 2.0

/// Eqs. (56) to (59), with as many vectors as the region has rows that couple outward. Since they amplify the couplings, an overlap
/// can turn indefinite; so their number doubles until H - z S is definite at both ends of the allowed spectrum.
let coarseGrained (own: Application.Iterative) (spectra: RegionSpectra) (count: int, seed: int) : RegionResolvent =
    let pencil = own.Blocked
    fun poles engine region ->
        let next (inside: int[]) =
            match SitePencil.shellAround pencil inside with
            | [||] -> None
            | shell -> Some(SitePencil.region pencil shell, Array.append inside shell)
        let regions = Array.append [| region |] (Seq.unfold next region.Inside |> Seq.truncate count |> Array.ofSeq)
        let largest = float (Array.maxBy _.Height regions).Height
        Memory.require
            Keys.Solver.shells
            "Use fewer shells or smaller regions."
            (float (32 * regions.Length + 32 * poles.Length + 128) * largest * largest)
            (2.0 * largest * largest)
        let solved = regions |> Array.map (fun shell -> shell, spectra engine shell)
        let isEnclosed (shells: Shell[]) (sign: float) =
            complements engine shells (Complex(own.Middle - sign * Spread * own.HalfWidth, 0.0))
            |> Seq.forall (Block.asKind false >> Block.times sign >> engine.Kernels.Cholesky)
        let rec atRank (rank: int) =
            let random = Probes.seeds (region.Inside |> Array.fold (fun hash site -> 31 * hash + site) seed)
            let shells = coarsen engine (pencil, random) rank solved
            if shells |> Array.forall _.Sketch.IsNone || List.forall (isEnclosed shells) [ 1.0; -1.0 ] then
                shells
            else
                atRank (2 * rank)
        let shells, vectors =
            region.Inside
            |> Array.filter (fun site ->
                pencil.Layout.Partners[site] |> Array.exists (fun other -> region.Tops[other] < 0))
            |> Array.sumBy (Array.get pencil.Layout.Sizes)
            |> atRank,
            snd (snd solved[0])
        let greens =
            poles
            |> Array.map (fun (z, _) ->
                Dense.solve engine (Seq.last (complements engine shells z)) (Block.identity true region.Height))
        fun y ->
            let amplitudes =
                RegionSpectra.turn engine (Form.Plain, vectors) y
                |> Block.over false SiteMatrix.Lanes region.Height
                |> Block.asKind true
            greens
            |> Array.map (fun green ->
                let pairs =
                    (Dense.product { engine with Threads = 1 } (Form.Plain, amplitudes) (Form.Plain, green)).Data
                Array.init pairs.Length (fun i -> pairs[2 * i % pairs.Length + 2 * i / pairs.Length])
                |> ComplexPanel.map (RegionSpectra.turn engine (Form.Transposed, vectors)))
