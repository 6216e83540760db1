/// Exchange from products that are fitted on their two atoms, in real space (Levchenko et al., Comput. Phys. Commun. 192, 60).
///
/// An atom A has functions a, neighbours x and the array C; a site B has b and y. With G[p, y, a] = Σ C_A[p, x, a] P_xy and
/// Z = V_AB C_B, their products meet in four ways: either function of each may be the one that the density matrix takes.
module internal Ks.LocalBases.Exchange.LocalFitExchange

open System
open System.Collections.Generic
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// One atom's part of the sum.
[<NoComparison; NoEquality>]
type private Share =
    {
        Home: Site
        /// Each B, with the first so many of its neighbours.
        Meets: (Site * Site[])[]
        /// All those neighbours, and P between the atom's own and them.
        Far: Site[]
        Density: Block<float>
        /// G, and U = Σ_B (Z_yb P_ab + Z_yb P_ya), which has its shape; and the part of either for a site.
        G: Block<float>
        U: Block<float>
        PartOf: Site -> Block<float> -> Block<float>
    }

/// The largest coefficient of each atom's products with each of its sites.
let private sizesOf (fit: LocalFit) : float[][] =
    Threads.init fit.Around.Engines.Threads fit.Sites.Length (fun atom ->
        Array.pairwise fit.Offsets[atom]
        |> Array.map (fun (first, stop) ->
            TorusMatrix.largest (TwoAtomFit.part fit.Auxiliaries[atom].Size (first, stop - first) fit.Arrays[atom])))

/// For an atom, the sites that it meets. Neighbours of B are left out where the coefficients times P and the interaction are below the
/// threshold.
let private screening
    (fit: LocalFit, sizes: float[][])
    (threshold: float)
    (density: TorusMatrix)
    : int -> (Site * Site[])[] =
    let mesh, top = fit.Around.Mesh, Array.max (Array.concat sizes)
    let strong =
        Threads.init fit.Around.Engines.Threads sizes.Length (TorusMatrix.strong density (threshold / (top * top)))
    let moved (by: int) (site: Site) = { site with In = Torus.shifted mesh by site.In }
    let keyOf (site: Site) = site.Atom + sizes.Length * site.In
    fun a ->
        let reach, candidates = Dictionary<int, float>(), SortedSet<int>()
        let siteOf (key: int) = { Atom = key % sizes.Length; In = key / sizes.Length }
        for x, c in Array.zip fit.Sites[a] sizes[a] do
            for y, norm in strong[x.Atom] do
                let key = keyOf (moved x.In y)
                reach[key] <- Math.Max(reach.GetValueOrDefault key, c * norm)
        for KeyValue(key, size) in reach do
            if size * top >= threshold then
                candidates.UnionWith(fit.Sites[(siteOf key).Atom] |> Seq.map (moved (siteOf key).In >> keyOf))
        Seq.toArray candidates
        |> Array.choose (fun key ->
            let b = siteOf key
            let all, floor =
                Array.map (moved b.In) fit.Sites[b.Atom], threshold / (fit.Interaction.Strength a b + 1e-300)
            Array.zip all sizes[b.Atom]
            |> Array.tryFindIndexBack (fun (y, c) ->
                c * max (reach.GetValueOrDefault(keyOf y)) (reach.GetValueOrDefault key) >= floor)
            |> Option.map (fun last -> b, all[..last]))

let private shareOf
    (engine: Engine)
    (fit: LocalFit)
    (density: TorusMatrix)
    (a: int)
    (meets: (Site * Site[])[])
    : Share =
    let size, sizeOf = fit.Auxiliaries[a].Size, (fun (site: Site) -> density.Among.Tiles.Size site.Atom)
    let far = meets |> Array.collect snd |> Array.distinct
    let places, between =
        dict (Seq.zip far (far |> Array.scan (fun at site -> at + sizeOf site) 0)),
        TorusMatrix.gather density (fit.Sites[a], far)
    let g = TwoAtomFit.times (engine, "fit times density") size fit.Arrays[a] between
    let u = Block.scratch<float> engine.Workspace "potentials times density" false g.Rows g.Columns
    Array.Clear(u.Data, 0, u.Rows * u.Columns)
    {
        Home = { Atom = a; In = 0 }
        Meets = meets
        Far = far
        Density = between
        G = g
        U = u
        PartOf = fun site -> TwoAtomFit.part size (places[site], sizeOf site)
    }

