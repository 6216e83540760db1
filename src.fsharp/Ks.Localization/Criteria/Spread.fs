namespace Ks.Localization

open System
open System.Numerics
open Ks
open Ks.Numerics

/// The matrices M = ⟨u_k|u_(k+b)⟩ of one difference b, in steps of the mesh, and the point k + b for each k. For an isolated
/// molecule M is a coordinate instead.
[<NoComparison; NoEquality>]
type internal Link = { Steps: Vec3; Weight: float; Targets: int[]; Overlaps: Block<float>[] }

/// Marzari and Vanderbilt's centres and spreads, and the parts of their sum.
[<NoComparison; NoEquality>]
type internal Extent =
    {
        Centres: Vec3[]
        Widths: float[]
        Invariant: float
        Diagonal: float
        OffDiagonal: float
    }

/// A function of x = |z|² with its derivative, where z is a function's expectation of one operator.
type internal Penalty = float -> float * float

/// Functionals of the diagonals of M.
module internal Spread =
    /// Berghold et al., Phys. Rev. B 61, 10040, eqs. 12 to 14. Up to a constant, the last is Boys's too.
    let berghold: Penalty = fun x -> 2.0 * (1.0 - sqrt x), -1.0 / sqrt (x + 1e-300)

    let resta: Penalty = fun x -> -log(x + 1e-300), -1.0 / (x + 1e-300)
    let silvestrelli: Penalty = fun x -> 1.0 - x, -1.0

    let rotate (engines: Engines) (links: Link[]) (gauge: Block<float>[]) : Link[] =
        let turned =
            Gauge.each engines gauge.Length (fun engine k ->
                links
                |> Array.map (fun link ->
                    Columns.inner engine gauge[k] (Columns.combine engine link.Overlaps[k] gauge[link.Targets[k]])))
        links |> Array.mapi (fun b link -> { link with Overlaps = turned |> Array.map (Array.item b) })

    /// z by link and function: the mean of M_nn over k.
    let means (links: Link[]) : Complex[][] =
        links
        |> Array.map (fun link ->
            Array.init link.Overlaps[0].Rows (fun n ->
                (link.Overlaps |> Array.fold (fun sum m -> sum + Block.get m n n) Complex.Zero)
                / float link.Targets.Length))

    /// By link, k-point and function, Im ln M_nn + b·r on the branch nearest zero; and the centres r.
    let private deviations (mesh: KMesh) (links: Link[]) : float[][][] * Vec3[] =
        let bs, z = links |> Array.map (fun link -> Stencil.cartesian mesh link.Steps), means links
        let volume (three: int[]) = abs (Mat3.determinant (Mat3.ofRows (fun i -> links[three[i]].Steps)))
        let three =
            [
                for i in 0 .. links.Length - 1 do
                    for j in 0 .. i - 1 do
                        for k in 0 .. j - 1 -> [| i; j; k |]
            ]
            |> List.filter (fun own -> volume own > 0.5)
            |> List.minBy volume
        let dual, fold = Mat3.dual (Mat3.ofRows (fun i -> bs[three[i]])), Lattice.folding (KMesh.supercell mesh)
        let guides =
            Array.init z[0].Length (fun n -> fold (Mat3.combine (Vec3.init (fun i -> -z[three[i]].[n].Phase)) dual))
        let phases =
            Array.map2
                (fun (link: Link) (b: Vec3) ->
                    let turns = guides |> Array.map (fun r -> Complex.FromPolarCoordinates(1.0, Vec3.dot b r))
                    link.Overlaps
                    |> Array.map (fun m -> turns |> Array.mapi (fun n turn -> (turn * Block.get m n n).Phase)))
                links
                bs
        let shifts =
            Array.init guides.Length (fun n ->
                Array.sum (
                    links
                    |> Array.mapi (fun b link -> (-link.Weight * Array.averageBy (Array.item n) phases[b]) * bs[b])
                ))
        phases
        |> Array.mapi (fun b -> Array.map (Array.mapi (fun n phase -> phase + Vec3.dot bs[b] shifts[n]))),
        Array.map2 (+) guides shifts

    /// The weighted sum over links and mean over k-points of a term.
    let inline private total (links: Link[]) ([<InlineIfLambda>] term: int -> int -> Block<float> -> float) : float =
        let mutable sum = 0.0
        for b in 0 .. links.Length - 1 do
            for k in 0 .. links[b].Targets.Length - 1 do
                sum <- sum + links[b].Weight * term b k links[b].Overlaps[k]
        sum / float links[0].Targets.Length

    let inline private square (z: Complex) : float = z.Real * z.Real + z.Imaginary * z.Imaginary

    let private extentWith (links: Link[]) (q: float[][][], centres: Vec3[]) : Extent =
        let drifts, losses =
            Array.init centres.Length (fun n -> total links (fun b k _ -> q[b].[k].[n] * q[b].[k].[n])),
            Array.init centres.Length (fun n -> total links (fun _ _ m -> 1.0 - square (Block.get m n n)))
        let invariant = total links (fun _ _ m -> float centres.Length - Vectors.inner m.Data m.Data)
        {
            Centres = centres
            Widths = Array.map2 (+) drifts losses
            Invariant = invariant
            Diagonal = Array.sum drifts
            OffDiagonal = Array.sum losses - invariant
        }

    /// Phys. Rev. B 56, 12847, eqs. 31 to 36, for rotated links.
    let extent (mesh: KMesh) (links: Link[]) : Extent = extentWith links (deviations mesh links)

    /// Mixing two functions costs about twice the square of their distance, so in real space the Hessian is nearly diagonal.
    let private ease
        (engines: Engines)
        (mesh: KMesh)
        (links: Link[])
        (width: float)
        : Block<float>[] -> Block<float>[] =
        let z, n = means links, links[0].Overlaps[0].Rows
        let factorsAt (place: int) =
            let result = Array.create (2 * n * n) (0.3 * width)
            for link, own in Array.zip links z do
                let turn = KMesh.turn (-Vec3.dot (KMesh.reduced mesh link.Steps) (KMesh.cellAt mesh place))
                for entry in 0 .. n * n - 1 do
                    result[2 * entry] <-
                        result[2 * entry] + abs link.Weight * square (own[entry % n] * turn - own[entry / n])
            Array.init result.Length (fun i -> 0.5 * float mesh.Count ** 2.0 / result[i - i % 2])
        let factors = lazy (Array.init mesh.Count factorsAt)
        fun blocks ->
            engines.On(
                1,
                fun engine ->
                    let cells = KMesh.toCells engine mesh blocks
                    cells
                    |> Array.iteri (fun place cell -> Vectors.multiplyBy (Span factors.Value[place]) (Span cell.Data))
                    KMesh.toPoints engine mesh cells
            )

    /// For a functional that changes by the weighted mean of Re(conj c · dM_nn).
    let inline private assess
        (engines: Engines)
        (mesh: KMesh)
        (links: Link[])
        (value: float, width: float)
        ([<InlineIfLambda>] c: int -> int -> int -> Complex)
        : Assessment =
        let n = links[0].Overlaps[0].Rows
        let pulls = Array.init mesh.Count (fun _ -> Block.zeros<float> true n n)
        for b in 0 .. links.Length - 1 do
            for k in 0 .. mesh.Count - 1 do
                let m, own, other = links[b].Overlaps[k], pulls[k], pulls[links[b].Targets[k]]
                for j in 0 .. n - 1 do
                    let factor = links[b].Weight / float mesh.Count * c b k j
                    for i in 0 .. n - 1 do
                        Block.set own i j (Block.get own i j + Complex.Conjugate factor * Block.get m i j)
                        Block.set other i j (Block.get other i j + factor * Complex.Conjugate(Block.get m j i))
        {
            Value = value
            AtomForces = pulls
            Ease = ease engines mesh links width
            Response = None
            Exchange = fun () -> None
        }

    let marzariVanderbilt (engines: Engines) (mesh: KMesh) (given: Link[]) (gauge: Block<float>[]) : Assessment =
        let links = rotate engines given gauge
        let q, centres = deviations mesh links
        let widths = (extentWith links (q, centres)).Widths
        assess engines mesh links (Array.sum widths, Array.average widths + 1e-3) (fun b k n ->
            let m = Block.get links[b].Overlaps[k] n n
            Complex(-2.0, 2.0 * q[b].[k].[n] / (square m + 1e-300)) * m)

    /// Σ w f(|z|²). On a k-mesh that is the functional of the supercell at Γ.
    let ofPenalty
        (engines: Engines)
        (mesh: KMesh)
        (penalty: Penalty)
        (given: Link[])
        (gauge: Block<float>[])
        : Assessment =
        let links = rotate engines given gauge
        let z = means links
        let terms = z |> Array.map (Array.map (square >> penalty))
        let value = Array.sum (Array.map2 (fun (link: Link) own -> link.Weight * Array.sumBy fst own) links terms)
        // An orbital in a bond is about 2 bohr² wide.
        assess engines mesh links (value, 2.0) (fun b _ n -> 2.0 * snd terms[b].[n] * z[b].[n])
