namespace Ks.LocalBases

open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// Exchange of atomic orbitals by one FFT Poisson solve for each pair: they are expanded in plane waves, whose operator then
/// serves. Every other strategy in a cell is measured against it.
module internal WaveExchange =
    /// The pairs on a q-mesh. Orbitals and their products have the same cutoff, as both end with the sharpest function.
    let space (fields: Basis) (scene: Scene) (qmesh: int[]) : PairSpace =
        let wavesAt (k: KPoint) = Basis.wavesAt fields.Cell scene.Resolution fields.Products k.Coordinates
        let waves, order =
            fields.Volume * (2.0 * scene.Resolution) ** 1.5 / 59.2, float (Array.last (Scene.firsts scene))
        let numbers = waves * order * (if PairSpace.isGammaOnly fields then 1.0 else 2.0)
        Memory.require
            "exchange.cutoff"
            "Lower it, or use a smaller basis."
            (8.0 * numbers * float (2 + scene.Zone.Length))
            numbers
        PairSpace.create
            { fields with
                Orbitals = Array.map wavesAt fields.KPoints
                OrbitalReach = sqrt (2.0 * scene.Resolution)
            }
            scene.Resolution
            qmesh
            scene.Transform

    let private functionsOf (space: PairSpace) (scene: Scene) : AtomicFunctions =
        AtomicFunctions.create space.Ground (scene.ShellsOf |> Array.map (Array.map (Shell.radial >> fst)))

    /// The Bloch sums at each k-point, as columns.
    let expansions (space: PairSpace) (scene: Scene) : Block<float>[] =
        let functions, ground = functionsOf space scene, space.Ground
        scene.Workers.Map(
            ground.Orbitals.Length,
            fun engine k -> Unfolding.blochSums engine ground functions ground.Orbitals[k]
        )

    let private occupation (scene: Scene) (sums: Block<float>[]) (filled: Filled[]) : Occupation =
        scene.Workers.Map(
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
    let private survey (space: PairSpace) (scene: Scene) (filled: Filled[]) : float * Vec3[] =
        let waves, firsts = space.Ground.Orbitals, Scene.firsts scene
        let source = space.Ground, functionsOf space scene, firsts
        let orbitals (engine: Engine) (k: int) =
            let coefficients = Block.asKind (not waves[k].IsReal) filled[k].Coefficients
            groups engine source k
            |> Seq.map (fun (first, sums) -> Columns.combine engine sums (Block.rows first sums.Columns coefficients))
            |> Seq.reduce (fun sum part ->
                Dense.add 1.0 part sum
                sum),
            filled[k].Shares
        let occupied = scene.Workers.Map(filled.Length, orbitals)
        // Moving a function changes it by -∇φ, so the force is -2 Re ⟨φ|∇Vψ⟩.
        let at (engine: Engine) (k: int) =
            let images = ExactExchange.apply<float> engine space occupied (waves[k], fst occupied[k])
            let acted =
                Array.append
                    (Array.init 3 (fun axis -> Block.copy (Gradients.slope engine waves[k] axis images)))
                    [| images |]
            let weighted =
                Block.scaleColumns (filled[k].Shares |> Array.map ((*) scene.Zone[k].Weight)) filled[k].Coefficients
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
        let energies, forces = Array.unzip (scene.Workers.Map(filled.Length, at))
        Array.sum energies, Array.reduce (Array.map2 (+)) forces

    let create (space: PairSpace) (scene: Scene) (sums: Lazy<Block<float>[]>) : LocalExchange =
        let waves = space.Ground.Orbitals
        let atEach (build: Engine -> Occupation -> int -> Block<float>) (filled: Filled[]) =
            let occupied = occupation scene sums.Value filled
            scene.Workers.Map(filled.Length, fun engine k -> build engine occupied k)
        let images (engine: Engine) (occupied: Occupation) (k: int) =
            ExactExchange.apply<float> engine space occupied (waves[k], fst occupied[k])
            |> Columns.inner engine sums.Value[k]
            |> Block.asKind (LatticeSums.isComplex waves[k].Shift)
        {
            Matrices = atEach (fun engine occupied k -> matrixOf engine space occupied (waves[k], sums.Value[k]))
            Images = Some(atEach images)
            Survey = Some(survey space scene)
            Counts = [ "exchangeGridPoints", space.Pairs.Support.Grid.Points ]
        }

    /// V at any k-point, for bands. The interaction is cut at a sphere, so that it is smooth in k.
    let anywhere (fields: Basis) (scene: Scene) (filled: Filled[]) : Engine -> Vec3 -> Block<float> =
        let smooth =
            Interaction.create fields.Cell scene.Mesh scene.Omega scene.Resolution (Divergence.spherical, false)
        let own = PairSpace.everywhere scene.Mesh (space fields { scene with Transform = smooth } scene.Mesh)
        let functions, occupied = functionsOf own scene, occupation scene (expansions own scene) filled
        fun engine k ->
            let waves = Basis.wavesAt fields.Cell scene.Resolution fields.Products k
            matrixOf engine own occupied (waves, Unfolding.blochSums engine own.Ground functions waves)
