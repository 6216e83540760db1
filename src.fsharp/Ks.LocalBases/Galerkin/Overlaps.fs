namespace Ks.LocalBases.Galerkin

open Ks
open Ks.LocalBases
open Ks.Numerics

/// The points of an element that the projectors of one atom, or of its images, reach.
[<NoComparison; NoEquality>]
type internal Patch =
    {
        Atom: int
        Kind: Projectors
        /// The points with their offsets from the atom and the roots of their weights. They are cheap to list again.
        List: unit -> int[] * Vec3[] * float[]
    }

/// The nonlocal part of the pseudopotentials between elements.
module internal Overlaps =
    /// Along one rule, the points of an element within `radius` of an atom or its images: index and distance.
    let private alongRule
        (partition: Partition)
        (rule: Rule)
        (radius: float)
        (centre: Vec3)
        (index: int)
        : (int * float)[] =
        let length = partition.Lengths[rule.Along]
        let shift = float index * partition.Edge rule.Along - (centre[rule.Along] - floor centre[rule.Along]) * length
        [|
            for image in -1 - int (radius / length) .. 1 + int (radius / length) do
                for point in 0 .. rule.Points.Length - 1 do
                    let distance = rule.Points[point] + shift + float image * length
                    if abs distance < radius then
                        point, distance
        |]

    let private inSphere
        (cell: Cell)
        (rules: Rule[])
        (radius: float)
        (near: (int * float)[][])
        : int[] * Vec3[] * float[] =
        let units =
            rules
            |> Array.map (fun rule -> (1.0 / Vec3.norm cell.Lattice[rule.Along]) * cell.Lattice[rule.Along])
        let most = near[0].Length * near[1].Length * near[2].Length
        let points, offsets, roots = ResizeArray<int> most, ResizeArray<Vec3> most, ResizeArray<float> most
        for k, z in near[2] do
            for j, y in near[1] do
                let row, foot = rules[0].Points.Length * (j + rules[1].Points.Length * k), y * units[1] + z * units[2]
                for i, x in near[0] do
                    if x * x + y * y + z * z < radius * radius then
                        points.Add(row + i)
                        offsets.Add(foot + x * units[0])
                        roots.Add(sqrt (rules[0].Weights[i] * rules[1].Weights[j] * rules[2].Weights[k]))
        points.ToArray(), offsets.ToArray(), roots.ToArray()

    /// The patches of each element, for atoms with these projectors at reduced positions.
    let patches
        (cell: Cell)
        (partition: Partition)
        (quadrature: Quadrature)
        (atoms: (Projectors * Vec3)[])
        : Patch[][] =
        let found = Array.init partition.Elements (fun _ -> ResizeArray<Patch>())
        for atom, (kind, centre) in Array.indexed atoms do
            let reached (rule: Rule) =
                let count, span = partition.Counts[rule.Along], kind.Radius / partition.Edge rule.Along
                [|
                    int (floor (centre[rule.Along] * float count - span)) .. int (
                        floor (centre[rule.Along] * float count + span)
                    )
                |]
                |> Array.map (fun index -> (index % count + count) % count)
                |> Array.distinct
                |> Array.map (fun index -> index, alongRule partition rule kind.Radius centre index)
            let byRule = Array.map reached quadrature.Rules
            for (first, second), third in Array.allPairs (Array.allPairs byRule[0] byRule[1]) byRule[2] do
                let indices, near = Array.unzip [| first; second; third |]
                if
                    near |> Array.sumBy (Array.fold (fun least (_, d) -> min least (d * d)) infinity) <
                        kind.Radius * kind.Radius
                then
                    let place = indices |> Array.permute (fun rule -> quadrature.Rules[rule].Along)
                    found[Partition.elementAt partition place].Add
                        {
                            Atom = atom
                            Kind = kind
                            List = fun () -> inSphere cell quadrature.Rules kind.Radius near
                        }
        found |> Array.map _.ToArray()

    let private gather (engine: Engine) (values: Block<float>) (points: int[]) : Block<float> =
        let result = Block.scratch<float> engine.Workspace "patch" false values.Rows points.Length
        for i in 0 .. points.Length - 1 do
            values.Column(points[i]).CopyTo(result.Column i)
        result

    /// ∫ φ β over a patch, from `Quadrature.values`: a row for each function.
    let project (engine: Engine) (values: Block<float>) (patch: Patch) : Block<float> =
        let points, offsets, roots = patch.List()
        Dense.product
            engine
            (Form.Plain, gather engine values points)
            (Form.Plain, Array.head (Projectors.sample patch.Kind false offsets roots))

    /// For each atom, its projectors and the elements that they reach, with the projections there.
    let byAtom (atoms: int) (all: Patch[][]) (projections: Block<float>[][]) : (int * Block<float>) list[] =
        let found = Array.create atoms []
        for element in 0 .. all.Length - 1 do
            for patch, projection in Array.zip all[element] projections[element] do
                found[patch.Atom] <- (element, projection) :: found[patch.Atom]
        found

    /// Σ B D Bᵀ over the atoms.
    let assemble
        (engine: Engine)
        (tiling: Tiling)
        (kinds: Projectors[])
        (reached: (int * Block<float>) list[])
        : Block<float> =
        let values = Tiling.zeros tiling
        for kind, own in Array.zip kinds reached do
            for row, left in own do
                let coupled = Dense.product engine (Form.Plain, left) (Form.Plain, kind.Coupling)
                for column, right in own |> List.filter (fun (column, _) -> column <= row) do
                    Dense.product engine (Form.Plain, coupled) (Form.Transposed, right)
                    |> Tiling.addWithTranspose tiling values (if row = column then 0.5 else 1.0) (row, column)
        values

    /// A patch's share of -2 Tr(∂Bᵀ P B D), given the tiles of P in its element's row and the atom's projections B
    /// (Zhang, Lin, Hu, Yang and Pask, J. Comput. Phys. 335, 426, eq. (30)).
    let force
        (engine: Engine)
        (values: Block<float>)
        (density: int -> Block<float>)
        (reached: (int * Block<float>) list)
        (patch: Patch)
        : Vec3 =
        let image = Block.zeros<float> false values.Rows patch.Kind.Coupling.Rows
        for element, projection in reached do
            let coupled = Dense.product engine (Form.Plain, projection) (Form.Plain, patch.Kind.Coupling)
            Dense.multiply engine 1.0 (Form.Plain, density element) (Form.Plain, coupled) 1.0 image
        let points, offsets, roots = patch.List()
        let onPoints = Dense.product engine (Form.Transposed, gather engine values points) (Form.Plain, image)
        let samples = Projectors.sample patch.Kind true offsets roots
        Vec3.init (fun axis -> -2.0 * Vectors.inner samples[axis + 1].Data onPoints.Data)
