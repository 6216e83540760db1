/// The levels of a crystal with all its electrons at any k-points. Its matrices are made on a torus so large that no product folds.
module internal Ks.LocalBases.AllElectron.CrystalBands

open System
open System.Threading
open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// A multiple of the mesh that is twice as wide as the products reach.
let private unfoldedMesh (geometry: ExchangeGeometry) : int[] =
    let cell = geometry.Repeat.Value
    let softest = Array.concat geometry.ShellsOf |> Array.collect Shell.primitives |> Array.map fst |> Array.min
    let reach, reduced =
        Lattice.reach cell.Lattice (PairClouds.rangeOf softest softest),
        Array.map (Cell.toReduced cell) geometry.Centres
    geometry.Mesh
    |> Array.mapi (fun axis n ->
        let along = reduced |> Array.map (fun r -> r[axis])
        n * int (ceil ((2.0 * (reach[axis] + Array.max along - Array.min along) + 1.0) / float n)))

/// The interaction that is smooth in k: cut at the sphere of the torus's volume, with an edge of width 1/ω, unless it is screened.
let private smoothKernel (split: Split) : Vec3 -> float =
    let geometry, plain =
        split.Geometry, fun (omega: float) -> Interaction.create split.Cell split.Geometry.Mesh omega 1.0
    let cut, near = plain geometry.Omega (Divergence.spherical, false), plain split.Omega (Divergence.none, false)
    fun q ->
        let vector = Mat3.combine q (Cell.reciprocal split.Cell)
        if geometry.Omega > 0.0 then
            cut q
        else
            near q + cut q * exp (-0.25 * Vec3.dot vector vector / (split.Omega * split.Omega))

/// The long-range K at a point, from the electrons on the mesh.
let private farExchange
    (wide: Split, couples: FoldedPair[][])
    (mesh: int[], kernel: Vec3 -> float)
    (spins: FarExchange.Electrons[])
    (k: Vec3)
    : Block<float>[] =
    let partners, n = PlaneWaves.PairSpace.steps mesh, Array.last (ExchangeGeometry.firsts wide.Geometry)
    let add (engine: Engine) (sums: Block<float>[]) (index: int) =
        let q, points = Vec3.wrap (partners[index] - k), PairWaves.pointsOf wide.Geometry.Mesh [| partners[index]; k |]
        for chunk in
            FarExchange.chunks wide wide.Reach 4 [| { Coordinates = q; Weight = 1.0 / float partners.Length } |] do
            let tensors = PairWaves.transform engine wide (couples, points) chunk
            for electrons, sum in Array.zip spins sums do
                FarExchange.addChunk
                    engine
                    (wide, kernel)
                    (points, chunk)
                    tensors
                    ([| k, partners[index] |], electrons)
                    [| sum |]
    Engines.accumulate
        wide.Geometry.Engines
        partners.Length
        (fun () -> spins |> Array.map (fun _ -> Block.zeros false n n))
        add
    |> Array.transpose
    |> Array.map (Dense.total >> FarExchange.hermitian)

/// The lowest levels by spin and point, in the potential of each spin's density matrix on the torus.
let solve
    (integrals: SplitIntegrals, quadrature: CrystalQuadrature option)
    (problem: Problem, dependence: float)
    (spins: Block<float>[])
    (token: CancellationToken)
    (count: int)
    (points: Vec3[])
    : float[][][] =
    let geometry, n = integrals.Split.Geometry, spins[0].Rows
    let mesh = unfoldedMesh geometry
    let numbers = float n * float n * float (Torus.count mesh)
    Memory.require Keys.Basis.name "Use a less diffuse basis for bands." (100.0 * numbers) numbers
    let wide = RangeSeparation.over { integrals.Split with Geometry = { geometry with Mesh = mesh } } 0.125
    let repeated (strip: Block<float>) =
        Block.join
            [
                for cell in 0 .. Torus.count mesh - 1 ->
                    Block.columns (n * Torus.cellOf geometry.Mesh (Torus.translationOf mesh cell)) n strip
            ]
    let overlap, common =
        PairClouds.strip wide.Split.Geometry id,
        Dense.total
            [|
                PairClouds.strip wide.Split.Geometry Hermite.kinetic
                RangeSeparation.attraction wide problem.Valences
                RangeSeparation.coulombStrip wide (repeated (Dense.total [| Block.copy spins[0]; Array.last spins |]))
            |]
    let isHybrid, share = problem.Xc.IsHybrid, problem.Xc.ExactShare
    let strips =
        spins
        |> Array.map (fun own ->
            if isHybrid then
                Dense.total [| Block.times -share (wide.Near true (repeated own)); common |]
            else
                common)
    let semilocal, electrons =
        quadrature |> Option.map (fun own -> own.Anywhere spins points),
        lazy (Array.map (FarExchange.electrons geometry) spins)
    let couples, kernel = PairWaves.couples wide.Products, smoothKernel integrals.Split
    let levelsAt (index: int) (k: Vec3) =
        token.ThrowIfCancellationRequested()
        let at (strip: Block<float>) = Block.asKind true (Dense.withAdjoint 1.0 (Torus.at mesh k strip))
        let far =
            if isHybrid then
                farExchange (wide.Split, couples) (geometry.Mesh, kernel) electrons.Value k
            else
                [||]
        strips
        |> Array.mapi (fun spin strip ->
            let h = at strip
            semilocal |> Option.iter (fun own -> Dense.add 1.0 own[spin].[index] h)
            Array.tryItem spin far |> Option.iter (fun own -> Dense.add -share own h)
            fst (geometry.Engines.Run(fun engine -> OrbitalStates.lowest engine dependence count h (at overlap))))
    Array.transpose (Array.mapi levelsAt points)
