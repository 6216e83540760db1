namespace Ks.LocalBases.Galerkin

open System
open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// The part of an element that the projectors of an atom, or of one of its images, reach.
[<NoComparison; NoEquality>]
type internal Patch =
    {
        Atom: int
        Kind: Projectors
        /// The atom, and the rules for the box around it, in the reduced coordinates of the extended element.
        Centre: Vec3
        Rules: Rule[]
    }

/// The nonlocal part of the pseudopotentials between elements. Its points move with the atom.
module internal Overlaps =
    /// A function times a projector has no wavenumber above this many times the function's largest.
    [<Literal>]
    let private Bandwidth = 3.6

    /// Along an axis: each element that is in reach, by index, with the atom's coordinate, its distance and the rule.
    let private along
        (partition: Partition)
        (wavenumber: float)
        (radius: float)
        (axis: int)
        (x: float)
        : (int * float * float * Rule)[] =
        let periods = Bandwidth * wavenumber * Vec3.norm partition.Box.Lattice[axis] / (2.0 * Math.PI)
        let reach, (low, high) = radius / partition.Extended[axis], Partition.ends partition axis
        let index (side: float) = Partition.indexAt partition axis (x + side * reach * partition.Share axis)
        let isCut = partition.Counts[axis] > 1
        [|
            for i in (if isCut then [ index -1.0 .. index 1.0 ] else [ 0 ]) do
                let centre, half =
                    (x - Partition.start partition axis i) / partition.Share axis, floor (reach * periods)
                let from, upto = max low (centre - reach), min high (centre + reach)
                if not isCut || (from > low && upto < high) then
                    i, centre, 0.0, Rule.uniform (2 * int half + 1) (centre - half / periods) (1.0 / periods)
                elif upto > from then
                    let distance = partition.Extended[axis] * max 0.0 (max (low - centre) (centre - high))
                    i, centre, distance, Rule.lobatto 6 (0.8 * periods * (upto - from)) (from, upto)
        |]

    /// The patches of each element, for atoms with these projectors at reduced positions and functions up to a wavenumber.
    let patches (partition: Partition) (wavenumber: float) (atoms: (Projectors * Vec3)[]) : Patch[][] =
        let found, normals =
            Array.init partition.Elements (fun _ -> ResizeArray<Patch>()),
            Array.map (Partition.normal partition.Cell) partition.CutAxes
        // By Gershgorin's bound, the squared distances from some faces add up to at most this times that from their corner.
        let skew = normals |> Array.fold (fun most n -> max most (Array.sumBy (Vec3.dot n >> abs) normals)) 1.0
        for atom, (kind, position) in Array.indexed atoms do
            let near = Array.init 3 (fun axis -> along partition wavenumber kind.Radius axis position[axis])
            for (first, second), third in Array.allPairs (Array.allPairs near[0] near[1]) near[2] do
                let parts = [| first; second; third |]
                if
                    parts |> Array.sumBy (fun (_, _, distance, _) -> distance * distance) <
                        skew * kind.Radius * kind.Radius
                then
                    found[Partition.elementAt partition (parts |> Array.map (fun (index, _, _, _) -> index))].Add
                        {
                            Atom = atom
                            Kind = kind
                            Centre = Vec3.init (fun axis -> let _, centre, _, _ = parts[axis] in centre)
                            Rules = parts |> Array.map (fun (_, _, _, rule) -> rule)
                        }
        found |> Array.map _.ToArray()

    /// The sampler's points within the projectors' radius, their offsets from the atom, and the roots of their volumes.
    let private inSphere (box: Cell) (sampler: Sampler) (patch: Patch) : int[] * Vec3[] * float[] =
        let steps, roots =
            sampler.Axes
            |> Array.map (fun axis ->
                patch.Rules[axis].Points |> Array.map (fun x -> (x - patch.Centre[axis]) * box.Lattice[axis]),
                Array.map sqrt patch.Rules[axis].Weights)
            |> Array.unzip
        let points, offsets, factors =
            ResizeArray<int> sampler.Points, ResizeArray<Vec3> sampler.Points, ResizeArray<float> sampler.Points
        let scale, limit = sqrt (float box.Volume), patch.Kind.Radius * patch.Kind.Radius
        for k in 0 .. steps[2].Length - 1 do
            for j in 0 .. steps[1].Length - 1 do
                let row, foot = steps[0].Length * (j + steps[1].Length * k), steps[1].[j] + steps[2].[k]
                for i in 0 .. steps[0].Length - 1 do
                    let offset = foot + steps[0].[i]
                    if Vec3.dot offset offset < limit then
                        points.Add(row + i)
                        offsets.Add offset
                        factors.Add(scale * roots[0].[i] * roots[1].[j] * roots[2].[k])
        points.ToArray(), offsets.ToArray(), factors.ToArray()

    /// ∫ conj χ β over a patch: a row for each state of the extended element.
    let project (engine: Engine) (box: Cell) (waves: Waves) (states: Block<float>) (patch: Patch) : Block<float> =
        let sampler = Sampler.fromPoints waves patch.Rules
        let points, offsets, roots = inSphere box sampler patch
        Array.head (Projectors.sample patch.Kind false offsets roots)
        |> Sampler.coefficients engine sampler points
        |> Columns.inner engine states

    /// For each atom, the elements that its projectors reach, with the projections there.
    let byAtom (atoms: int) (all: Patch[][]) (projections: Block<float>[][]) : (int * Block<float>) list[] =
        let found = Array.create atoms []
        for element in 0 .. all.Length - 1 do
            for patch, projection in Array.zip all[element] projections[element] do
                found[patch.Atom] <- (element, projection) :: found[patch.Atom]
        found

    /// B D
    let coupled (engine: Engine) (kind: Projectors) (projection: Block<float>) : Block<float> =
        Columns.combine engine projection (Block.asKind projection.IsComplex kind.Coupling)

    /// Σ B D Bᴴ over the atoms. All the atoms between two elements go into one product.
    let assemble
        (engine: Engine)
        (tiling: Tiling)
        (isComplex: bool)
        (kinds: Projectors[])
        (reached: (int * Block<float>) list[])
        : Block<float> =
        let values, terms =
            Block.zeros isComplex tiling.Entries.Rows.Length 1,
            [
                for kind, own in Array.zip kinds reached do
                    for row, left in own do
                        let image = coupled engine kind left
                        for column, right in own |> List.filter (fun (column, _) -> column <= row) ->
                            (row, column), (image, right)
            ]
        for (row, column), factors in List.groupBy fst terms do
            let left, right = List.unzip (List.map snd factors)
            Dense.product engine (Form.Plain, Block.join left) (Form.Adjoint, Block.join right)
            |> Tiling.addWithTranspose tiling values (if row = column then 0.5 else 1.0) (row, column)
        values

    /// A patch's share of the force and of the virial from the motion of its projectors, given the plane-wave coefficients of
    /// Σ φ P B D (Zhang, Lin, Hu, Yang and Pask, J. Comput. Phys. 335, 426, eq. (30)).
    let derivatives (engine: Engine) (box: Cell) (waves: Waves) (patch: Patch) (image: Block<float>) : Vec3 * Mat3 =
        let sampler = Sampler.toPoints waves patch.Rules
        let points, offsets, roots = inSphere box sampler patch
        let values, samples = Sampler.values engine sampler image, Projectors.sample patch.Kind true offsets roots
        let mutable force, virial = Vec3.Zero, Mat3.Zero
        for i in 0 .. points.Length - 1 do
            let mutable pull = Vec3.Zero
            for j in 0 .. image.Columns - 1 do
                let inline slope (axis: int) = (Block.get samples[axis + 1] i j).Real
                pull <- pull + (-2.0 * (Block.get values points[i] j).Real) * Vec3.create (slope 0) (slope 1) (slope 2)
            force <- force + pull
            virial <- virial + Mat3.outer pull offsets[i]
        force, virial
