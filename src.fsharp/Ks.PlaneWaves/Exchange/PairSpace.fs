namespace Ks.PlaneWaves

open Ks
open Ks.Numerics
open Ks.PlaneWaves.WaveMap

/// Where exchange is computed: the grid and the waves of the products of two orbitals, and which k-points meet.
[<NoComparison; NoEquality>]
type internal PairSpace =
    {
        Ground: Basis
        /// Real at Γ alone; otherwise the whole sphere.
        Pairs: Waves
        /// The share of exact exchange times the interaction, at q in reduced coordinates.
        Kernel: Vec3 -> float
        Mesh: int[]
        /// The k-points that one meets, each within half a reciprocal vector of it.
        Partners: Vec3 -> Vec3[]
        /// For any point of the mesh: the irreducible one, and the operation that leads from it.
        Origin: Vec3 -> int * SymmetryOperation
        MeshPoints: int
        /// The ranks that divide the sources among them. Each then gives only its part of an operator.
        Dividing: IRanks
    }

module internal PairSpace =
    let isGammaOnly (basis: Basis) : bool = basis.KPoints.Length = 1 && basis.Orbitals[0].IsReal

    /// The same for complex products.
    let unfold (space: PairSpace) : PairSpace =
        let half, grid = space.Pairs.Frequencies, space.Pairs.Support.Grid
        let whole =
            if space.Pairs.IsReal then
                Array.sort (Array.append half (Array.map negated half[1..]))
            else
                half
        { space with
            Pairs =
                { Waves.create space.Ground.Cell grid Vec3.Zero whole with
                    Support = Support.create grid false whole
                }
        }

    /// The points of a mesh that contains Γ.
    let steps (mesh: int[]) : Vec3[] =
        KPoints.points (KPoints.ofMesh mesh Vec3.Zero) |> Array.map (fun q -> Vec3.wrap q.Coordinates)

    let create (basis: Basis) (cutoff: float) (mesh: int[]) (kernel: Vec3 -> float) : PairSpace =
        let half, qs = Waves.sphere basis.Cell cutoff Vec3.Zero, steps mesh
        // An orbital's waves lie within a sphere around -k′, and k′ may be a whole step from Γ.
        let reach = Lattice.reach (Cell.reciprocal basis.Cell) basis.OrbitalReach
        let shape =
            Waves.leastShape half
            |> Array.mapi (fun axis n -> Axis.fastestLength (max n (int (2.0 * reach[axis]) + 2)))
        let images =
            [
                for k, point in Array.indexed basis.KPoints do
                    for operation in Symmetry.withTimeReversal basis.Group.Operations ->
                        key (operation.Sense * Mat3.combine point.Coordinates operation.Rotation), (k, operation)
            ]
            |> List.rev
            |> Map.ofList
        let partners (k: Vec3) = qs |> Array.map (fun q -> k - q)
        if
            not (
                basis.KPoints
                |> Array.forall (fun k -> partners k.Coordinates |> Array.forall (key >> images.ContainsKey))
            )
        then
            Input.reject
                Keys.Exchange.qmesh
                "The k-points do not hold every k - q of the q-mesh."
                "Use a k-mesh, and a q-mesh that divides it."
        if
            basis.Group.Operations
            |> Array.exists (fun operation ->
                set [ for q in qs -> key (Mat3.combine q operation.Rotation) ] <> set (Array.map key qs))
        then
            Input.reject
                Keys.Exchange.qmesh
                "The q-mesh has less symmetry than the k-mesh."
                $"Choose one with the crystal's symmetry, or set {Keys.Basis.symmetry} to false."
        {
            Ground = basis
            Pairs = Waves.create basis.Cell (Grid.create shape) Vec3.Zero half
            Kernel = kernel
            Mesh = mesh
            Partners = partners
            Origin = fun k -> images[key k]
            MeshPoints = images.Count
            Dividing = Ranks.serial
        }
        |> (if isGammaOnly basis then id else unfold)

    /// The same between any k-point and the whole mesh.
    let everywhere (mesh: int[]) (space: PairSpace) : PairSpace =
        let first = space.Ground.KPoints[0].Coordinates
        unfold
            { space with
                Partners = fun k -> steps mesh |> Array.map (fun q -> k - Vec3.wrap (k - first + q))
            }

    /// The interaction for each number of a product's coefficients, over the cell's volume.
    let kernelAt (space: PairSpace) (q: Vec3) : float[] =
        Waves.perNumber space.Pairs (fun g ->
            space.Kernel(q + asVector space.Pairs.Frequencies[g]) / space.Ground.Volume)

    let gather<'T> (space: PairSpace) (mapping: Mapping) (block: Block<'T>) : Support * Block<'T> =
        Support.create space.Pairs.Support.Grid false (mapping |> Array.map (fun (m, _, _, _) -> m)),
        apply mapping block

    /// A real function has no imaginary constant, and an eigensolver would take one for another state.
    let dropImaginaryMean (waves: Waves) (block: Block<float>) : unit =
        for j in 0 .. (if waves.IsReal then block.Columns - 1 else -1) do
            block.Data[j * block.Stride + 1] <- 0.0

    /// The adjoint of `gather` for a mapping of real factors, times a scale, added to a block.
    let scatter<'T> (mapping: Mapping) (scale: float) (block: Block<'T>) (sums: Block<float>) : unit =
        for j in 0 .. block.Columns - 1 do
            let source = block.Column j
            let target = sums.Column j
            for i in 0 .. mapping.Length - 1 do
                let _, g, factor, conjugates = mapping[i]
                target[2 * g] <- target[2 * g] + scale * factor.Real * Simd.toFloat source[2 * i]
                target[2 * g + 1] <-
                    target[2 * g + 1]
                    + (if conjugates then -scale else scale) * factor.Real * Simd.toFloat source[2 * i + 1]
