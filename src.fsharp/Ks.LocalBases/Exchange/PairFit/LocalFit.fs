namespace Ks.LocalBases.Exchange

open System
open System.Collections.Concurrent
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// The fit of all products of a geometry's numerical orbitals on their two atoms.
[<NoComparison; NoEquality>]
type internal LocalFit =
    {
        Around: ExchangeGeometry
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
    /// Auxiliary functions go up to a degree. `top` is how far the geometry's interaction differs from a smooth one, if it does.
    let create (geometry: ExchangeGeometry) (degree: int) (top: float option) : LocalFit =
        let engines, mesh, count, firsts =
            geometry.Engines, geometry.Mesh, geometry.Centres.Length, ExchangeGeometry.firsts geometry
        let bySpecies =
            geometry.ShellsOf
            |> Array.map (fun shells -> engines.Run(fun engine -> Auxiliary.ofProducts engine degree 1e-5 shells))
        let auxiliaries, radii, sizeOf =
            Array.map (Array.get bySpecies) geometry.KindOf,
            Array.init count (ExchangeGeometry.radius geometry),
            fun (atom: int) -> firsts[atom + 1] - firsts[atom]
        let search = Neighbours(geometry.Repeat, geometry.Centres, 2.0 * Array.max radii)
        // Orbitals end as the cube of the distance from their edge, so a lens thinner than half a bohr holds nothing.
        let images =
            geometry.Centres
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
            Keys.Exchange.degree
            $"Lower it or {Keys.Basis.radius}."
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
                Lens.integrals engine geometry auxiliaries (a, image.Of) (if isOnSite then Vec3.Zero else image.Apart)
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
            match geometry.Repeat with
            | Some cell -> TorusInteraction.create geometry cell auxiliaries top
            | None ->
                fun engine atom site ->
                    Auxiliary.interaction
                        engine
                        geometry.Omega
                        auxiliaries[atom]
                        auxiliaries[site.Atom]
                        (geometry.Centres[site.Atom] - geometry.Centres[atom])
        {
            Around = geometry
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