/// C_B for its function j and its first neighbours, as a matrix over p and y.
let private coefficients (fit: LocalFit) (b: Site, others: Site[]) (j: int) : Block<float> =
    TwoAtomFit.slice fit.Auxiliaries[b.Atom].Size j fit.Arrays[b.Atom]
    |> Block.columns 0 fit.Offsets[b.Atom].[others.Length]

/// An array with the shape of Z, and its part for each neighbour.
let private likeZ
    (engine: Engine)
    (fit: LocalFit)
    (share: Share)
    (b: Site, others: Site[])
    : Block<float> * Block<float>[] =
    let size, offsets = fit.Auxiliaries[share.Home.Atom].Size, fit.Offsets[b.Atom]
    let z =
        Block.scratch<float>
            engine.Workspace
            "fitted potentials"
            false
            (size * offsets[others.Length])
            fit.Arrays[b.Atom].Columns
    z, Array.init others.Length (fun i -> TwoAtomFit.part size (offsets[i], offsets[i + 1] - offsets[i]) z)

/// Adds a multiple of one B to U, and returns that of Z.
let private meet
    (engine: Engine)
    (fit: LocalFit, density: TorusMatrix, share: Share)
    (weight: float)
    (b: Site, others: Site[])
    : Block<float> * Block<float>[] =
    let size, between = fit.Auxiliaries[share.Home.Atom].Size, fit.Interaction.Between engine share.Home.Atom b
    let (z, pieces), toHome =
        likeZ engine fit share (b, others), TorusMatrix.gather density (others, [| share.Home |])
    for j in 0 .. z.Columns - 1 do
        let own = TwoAtomFit.slice size j z
        Dense.multiply engine weight (Form.Plain, between) (Form.Plain, coefficients fit (b, others) j) 0.0 own
        Dense.multiply
            engine
            1.0
            (Form.Plain, own)
            (Form.Plain, toHome)
            1.0
            (Block.rows (size * j) size (share.PartOf b share.U))
    TorusMatrix.tile density share.Home b
    |> ValueOption.iter (fun p ->
        for y, piece in Array.zip others pieces do
            Dense.multiply engine 1.0 (Form.Plain, piece) (Form.Transposed, p) 1.0 (share.PartOf y share.U))
    z, pieces

/// Adds an atom's terms to S, where the exchange matrix is -(S + Sᵀ).
let private addShare (engine: Engine) (fit: LocalFit, density: TorusMatrix, share: Share) (sums: TorusMatrix) : unit =
    let a = share.Home.Atom
    let size = fit.Auxiliaries[a].Size
    for b, others in share.Meets do
        let isOwnMirror = b.Atom = a && Torus.seenFrom sums.Mesh b.In 0 = b.In
        let z, pieces = meet engine (fit, density, share) (if isOwnMirror then 0.5 else 1.0) (b, others)
        TorusMatrix.tile sums share.Home b
        |> ValueOption.iter (fun target ->
            for y, piece in Array.zip others pieces do
                Dense.multiply engine 1.0 (Form.Transposed, share.PartOf y share.G) (Form.Plain, piece) 1.0 target)
        let crossed = Block.zeros<float> false share.G.Columns (z.Rows / size)
        for j in 0 .. z.Columns - 1 do
            let g = Block.rows (size * j) size (share.PartOf b share.G)
            Dense.multiply engine 1.0 (Form.Transposed, g) (Form.Plain, TwoAtomFit.slice size j z) 1.0 crossed
        TorusMatrix.add sums ([| share.Home |], others) crossed
    TorusMatrix.add sums (fit.Sites[a], share.Far) (TwoAtomFit.across engine size fit.Arrays[a] share.U)

