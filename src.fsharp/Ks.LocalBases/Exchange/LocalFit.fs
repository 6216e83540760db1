namespace Ks.LocalBases

open System
open System.Collections.Concurrent
open MathNet.Numerics.Integration
open Ks
open Ks.Numerics

/// An atom in a cell of the torus.
[<Struct>]
type internal Site = { Atom: int; In: int }

/// The fit of all products of a scene's numerical orbitals on their two atoms.
[<NoComparison; NoEquality>]
type internal LocalFit =
    {
        Around: Scene
        Auxiliaries: Auxiliary[]
        /// By atom: the sites whose orbitals meet its own, nearest first, where each one's functions start, and the array of `TwoAtomFit`.
        Sites: Site[][]
        Offsets: int[][]
        Arrays: Block<float>[]
        /// The interaction of an atom's auxiliary functions with those of a site.
        Between: Engine -> int -> Site -> Block<float>
    }

/// The localized resolution of the identity (Levchenko et al., Comput. Phys. Commun. 192, 60).
module internal LocalFit =
    /// Points and weights where two spheres meet, by their distances from the two centres. The turns about the axis integrate
    /// harmonics up to an order exactly.
    let private lens (a: float, b: float) (d: Vec3) (order: int) : (Vec3 * float)[] =
        let distance = Vec3.norm d
        let nodes (low: float) (high: float) (count: int) =
            let rule = GaussLegendreRule(low, high, count)
            Array.zip rule.Abscissas rule.Weights
        let low = max 0.0 (distance - b)
        let radii = nodes low a (10 + int (4.5 * (a - low)))
        if distance = 0.0 then
            [|
                for (r, w), (u, weight) in Array.allPairs (nodes 0.0 a 100) (Collocation.sphere (order / 2 + 1)) ->
                    r * u, w * r * r * weight
            |]
        else
            let z, unit = (1.0 / distance) * d, nodes 0.0 1.0 20
            let across = Vec3.cross z (if abs z.X < 0.7 then Vec3.create 1.0 0.0 0.0 else Vec3.create 0.0 1.0 0.0)
            let x = (1.0 / Vec3.norm across) * across
            let turns =
                Array.init (order + 1) (fun i ->
                    let turn = 2.0 * float i / float (order + 1) in
                    Double.CosPi turn * x + Double.SinPi turn * Vec3.cross z x)
            [|
                for (r, w), (t, weight) in Array.allPairs radii unit do
                    let length = min (distance + r) b - abs (distance - r)
                    let s = abs (distance - r) + t * length
                    let cosine = (r * r + distance * distance - s * s) / (2.0 * r * distance)
                    for turn in (if length > 0.0 then turns else [||]) ->
                        (r * cosine) * z + (r * sqrt (max 0.0 (1.0 - cosine * cosine))) * turn,
                        w * weight * length * r * s / distance * 2.0 * Math.PI / float turns.Length
            |]

    /// The integrals of the products of two atoms' orbitals with the potentials of each.
    let private integrals
        (engine: Engine)
        (scene: Scene)
        (auxiliaries: Auxiliary[])
        (a: int, b: int)
        (d: Vec3)
        : Block<float> * Block<float> =
        let highest (atom: int) = scene.ShellsOn atom |> Array.map _.Degree |> Array.max
        let points, weights =
            Array.unzip (
                lens
                    (Scene.radius scene a, Scene.radius scene b)
                    d
                    (highest a + highest b + auxiliaries[a].Factors.Length - 1)
            )
        let one, other = Scene.valuesAt (scene.ShellsOn a) Vec3.Zero points, Scene.valuesAt (scene.ShellsOn b) d points
        for j in 0 .. one.Columns - 1 do
            Vectors.multiplyBy (Span weights) (one.Column j)
        let side (atom: int) (centre: Vec3) (own: Block<float>) (partner: Block<float>) =
            let fields =
                Block.scratch<float> engine.Workspace "auxiliary potentials" false points.Length auxiliaries[atom].Size
            Auxiliary.potentials auxiliaries[atom] centre points fields
            TwoAtomFit.folded own.Columns (Columns.inner engine fields (TwoAtomFit.products own partner))
        side a Vec3.Zero one other, side b d other one

    /// Ewald's split of the scene's interaction, summed over the torus's lattice. Whatever rule holds at q = 0 is in the sum
    /// over waves, which reaches `top`.
    let private periodic
        (scene: Scene)
        (cell: Cell)
        (auxiliaries: Auxiliary[])
        (top: float option)
        : Engine -> int -> Site -> Block<float> =
        let omega, mesh = max 0.35 scene.Omega, scene.Mesh
        let torus: Cell = { Lattice = Mat3.ofRows (fun axis -> float mesh[axis] * cell.Lattice[axis]) }
        let near, fold = Interaction.create cell mesh omega 1.0 (Divergence.none, false), Lattice.folding torus.Lattice
        let waves =
            PlaneWaves.Waves.sphere torus (0.5 * (min Auxiliary.Top (defaultArg top (7.6 * omega))) ** 2.0) Vec3.Zero
            |> Array.map (fun m -> Vec3.init (fun axis -> (PlaneWaves.WaveMap.asVector m)[axis] / float mesh[axis]))
        Memory.require
            "exchange.divergence"
            "Use madelung."
            (40.0 * float waves.Length * float (auxiliaries |> Array.map _.Size |> Array.max))
            0.0
        let vectors, kernel =
            waves |> Array.map (fun q -> Mat3.combine q (Cell.reciprocal cell)),
            waves
            |> Array.mapi (fun i q -> (if i = 0 then 1.0 else 2.0) * (scene.Transform q - near q) / float torus.Volume)
        let transforms = ConcurrentDictionary<int, Block<float>>()
        let formsOf (atom: int) =
            transforms.GetOrAdd(scene.KindOf[atom], fun _ -> Auxiliary.transforms auxiliaries[atom] vectors)
        let ofDegree (own: Auxiliary) (l: int) = own.Blocks[l], own.Blocks[l + 1] - own.Blocks[l]
        fun engine atom site ->
            let one, other = auxiliaries[atom], auxiliaries[site.Atom]
            let d, range =
                fold (
                    scene.Centres[site.Atom] + Cell.toCartesian cell (Torus.translationOf mesh site.In)
                    - scene.Centres[atom]
                ),
                3.6 / omega + 0.85 * (one.Extent + other.Extent)
            let result, weighted =
                Block.zeros<float> false one.Size other.Size,
                Block.scratch<float> engine.Workspace "auxiliary waves" false waves.Length other.Size
            for shift in
                Lattice.pointsWithin torus.Lattice (range + Vec3.norm d)
                |> Array.filter (fun shift -> Vec3.norm (d + shift) < range) do
                Dense.add 1.0 (Auxiliary.interaction engine omega one other (d + shift)) result
            // Re i^(l - l′) exp(-iQ·d), for the four values of l - l′.
            let phases =
                Array.init 4 (fun turn ->
                    Array.map2 (fun v (q: Vec3) -> v * cos (0.5 * Math.PI * float turn - Vec3.dot q d)) kernel vectors)
            for parity in 0..1 do
                for l in 0 .. other.Factors.Length - 1 do
                    for j in other.Blocks[l] .. other.Blocks[l + 1] - 1 do
                        Vectors.setProduct
                            (Span phases[(parity - l + 16) % 4])
                            ((formsOf site.Atom).Column j)
                            (weighted.Column j)
                for l in parity..2 .. one.Factors.Length - 1 do
                    Dense.multiply
                        engine
                        (pown -1.0 (l / 2))
                        (Form.Transposed, (ofDegree one l ||> Block.columns) (formsOf atom))
                        (Form.Plain, weighted)
                        1.0
                        ((ofDegree one l ||> Block.rows) result)
            result

    /// Auxiliary functions go up to a degree. `top` is how far the scene's interaction differs from a smooth one, if it does.
    let create (scene: Scene) (degree: int) (top: float option) : LocalFit =
        let engines, mesh, count, firsts = scene.Workers, scene.Mesh, scene.Centres.Length, Scene.firsts scene
        let bySpecies =
            scene.ShellsOf
            |> Array.map (fun shells -> engines.Run(fun engine -> Auxiliary.ofProducts engine degree 1e-5 shells))
        let auxiliaries, radii, sizeOf =
            Array.map (Array.get bySpecies) scene.KindOf,
            Array.init count (Scene.radius scene),
            fun (atom: int) -> firsts[atom + 1] - firsts[atom]
        let search = Neighbours(scene.Repeat, scene.Centres, 2.0 * Array.max radii)
        // Orbitals end as the cube of the distance from their edge, so a lens thinner than half a bohr holds nothing.
        let images =
            scene.Centres
            |> Array.mapi (fun atom r ->
                search.Around r
                |> Array.filter (fun image -> Vec3.norm image.Apart < radii[atom] + radii[image.Of] - 0.5))
        let siteOf (atom: int) (translation: Vec3) = { Atom = atom; In = Torus.cellOf mesh translation }
        let pairs =
            [|
                for atom in 0 .. count - 1 do
                    for image in images[atom] do
                        if (image.Of, image.Translation) <= (atom, Vec3.Zero) then
                            atom, image
            |]
        let sites =
            Array.init count (fun atom ->
                [|
                    for own, image in pairs do
                        if own = atom then
                            Vec3.norm image.Apart, siteOf image.Of image.Translation
                        if image.Of = atom then
                            Vec3.norm image.Apart, siteOf own (-1.0 * image.Translation)
                |]
                |> Array.sort
                |> Array.map snd
                |> Array.distinct)
        let offsets = sites |> Array.map (Array.scan (fun at site -> at + sizeOf site.Atom) 0)
        let numbers =
            Array.init count (fun atom -> float auxiliaries[atom].Size * float (Array.last offsets[atom] * sizeOf atom))
        let largest = float (auxiliaries |> Array.map _.Size |> Array.max)
        Memory.require
            "exchange.degree"
            "Lower it or basis.radius."
            (16.0 * Array.sum numbers
             + 4.0 * largest * largest * float count * min 2000.0 (float (count * Torus.count mesh)))
            (Array.max numbers)
        let arrays =
            Array.init count (fun atom ->
                Block.zeros<float> false (auxiliaries[atom].Size * Array.last offsets[atom]) (sizeOf atom))
        let fit (engine: Engine) (index: int) =
            let a, image = pairs[index]
            let isOnSite = image.Of = a && image.Translation = Vec3.Zero
            let one, other =
                integrals engine scene auxiliaries (a, image.Of) (if isOnSite then Vec3.Zero else image.Apart)
            let found = Spheres.zerosLike [| one; other |]
            if isOnSite then
                Dense.add 0.5 one found[0]
            else
                TwoAtomFit.solve
                    engine
                    (TwoAtomFit.factor engine auxiliaries[a] auxiliaries[image.Of] image.Apart)
                    (one, other)
                    (found[0], found[1])
            found
        for (a, image), found in Array.zip pairs (engines.Map(pairs.Length, fit)) do
            for atom, site, own in
                [
                    a, siteOf image.Of image.Translation, found[0]
                    image.Of, siteOf a (-1.0 * image.Translation), found[1]
                ] do
                let first = offsets[atom][Array.IndexOf(sites[atom], site)]
                Dense.add 1.0 own (TwoAtomFit.part auxiliaries[atom].Size (first, sizeOf site.Atom) arrays[atom])
        let known = ConcurrentDictionary<int * Site, Block<float>>()
        let between =
            match scene.Repeat with
            | Some cell -> periodic scene cell auxiliaries top
            | None ->
                fun engine atom site ->
                    Auxiliary.interaction
                        engine
                        scene.Omega
                        auxiliaries[atom]
                        auxiliaries[site.Atom]
                        (scene.Centres[site.Atom] - scene.Centres[atom])
        {
            Around = scene
            Auxiliaries = auxiliaries
            Sites = sites
            Offsets = offsets
            Arrays = arrays
            Between = fun engine atom site -> known.GetOrAdd((atom, site), fun _ -> between engine atom site)
        }

    /// Of an atom and a site, and their mirror image, one is computed. The choice gives each atom about as many.
    let isChosen (mesh: int[]) (atom: int) (site: Site) : bool =
        let mirrored = Torus.seenFrom mesh site.In 0
        if site.Atom = atom then site.In <= mirrored
        elif site.Atom < atom then (atom + site.Atom + site.In) % 2 = 0
        else (atom + site.Atom + mirrored) % 2 = 1
