/// Densities of states by linear interpolation in tetrahedra (Blöchl, Jepsen and Andersen, Phys. Rev. B 49, 16223).
module internal Ks.Tetrahedra

/// For each point of a mesh that contains Γ, first index fastest, the irreducible point that stands for it; and those points.
let irreducible (rotations: Mat3[]) (mesh: int[]) : int[] * Vec3[] =
    let owners, found = Array.create (Array.reduce (*) mesh) -1, ResizeArray<Vec3>()
    for index in 0 .. owners.Length - 1 do
        if owners[index] < 0 then
            let place = [| index % mesh[0]; index / mesh[0] % mesh[1]; index / (mesh[0] * mesh[1]) |]
            let k = Vec3.init (fun axis -> float place[axis] / float mesh[axis])
            for rotation, sense in Array.allPairs rotations [| 1.0; -1.0 |] do
                let image = Vec3.init (fun axis -> sense * (Mat3.combine k rotation)[axis] * float mesh[axis])
                let inside (axis: int) = (int (round image[axis]) % mesh[axis] + mesh[axis]) % mesh[axis]
                if Vec3.norm (Vec3.wrap image) < 1e-6 then
                    owners[inside 0 + mesh[0] * (inside 1 + mesh[1] * inside 2)] <- found.Count
            found.Add k
    owners, found.ToArray()

/// The distinct tetrahedra, as the owners of their corners, with their shares of the zone. The six of each box lie
/// around its shortest diagonal.
let ofMesh (cell: Cell) (mesh: int[]) (owners: int[]) : (int[] * float)[] =
    let senses =
        [ for bits in 0..3 -> Array.init 3 (fun axis -> 1 - 2 * ((bits >>> axis) &&& 1)) ]
        |> List.minBy (fun sense ->
            Vec3.norm (
                Mat3.combine (Vec3.init (fun axis -> float sense[axis] / float mesh[axis])) (Cell.reciprocal cell)
            ))
    let step (place: int[]) (axis: int) =
        Array.updateAt axis ((place[axis] + senses[axis] + mesh[axis]) % mesh[axis]) place
    [|
        for index in 0 .. owners.Length - 1 do
            for order in [ [ 0; 1; 2 ]; [ 0; 2; 1 ]; [ 1; 0; 2 ]; [ 1; 2; 0 ]; [ 2; 0; 1 ]; [ 2; 1; 0 ] ] ->
                List.scan step [| index % mesh[0]; index / mesh[0] % mesh[1]; index / (mesh[0] * mesh[1]) |] order
                |> List.map (fun place -> owners[place[0] + mesh[0] * (place[1] + mesh[1] * place[2])])
                |> List.sort
    |]
    |> Array.countBy id
    |> Array.map (fun (corners, count) -> Array.ofList corners, float count / float (6 * owners.Length))

/// The share of a tetrahedron below an energy, from its corners' energies in ascending order.
let private below (e: float[]) (energy: float) : float =
    if energy <= e[0] then
        0.0
    elif energy >= e[3] then
        1.0
    elif energy <= e[1] then
        pown (energy - e[0]) 3 / ((e[1] - e[0]) * (e[2] - e[0]) * (e[3] - e[0]))
    elif energy >= e[2] then
        1.0 - pown (e[3] - energy) 3 / ((e[3] - e[0]) * (e[3] - e[1]) * (e[3] - e[2]))
    else
        let first, x = e[1] - e[0], energy - e[1]
        (first * first + 3.0 * first * x + 3.0 * x * x
         - (e[2] - e[0] + e[3] - e[1]) / ((e[2] - e[1]) * (e[3] - e[1])) * x * x * x)
        / ((e[2] - e[0]) * (e[3] - e[0]))

/// For each kind of weight, its density in `count` bins around low + i · width. The levels are by point and band, and the
/// weights by point, band and kind.
let histogram
    (tetrahedra: (int[] * float)[])
    (low: float, width: float, count: int)
    (levels: float[][])
    (weights: float[][][])
    : float[][] =
    let sums = weights[0].[0] |> Array.map (fun _ -> Array.zeroCreate<float> count)
    for corners, share in tetrahedra do
        for band in 0 .. levels[0].Length - 1 do
            let energies, bin =
                corners |> Array.map (fun k -> levels[k][band]) |> Array.sort,
                fun (energy: float) -> int (round ((energy - low) / width))
            let means =
                Array.init sums.Length (fun kind -> corners |> Array.averageBy (fun k -> weights[k].[band].[kind]))
            for i in max 0 (bin energies[0] - 1) .. min (count - 1) (bin energies[3] + 1) do
                let part =
                    share / width
                    * (below energies (low + (float i + 0.5) * width) - below energies (low + (float i - 0.5) * width))
                for kind in 0 .. sums.Length - 1 do
                    sums[kind][i] <- sums[kind][i] + part * means[kind]
    sums
