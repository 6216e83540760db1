namespace Ks.Localization

open System
open Ks
open Ks.Numerics

/// A regular k-mesh with its points in any order, and the cells of the supercell that it stands for. Places count both with
/// the last index fastest.
[<NoComparison; NoEquality>]
type internal KMesh =
    {
        Cell: Cell
        Divisions: int[]
        Points: Vec3[]
        /// The shift of the mesh from Γ.
        Origin: Vec3
        /// The place of each point, and the point at each place.
        Places: int[]
        Order: int[]
        Support: Lazy<Support>
    }

    member this.Count: int = this.Points.Length

module internal KMesh =
    let show (k: Vec3) : string = $"(%.4g{k.X}, %.4g{k.Y}, %.4g{k.Z})"

    /// "k-point 3, (0, 0.5, 0)"
    let describe (mesh: KMesh) (k: int) : string = $"k-point {k + 1}, {show mesh.Points[k]}"

    let private place (n: int[]) (whole: Vec3) : int =
        let along (axis: int) = (int (round whole[axis]) % n[axis] + n[axis]) % n[axis]
        (along 0 * n[1] + along 1) * n[2] + along 2

    /// Points that are given to a few digits are moved onto the mesh.
    let create (cell: Cell) (n: int[]) (given: Vec3[]) : KMesh =
        let refuse (cause: string) = Input.reject Keys.Wannier.kpoints cause "List each point of the mesh once."
        if
            float given.Length <> (n |> Array.fold (fun count size -> count * float size) 1.0)
            || Array.min n < 1
        then
            refuse $"There are {given.Length} k-points, and the mesh is {n[0]}×{n[1]}×{n[2]}."
        let scaled (k: Vec3) = Vec3.init (fun axis -> k[axis] * float n[axis])
        let slack (axis: int) = min 0.05 (1e-3 * float n[axis])
        let shift =
            Vec3.init (fun axis ->
                let rest = (Vec3.wrap (scaled given[0]))[axis]
                if abs (rest - 0.5 * round (2.0 * rest)) < slack axis then
                    0.5 * round (2.0 * rest)
                else
                    rest)
        let wholes = given |> Array.map (fun k -> Vec3.init (fun axis -> round ((scaled k - shift)[axis])))
        let places, order = Array.map (place n) wholes, Array.create given.Length -1
        for k in 0 .. given.Length - 1 do
            let miss = scaled given[k] - shift - wholes[k]
            if order[places[k]] >= 0 || List.exists (fun axis -> abs miss[axis] > slack axis) [ 0..2 ] then
                refuse $"k-point {k + 1}, {show given[k]}, is a repeat or lies off the {n[0]}×{n[1]}×{n[2]} mesh."
            order[places[k]] <- k
        let unscaled (v: Vec3) = Vec3.init (fun axis -> v[axis] / float n[axis] + 0.0)
        {
            Cell = cell
            Divisions = n
            Points = wholes |> Array.map (fun whole -> unscaled (whole + shift))
            Origin = unscaled shift
            Places = places
            Order = order
            Support = lazy (Series.whole n)
        }

    /// The lattice vector of a place, in reduced coordinates.
    let cellAt (mesh: KMesh) (index: int) : Vec3 =
        let n = mesh.Divisions
        Vec3.create (float (index / (n[1] * n[2]))) (float (index / n[2] % n[1])) (float (index % n[2]))

    let placeOf (mesh: KMesh) (cell: Vec3) : int = place mesh.Divisions cell

    /// The point that lies some steps of the mesh from another.
    let beyond (mesh: KMesh) (steps: Vec3) (k: int) : int =
        mesh.Order[placeOf mesh (cellAt mesh mesh.Places[k] + steps)]

    /// Steps of the mesh in reduced coordinates.
    let reduced (mesh: KMesh) (steps: Vec3) : Vec3 = Vec3.init (fun axis -> steps[axis] / float mesh.Divisions[axis])

    /// The point -k of each, if the mesh contains Γ.
    let opposites (mesh: KMesh) : int[] option =
        if mesh.Origin = Vec3.Zero then
            Some(mesh.Places |> Array.map (fun own -> mesh.Order[placeOf mesh (-1.0 * cellAt mesh own)]))
        else
            None

    let supercell (mesh: KMesh) : Mat3 = Mat3.ofRows (fun axis -> float mesh.Divisions[axis] * mesh.Cell.Lattice[axis])

    /// The mean over m of exp(± 2πi m·T/N) times the block at place m, for each place T.
    let private transform (engine: Engine) (mesh: KMesh) (sign: int) (blocks: Block<float>[]) : Block<float>[] =
        let n, size, scale = mesh.Divisions, blocks[0].Rows * blocks[0].Columns, 1.0 / float mesh.Count
        let coefficients = Block.zeros<float> true mesh.Count size
        for m in 0 .. mesh.Count - 1 do
            for entry in 0 .. size - 1 do
                coefficients.Data[2 * m + entry * coefficients.Stride] <- scale * blocks[m].Data[2 * entry]
                coefficients.Data[2 * m + 1 + entry * coefficients.Stride] <- scale * blocks[m].Data[2 * entry + 1]
        let values =
            if mesh.Count = 1 then
                coefficients
            else
                Series.values engine mesh.Support.Value coefficients
        Array.init mesh.Count (fun t ->
            let along (index: int) (axis: int) = (sign * index + n[axis]) % n[axis]
            let point = along (t / (n[1] * n[2])) 0 + n[0] * (along (t / n[2] % n[1]) 1 + n[1] * along (t % n[2]) 2)
            let data = Array.zeroCreate<float>(2 * size)
            for entry in 0 .. size - 1 do
                data[2 * entry] <- values.Data[2 * point + entry * values.Stride]
                data[2 * entry + 1] <- values.Data[2 * point + 1 + entry * values.Stride]
            { blocks[0] with Data = data })

    /// By place, the mean over k of exp(i(k - k₀)·T) times packed complex blocks.
    let toCells (engine: Engine) (mesh: KMesh) (byPoint: Block<float>[]) : Block<float>[] =
        transform engine mesh 1 (mesh.Order |> Array.map (Array.get byPoint))

    /// The adjoint of that: by point, the mean over T of exp(-i(k - k₀)·T) times the blocks.
    let toPoints (engine: Engine) (mesh: KMesh) (byCell: Block<float>[]) : Block<float>[] =
        let byPlace = transform engine mesh -1 byCell
        mesh.Places |> Array.map (Array.get byPlace)

    /// A function from a Cartesian vector to the supercell vectors that bring it nearest the origin.
    let nearestImages (mesh: KMesh) : Vec3 -> Vec3[] =
        let short = Lattice.reduce (supercell mesh)
        let fold = Lattice.folding short
        let near =
            Array.init 27 (fun i ->
                Mat3.combine (Vec3.create (float (i / 9 - 1)) (float (i / 3 % 3 - 1)) (float (i % 3 - 1))) short)
        fun vector ->
            let inside = fold vector
            let lengths = near |> Array.map (fun shift -> Vec3.norm (inside + shift))
            let least = Array.min lengths
            [|
                for i in 0..26 do
                    if lengths[i] < least + 2e-5 then
                        inside + near[i] - vector
            |]

    let turn (cycles: float) : Numerics.Complex =
        let struct (sine, cosine) = Double.SinCosPi(2.0 * cycles)
        Numerics.Complex(cosine, sine)
