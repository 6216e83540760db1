/// Differences between k-points: one b of each pair ±b, in steps of the mesh, with weights such that Σ w b bᵀ = 1 (Marzari
/// and Vanderbilt, Phys. Rev. B 56, 12847, appendix B).
module internal Ks.Localization.Stencil

open MathNet.Numerics.LinearAlgebra
open Ks

let cartesian (mesh: KMesh) (steps: Vec3) : Vec3 = Mat3.combine (KMesh.reduced mesh steps) (Cell.reciprocal mesh.Cell)

/// True for the one of ±b that is kept.
let isForward (steps: Vec3) : bool = compare steps Vec3.Zero > 0

let private rounded (v: Vec3) : Vec3 = Vec3.init (fun axis -> round v[axis] + 0.0)

/// The weights of least norm that are equal within each group, whether they are complete, and whether the groups are independent.
let private fit (mesh: KMesh) (groups: Vec3[] list) : (Vec3 * float)[] * bool * bool =
    let moments (group: Vec3[]) =
        let m = group |> Array.map (cartesian mesh) |> Array.sumBy (fun b -> Mat3.outer b b)
        CreateVector.Dense [| m.A.X; m.B.Y; m.C.Z; m.A.Y; m.B.Z; m.C.X |]
    let columns, unit = List.map moments groups, CreateVector.Dense [| 1.0; 1.0; 1.0; 0.0; 0.0; 0.0 |]
    let matrix = CreateMatrix.DenseOfColumnVectors [ for column in columns -> column / column.L2Norm() ]
    let parts = matrix.Svd()
    let kept = [ 0 .. parts.S.Count - 1 ] |> List.filter (fun i -> parts.S[i] > 1e-5)
    let weights =
        kept
        |> List.map (fun i -> parts.VT.Row i * (parts.U.Column i * unit / parts.S[i]))
        |> List.reduce (+)
    [|
        for i, group in List.indexed groups do
            for steps in group -> steps, weights[i] / columns[i].L2Norm()
    |],
    (matrix * weights - unit).InfinityNorm() < 1e-6,
    kept.Length = groups.Length

/// Groups by length, with Wannier90's tolerance of 1e-6/Å.
let private shellsOf (mesh: KMesh) (all: Vec3[]) : Vec3[] list =
    let sorted = all |> Array.map (fun steps -> Vec3.norm (cartesian mesh steps), steps) |> Array.sortBy fst
    0
    |> List.unfold (fun first ->
        let mutable stop = first
        while stop < sorted.Length && fst sorted[stop] < fst sorted[first] + 1e-6 / float Units.angstrom do
            stop <- stop + 1
        if stop > first then Some(Array.map snd sorted[first .. stop - 1], stop) else None)

/// The weights of given differences, if they are complete.
let weigh (mesh: KMesh) (all: Vec3[]) : (Vec3 * float)[] option =
    [ shellsOf mesh all; [ for steps in all -> [| steps |] ] ]
    |> List.filter (List.isEmpty >> not)
    |> List.tryPick (fun groups ->
        let weights, isComplete, _ = fit mesh groups
        if isComplete then Some weights else None)

/// At most six differences with positive weights, from four supercell vectors that sum to zero and make no acute angle
/// (Selling, J. Reine Angew. Math. 77, 143).
let obtuse (mesh: KMesh) : (Vec3 * float)[] =
    let large = KMesh.supercell mesh
    let short = Lattice.reduce large
    let v, floor =
        [| short.A; short.B; short.C; -1.0 * (short.A + short.B + short.C) |], 1e-7 * Vec3.dot short.A short.A
    let pairs = [ 0, 1, 2, 3; 0, 2, 1, 3; 0, 3, 1, 2; 1, 2, 0, 3; 1, 3, 0, 2; 2, 3, 0, 1 ]
    let rec reduce () =
        match pairs |> List.tryFind (fun (i, j, _, _) -> Vec3.dot v[i] v[j] > floor) with
        | Some(i, _, k, l) ->
            v[k] <- v[k] + v[i]
            v[l] <- v[l] + v[i]
            v[i] <- -1.0 * v[i]
            reduce ()
        | None -> ()
    reduce ()
    [|
        for i, j, k, l in pairs do
            if Vec3.dot v[i] v[j] < -floor then
                let steps = rounded ((1.0 / Mat3.determinant large) * Mat3.apply large (Vec3.cross v[k] v[l]))
                (if isForward steps then steps else rounded (-1.0 * steps)),
                -Vec3.dot v[i] v[j] / (4.0 * System.Math.PI * System.Math.PI)
    |]

/// The nearest shells that are neither parallel to nor dependent on nearer ones, as Wannier90 picks them, but with no limit on
/// how many are tried. If they need more than its twelve neighbours or a negative weight, `obtuse` serves.
let nearest (mesh: KMesh) : (Vec3 * float)[] =
    let basis = Mat3.ofRows (fun axis -> cartesian mesh (Mat3.diagonal 1.0).[axis])
    let radius, dual =
        1.01 * (obtuse mesh |> Array.map (fst >> cartesian mesh >> Vec3.norm) |> Array.max), Mat3.dual basis
    let isParallel (a: Vec3, b: Vec3) = Vec3.cross a b = Vec3.Zero
    let rec search (chosen: Vec3[] list) (rest: Vec3[] list) =
        match rest with
        | [] -> None
        | shell :: later when chosen |> List.exists (Array.allPairs shell >> Array.exists isParallel) ->
            search chosen later
        | shell :: later ->
            match fit mesh (shell :: chosen) with
            | _, _, false -> search chosen later
            | weights, true, _ -> Some weights
            | _ -> search (shell :: chosen) later
    Lattice.pointsWithin basis radius
    |> Array.map (Mat3.apply dual >> rounded)
    |> Array.filter isForward
    |> shellsOf mesh
    |> search []
    |> Option.filter (fun found -> found.Length <= 6 && found |> Array.forall (fun (_, weight) -> weight > -1e-9))
    |> Option.defaultWith (fun () -> obtuse mesh)