/// Σ T[p, y, b] C_B[q, y, b] with T = Σ_a (G_ya P_ab + G_ba P_ya). The energy of a pair is -2 times its product with V_AB.
let private byInteraction
    (engine: Engine)
    (fit: LocalFit, density: TorusMatrix, share: Share)
    (b: Site, others: Site[])
    : Block<float> =
    let size, (t, pieces) = fit.Auxiliaries[share.Home.Atom].Size, likeZ engine fit share (b, others)
    let p, fromHome =
        TorusMatrix.gather density ([| share.Home |], [| b |]), TorusMatrix.gather density ([| share.Home |], others)
    for y, piece in Array.zip others pieces do
        Dense.multiply engine 1.0 (Form.Plain, share.PartOf y share.G) (Form.Plain, p) 0.0 piece
    let result = Block.scratch<float> engine.Workspace "interaction weights" false size fit.Auxiliaries[b.Atom].Size
    for j in 0 .. t.Columns - 1 do
        let own, g = TwoAtomFit.slice size j t, Block.rows (size * j) size (share.PartOf b share.G)
        Dense.multiply engine 1.0 (Form.Plain, g) (Form.Plain, fromHome) 1.0 own
        Dense.multiply
            engine
            1.0
            (Form.Plain, own)
            (Form.Transposed, coefficients fit (b, others) j)
            (float (min j 1))
            result
    result

/// Adds the forces from an atom's array and its interactions. With every B in U the energy is -Σ_A G·U, so that ∂E/∂C_A = -2 U Pᵀ.
let private addForces (engine: Engine) (fit: LocalFit, density: TorusMatrix, share: Share) (forces: Vec3[]) : unit =
    let a = share.Home.Atom
    let pull (other: int, gradient: Vec3) =
        forces[other] <- forces[other] + 2.0 * gradient
        forces[a] <- forces[a] - 2.0 * gradient
    for b, others in share.Meets do
        meet engine (fit, density, share) 1.0 (b, others) |> ignore
        if b.Atom <> a && LocalFit.isChosen density.Mesh a b then
            pull (b.Atom, fit.Interaction.Gradient engine a b (byInteraction engine (fit, density, share) (b, others)))
    TwoAtomFit.times (engine, "array weights") fit.Auxiliaries[a].Size share.U (Dense.adjoint share.Density)
    |> fit.Gradients engine a
    |> Array.iter pull

/// Forces need fewer digits than an SCF, and their threshold is this many times as large.
[<Literal>]
let private LooserForces = 3.0

let create (fit: LocalFit) (threshold: float) : LocalExchange =
    let geometry, sizes = fit.Around, sizesOf fit
    let overAtoms (density: TorusMatrix) (floor: float) (takes: int -> Site -> bool) (start: unit -> 'T) add =
        let meets = screening (fit, sizes) floor density
        Engines.accumulate geometry.Engines sizes.Length start (fun engine sums a ->
            match meets a |> Array.filter (fst >> takes a) with
            | [||] -> ()
            | own -> add engine (fit, density, shareOf engine fit density a own) sums)
    let values (partners: Partners) (looseness: float) (densities: Block<float>[]) =
        let parts =
            overAtoms
                (TorusMatrix.ofZone geometry partners densities)
                (looseness * threshold)
                (LocalFit.isChosen geometry.Mesh)
                (fun () -> TorusMatrix.zeros partners geometry.Mesh)
                addShare
        { parts[0] with
            Strips = parts |> Array.map _.Strips |> Array.transpose |> Array.map Dense.total
        }
        |> TorusMatrix.toZone geometry
        |> Array.map (Block.times -2.0)
    let forces (partners: Partners) (densities: Block<float>[]) =
        overAtoms
            (TorusMatrix.ofZone geometry partners densities)
            (LooserForces * threshold)
            (fun _ _ -> true)
            (fun () -> Array.create sizes.Length Vec3.Zero)
            addForces
        |> Array.reduce (Array.map2 (+))
    { LocalExchange.ofSparse geometry { Values = values; Forces = forces } with
        Counts = LocalFit.counts fit
    }
