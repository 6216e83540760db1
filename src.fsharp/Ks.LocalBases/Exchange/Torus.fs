/// The Born-von Kármán cell of a k-mesh that contains Γ. A matrix on it is a real strip: the functions of the home cell,
/// against those of each cell in turn.
module internal Ks.LocalBases.Exchange.Torus

open System.Numerics
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

let count (mesh: int[]) : int = mesh[0] * mesh[1] * mesh[2]

/// The cell of a translation in reduced coordinates.
let cellOf (mesh: int[]) (translation: Vec3) : int =
    let inline along (x: float) (n: int) = (int (System.Math.Round x) % n + n) % n
    along translation.X mesh[0]
    + mesh[0] * (along translation.Y mesh[1] + mesh[1] * along translation.Z mesh[2])

let translationOf (mesh: int[]) (cell: int) : Vec3 =
    Vec3.create (float (cell % mesh[0])) (float (cell / mesh[0] % mesh[1])) (float (cell / (mesh[0] * mesh[1])))

/// The same, between minus and plus half the mesh.
let centred (mesh: int[]) (cell: int) : Vec3 =
    let translation = translationOf mesh cell
    Vec3.init (fun axis ->
        translation[axis] - (if 2.0 * translation[axis] > float mesh[axis] then float mesh[axis] else 0.0))

let private combined (mesh: int[]) (sense: int) (origin: int) (cell: int) : int =
    let inline along (stride: int) (n: int) = (cell / stride % n + sense * (origin / stride % n) + n) % n * stride
    if origin = 0 then
        cell
    else
        along 1 mesh[0] + along mesh[0] mesh[1] + along (mesh[0] * mesh[1]) mesh[2]

/// The second cell as seen from the first.
let seenFrom (mesh: int[]) (origin: int) (cell: int) : int = combined mesh -1 origin cell

let shifted (mesh: int[]) (origin: int) (cell: int) : int = combined mesh 1 origin cell

let zeros (mesh: int[]) (order: int) : Block<float> = Block.zeros false order (order * count mesh)

/// Σ_k w M(k) exp(-ik·R), where each point stands for its negative too.
let ofZone (mesh: int[]) (zone: KPoint[]) (matrices: Block<float>[]) : Block<float> =
    let width = matrices[0].Columns
    let strip = Block.zeros false matrices[0].Rows (width * count mesh)
    for k, matrix in Array.zip zone matrices do
        for cell in 0 .. count mesh - 1 do
            PairMatrix.add
                (k.Weight * Complex.Conjugate(LatticeSums.phase k.Coordinates (translationOf mesh cell)))
                matrix
                (Block.columns (cell * width) width strip)
    strip

/// Σ_R m(R) exp(ik·R)
let at (mesh: int[]) (k: Vec3) (strip: Block<float>) : Block<float> =
    let width = strip.Columns / count mesh
    let matrix = Block.zeros (LatticeSums.isComplex k) strip.Rows width
    for cell in 0 .. count mesh - 1 do
        PairMatrix.add (LatticeSums.phase k (centred mesh cell)) (Block.columns (cell * width) width strip) matrix
    matrix

/// factor · (M + Mᴴ) at each point. At Γ alone the strip is that matrix, and is overwritten.
let toZone (mesh: int[]) (zone: KPoint[]) (factor: float) (strip: Block<float>) : Block<float>[] =
    if count mesh = 1 then
        for j in 0 .. strip.Rows - 1 do
            for i in 0..j do
                let upper, lower = strip.Offset + j * strip.Stride + i, strip.Offset + i * strip.Stride + j
                strip.Data[upper] <- factor * (strip.Data[upper] + strip.Data[lower])
                strip.Data[lower] <- strip.Data[upper]
        [| strip |]
    else
        zone |> Array.map (fun k -> Dense.withAdjoint factor (at mesh k.Coordinates strip))

/// The electrons at any point of the mesh, in complex numbers.
let filledAt (zone: KPoint[]) (filled: Filled[]) (k: Vec3) : Block<float> * float[] =
    let find (sense: float) =
        zone |> Array.tryFindIndex (fun own -> Vec3.norm (Vec3.wrap (own.Coordinates - sense * k)) < 1e-8)
    let own, turn =
        match find 1.0 with
        | Some same -> filled[same], id
        | None -> filled[(find -1.0).Value], Complex.Conjugate
    Block.init true own.Coefficients.Rows own.Shares.Length (fun i j -> turn (Block.get own.Coefficients i j)),
    own.Shares
