namespace Ks.PlaneWaves

open System
open System.Collections.Concurrent
open Ks
open Ks.Numerics

/// The orbitals of one spin that make an exchange operator: by irreducible k-point, with their fractions.
type internal Occupation = (Block<float> * float[])[]

/// What a k-point exchanges with.
[<NoComparison; NoEquality>]
type internal Partners<'T> =
    {
        Occupation: Occupation
        /// Some orbitals of any point of the mesh, on the grid of the pairs.
        Values: Engine -> Vec3 -> int[] -> PairProducts.Values<'T>[]
        /// The interaction at q, on the sticks of the pairs.
        KernelAt: Vec3 -> 'T[]
    }

module internal Partners =
    /// An orbital that holds less than this takes no part.
    [<Literal>]
    let private Empty = 1e-10

    /// The number of orbitals up to the last that takes part.
    let filled (fractions: float[]) : int =
        1 + defaultArg (Array.tryFindIndexBack (fun f -> abs f > Empty) fractions) -1

    /// Computes everything when it is asked for.
    let create<'T when 'T: unmanaged> (space: PairSpace) (occupation: Occupation) : Partners<'T> =
        let values (engine: Engine) (partner: Vec3) (bands: int[]) =
            let k, operation = space.Origin partner
            Block.inPrecision<float, 'T>(Block.select bands (fst occupation[k]))
            |> PairSpace.gather space (WaveMap.turned space.Ground.Orbitals[k] operation partner)
            ||> PairProducts.values engine
        {
            Occupation = occupation
            Values = values
            KernelAt = PairSpace.kernelAt space >> Sticks.factorsOf<'T> space.Pairs.Support
        }

    /// The product with exp(-2πi m·r), which takes the periodic part of an orbital from k to k + m.
    let private shiftBy<'T> (grid: Grid) (m: Vec3) : PairProducts.Values<'T> -> PairProducts.Values<'T> =
        let angles, nx, ny = Array.zeroCreate<float> grid.Points, grid.X.Length, grid.Y.Length
        for point, slot in Array.indexed (Grid.slots grid) do
            let r =
                Vec3.init (fun axis ->
                    float [| point % nx; point / nx % ny; point / (nx * ny) |].[axis] / float grid.Shape[axis])
            angles[slot] <- 2.0 * Math.PI * Vec3.dot m r
        let table (f: float -> float) = angles |> Array.map (f >> Simd.ofFloat<'T>)
        let cosines, sines, negated = table cos, table sin, table (fun angle -> -sin angle)
        let mixed (along: 'T[]) (factors: 'T[]) (across: 'T[]) =
            let result = GC.AllocateUninitializedArray<'T> grid.Points
            Vectors.setProduct (Span cosines) (Span along) (Span result)
            Vectors.addProduct (Span factors) (Span across) (Span result)
            result
        fun values -> { Re = mixed values.Re sines values.Im; Im = mixed values.Im negated values.Re }

    /// A mesh whose orbitals take more bytes than this on the grid has so many bands that keeping them saves little.
    [<Literal>]
    let private MostKept = 3e8

    /// The same for use at all k-points of the mesh: it keeps what they have in common.
    let shared<'T when 'T: unmanaged> (space: PairSpace) (occupation: Occupation) : Partners<'T> =
        let plain, grid = create<'T> space occupation, space.Pairs.Support.Grid
        let orbitals, kernels, shifts =
            ConcurrentDictionary<Vec3, PairProducts.Values<'T>[]>(),
            ConcurrentDictionary<Vec3, 'T[]>(),
            ConcurrentDictionary<Vec3, PairProducts.Values<'T> -> PairProducts.Values<'T>>()
        let values (engine: Engine) (partner: Vec3) (bands: int[]) =
            let key = WaveMap.key partner
            let m = Vec3.init (fun axis -> round (partner[axis] - 1e-6 * key[axis]) + 0.0)
            let all () = [| 0 .. filled (snd occupation[fst (space.Origin partner)]) - 1 |]
            let kept = orbitals.GetOrAdd(key, fun _ -> plain.Values engine (partner - m) (all ()))
            bands
            |> Array.map (
                Array.get kept
                >> (if m = Vec3.Zero then id else shifts.GetOrAdd(m, Func<_, _>(fun _ -> shiftBy<'T> grid m)))
            )
        let bands = occupation |> Array.map (snd >> filled) |> Array.max
        if
            occupation.Length = 1
            || float space.MeshPoints * float (2 * bands + 1) * float (grid.Points * sizeof<'T>) > MostKept
        then
            plain
        else
            { plain with
                Values = values
                KernelAt =
                    fun q ->
                        kernels.GetOrAdd(Vec3.init (fun axis -> round (1e6 * q[axis]) + 0.0), fun _ -> plain.KernelAt q)
            }
