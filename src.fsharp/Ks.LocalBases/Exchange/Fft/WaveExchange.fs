namespace Ks.LocalBases.Exchange

open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Ks.PlaneWaves

/// Exchange of atomic orbitals by one FFT Poisson solve for each pair: they are expanded in plane waves, whose operator then
/// serves. Every other strategy in a cell is measured against it.
module internal WaveExchange =
    /// The pairs on a q-mesh. Orbitals and their products have the same cutoff, as both end with the sharpest function.
    let space (fields: Basis) (geometry: ExchangeGeometry) (qmesh: int[]) : PairSpace =
        let wavesAt (k: KPoint) = Basis.wavesAt fields.Cell geometry.Resolution fields.Products k.Coordinates
        let waves, order =
            fields.Volume * (2.0 * geometry.Resolution) ** 1.5 / 59.2,
            float (Array.last (ExchangeGeometry.firsts geometry))
        let numbers = waves * order * (if PairSpace.isGammaOnly fields then 1.0 else 2.0)
        Memory.require
            Keys.Exchange.cutoff
            "Lower it, or use a smaller basis."
            (8.0 * numbers * float (2 + geometry.Zone.Length))
            numbers
        PairSpace.create
            { fields with
                Orbitals = Array.map wavesAt fields.KPoints
                OrbitalReach = sqrt (2.0 * geometry.Resolution)
            }
            geometry.Resolution
            qmesh
            geometry.Transform

    let private functionsOf (space: PairSpace) (geometry: ExchangeGeometry) : AtomicFunctions =
        AtomicFunctions.create space.Ground (geometry.ShellsOf |> Array.map (Array.map (Shell.radial >> fst)))

    /// The Bloch sums at each k-point, as columns.
    let expansions (space: PairSpace) (geometry: ExchangeGeometry) : Block<float>[] =
        let functions, ground = functionsOf space geometry, space.Ground
        geometry.Engines.Map(
            ground.Orbitals.Length,
            fun engine k -> Unfolding.blochSums engine ground functions ground.Orbitals[k]
        )

    let private occupation (geometry: ExchangeGeometry) (sums: Block<float>[]) (filled: Filled[]) : Occupation =
        geometry.Engines.Map(
            filled.Length,
            fun engine k ->
                Columns.combine engine sums[k] (Block.asKind sums[k].IsComplex filled[k].Coefficients), filled[k].Shares
        )

    /// V between some Bloch sums.
    let private matrixOf
        (engine: Engine)
        (space: PairSpace)
        (occupied: Occupation)
        (waves: Waves, sums: Block<float>)
        : Block<float> =
        let images (first: int) =
            ExactExchange.apply<float>
                engine
                space
                occupied
                (waves, Block.columns first (min 128 (sums.Columns - first)) sums)
        Block.join [ for first in 0..128 .. sums.Columns - 1 -> Columns.inner engine sums (images first) ]
        |> Block.asKind (LatticeSums.isComplex waves.Shift)
        |> Dense.withAdjoint 0.5

    /// The Bloch sums of a few atoms at a time, each group with its first column.
    let private groups
        (engine: Engine)
        (ground: Basis, functions: AtomicFunctions, firsts: int[])
        (k: int)
        : (int * Block<float>) seq =
        Seq.chunkBySize 8 (seq { 0 .. firsts.Length - 2 })
        |> Seq.map (fun atoms ->
            let among (own: Species) =
                { own with Members = own.Members |> Array.filter (fun atom -> Array.contains atom atoms) }
            let part =
                { ground with
                    Problem = { ground.Problem with Species = Array.map among ground.Problem.Species }
                }
            firsts[atoms[0]],
            Unfolding.blochSums engine part (AtomicFunctions.placed part functions) ground.Orbitals[k])

    /// The energy and the forces. All Bloch sums at once would outweigh the fits that this is the measure of.
    let private energyAndForces (space: PairSpace) (geometry: ExchangeGeometry) (filled: Filled[]) : float * Vec3[] =
        let waves, firsts = space.Ground.Orbitals, ExchangeGeometry.firsts geometry
        let source = space.Ground, functionsOf space geometry, firsts
        let orbitals (engine: Engine) (k: int) =
            let coefficients = Block.asKind (not waves[k].IsReal) filled[k].Coefficients
            groups engine source k
            |> Seq.map (fun (first, sums) -> Columns.combine engine sums (Block.rows first sums.Columns coefficients))
            |> Seq.reduce (fun sum part ->
                Dense.add 1.0 part sum
                sum),
            filled[k].Shares
        let occupied = geometry.Engines.Map(filled.Length, orbitals)
        // Moving a function changes it by -∇φ, so the force is -2 Re ⟨φ|∇Vψ⟩.
        let at (engine: Engine) (k: int) =
            let images = ExactExchange.apply<float> engine space occupied (waves[k], fst occupied[k])
            let acted =
                Array.append
                    (Array.init 3 (fun axis -> Block.copy (Gradients.slope engine waves[k] axis images)))
                    [| images |]
            let weighted =
                Block.scaleColumns (filled[k].Shares |> Array.map ((*) geometry.Zone[k].Weight)) filled[k].Coefficients
            let seen = acted |> Array.map (fun _ -> Block.zeros weighted.IsComplex weighted.Rows weighted.Columns)
            for first, sums in groups engine source k do
                for own, target in Array.zip acted seen do
                    Block.copyInto
                        (Block.asKind target.IsComplex (Columns.inner engine sums own))
                        (Block.rows first sums.Columns target)
            0.5 * Dense.trace weighted seen[3],
            Array.pairwise firsts
            |> Array.map (fun (first, stop) ->
                let own = Block.rows first (stop - first)
                Vec3.init (fun axis -> -2.0 * Dense.trace (own weighted) (own seen[axis])))
        let energies, forces = Array.unzip (geometry.Engines.Map(filled.Length, at))
        Array.sum energies, Array.reduce (Array.map2 (+)) forces

    let create (space: PairSpace) (geometry: ExchangeGeometry) (sums: Lazy<Block<float>[]>) : LocalExchange =
        let waves = space.Ground.Orbitals
        let atEach (build: Engine -> Occupation -> int -> Block<float>) (filled: Filled[]) =
            let occupied = occupation geometry sums.Value filled
            geometry.Engines.Map(filled.Length, fun engine k -> build engine occupied k)
        let images (engine: Engine) (occupied: Occupation) (k: int) =
            ExactExchange.apply<float> engine space occupied (waves[k], fst occupied[k])
            |> Columns.inner engine sums.Value[k]
            |> Block.asKind (LatticeSums.isComplex waves[k].Shift)
        {
            Matrices = atEach (fun engine occupied k -> matrixOf engine space occupied (waves[k], sums.Value[k]))
            Images = Some(atEach images)
            EnergyAndForces = Some(energyAndForces space geometry)
            Crude = None
            Sparse = None
            Counts = [ "exchangeGridPoints", space.Pairs.Support.Grid.Points ]
        }

    /// V at any k-point, for bands. The interaction is cut at a sphere, so that it is smooth in k.
    let anywhere (fields: Basis) (geometry: ExchangeGeometry) (filled: Filled[]) : Engine -> Vec3 -> Block<float> =
        let smooth =
            Interaction.create
                fields.Cell
                geometry.Mesh
                geometry.Omega
                geometry.Resolution
                (Divergence.spherical, false)
        let own = PairSpace.everywhere geometry.Mesh (space fields { geometry with Transform = smooth } geometry.Mesh)
        let functions, occupied = functionsOf own geometry, occupation geometry (expansions own geometry) filled
        fun engine k ->
            let waves = Basis.wavesAt fields.Cell geometry.Resolution fields.Products k
            matrixOf engine own occupied (waves, Unfolding.blochSums engine own.Ground functions waves)
