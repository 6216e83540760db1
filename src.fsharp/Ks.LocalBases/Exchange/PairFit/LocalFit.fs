namespace Ks.LocalBases.Exchange

open System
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
        /// The gradients of an atom's array times some weights, by the position of each neighbour relative to it.
        Gradients: Engine -> int -> Block<float> -> (int * Vec3)[]
        Interaction: TorusInteraction
    }

/// The localized resolution of the identity (Levchenko et al., Comput. Phys. Commun. 192, 60).
module internal LocalFit =
    /// The shift of the metric. A smaller one gives large coefficients, whose rounding spoils their tables.
    [<Literal>]
    let private Shift = 1e-4

    /// The first atom's share of the fit of its products with a second one, which lies at a distance along z.
    let private alongZ
        (first: Shell[], one: Auxiliary)
        (second: Shell[], other: Auxiliary)
        (engine: Engine)
        (distance: float)
        : Block<float> =
        let own, theirs = Lens.alongZ engine (first, one) (second, other) distance
        let found, root =
            Spheres.zerosLike [| own; theirs |], TwoAtomFit.factor engine Shift one other (Vec3.create 0.0 0.0 distance)
        TwoAtomFit.solve engine root (own, theirs) (found[0], found[1])
        // A second solve removes the first order of the shift.
        TwoAtomFit.solve engine root (Block.times Shift found[0], Block.times Shift found[1]) (found[0], found[1])
        found[0]

    let private tabulate
        (engines: Engines)
        (first: Shell[], one: Auxiliary)
        (second: Shell[], other: Auxiliary)
        : Axial =
        let indices = [| one.Multiplets; Axial.ofShells second; Axial.ofShells first |]
        Axial.create engines indices (one.Extent + other.Extent, 8) (fun engine distance ->
            (alongZ (first, one) (second, other) engine distance).Data)

    /// ⟨r⟩ of an atom's first shell. Two of these are about a bond.
    let private meanRadius (shells: Shell[]) : float =
        let radii = Array.init 400 (fun i -> 0.025 * float i)
        Array.map2
            (fun r f -> 0.025 * pown r (2 * shells[0].Degree + 3) * f * f)
            radii
            (Shell.profiles shells[0] 0 radii).[0]
        |> Array.sum

    /// Prunes each species' functions to a floor: it keeps what its products on site and in dimers with every species need. The positions
    /// play no part, so the functions stay as atoms move.
    let pruning (geometry: ExchangeGeometry) (whole: Auxiliary[]) : float -> Auxiliary[] =
        let engines, species, stretches = geometry.Engines, Array.zip geometry.ShellsOf whole, [| 0.8; 1.1; 1.5; 2.0 |]
        let charges (shells: Shell[], own: Auxiliary) =
            let dimers = Array.allPairs species stretches
            let ofDimer (engine: Engine) (i: int) =
                let other, stretch = dimers[i]
                alongZ (shells, own) other engine (stretch * (meanRadius shells + meanRadius (fst other)))
            engines.Run(fun engine -> Lens.onSite engine shells own)
            :: List.ofArray (engines.Map(dimers.Length, ofDimer))
            |> List.map (TwoAtomFit.unfolded own.Size)
            |> Block.join
        let all = Array.map charges species
        fun floor ->
            Array.map2
                (fun own auxiliary -> engines.Run(fun engine -> Auxiliary.principal engine floor own auxiliary))
                all
                whole

    /// `bySpecies` are the auxiliary functions. `top` is how far the geometry's interaction differs from a smooth one, if it does.
    let create (geometry: ExchangeGeometry) (bySpecies: Auxiliary[]) (top: float option) : LocalFit =
        let engines, kinds, firsts = geometry.Engines, geometry.KindOf, ExchangeGeometry.firsts geometry
        let auxiliaries, radii, sizeOf =
            Array.map (Array.get bySpecies) kinds,
            Array.init kinds.Length (ExchangeGeometry.radius geometry),
            fun (atom: int) -> firsts[atom + 1] - firsts[atom]
        let search = Neighbours(geometry.Repeat, geometry.Centres, 2.0 * Array.max radii)
        // Orbitals end as the cube of the distance from their edge, so a lens thinner than half a bohr holds nothing.
        let images =
            Threads.init engines.Threads kinds.Length (fun atom ->
                search.Around geometry.Centres[atom]
                |> Array.filter (fun image -> Vec3.norm image.Apart < radii[atom] + radii[image.Of] - 0.5)
                |> Array.sortBy (fun image -> Vec3.norm image.Apart))
        let siteOf (image: Image) = { Atom = image.Of; In = Torus.cellOf geometry.Mesh image.Translation }
        let sites = images |> Array.map (Array.map siteOf >> Array.distinct)
        let offsets = sites |> Array.map (Array.scan (fun at site -> at + sizeOf site.Atom) 0)
        let rows = offsets |> Array.mapi (fun atom own -> float auxiliaries[atom].Size * float (Array.last own))
        let numbers = rows |> Array.mapi (fun atom height -> height * float (sizeOf atom))
        Memory.require
            Keys.Exchange.degree
            $"Lower it or {Keys.Basis.radius}."
            (12.0 * Array.sum numbers)
            (Array.max numbers)
        let species = Array.zip geometry.ShellsOf bySpecies
        let tables = species |> Array.map (fun one -> Array.map (tabulate engines one) species)
        for (a, b), distances in
            [|
                for atom, own in Array.indexed images do
                    for image in Array.tail own -> (kinds[atom], kinds[image.Of]), Vec3.norm image.Apart
            |]
            |> Array.groupBy fst do
            Axial.prepare engines.Threads tables[a].[b] (Array.map snd distances)
        let onSite = engines.Map(species.Length, fun engine kind -> species[kind] ||> Lens.onSite engine)
        let partOf (atom: int) (image: Image) =
            TwoAtomFit.part
                auxiliaries[atom].Size
                (offsets[atom][Array.IndexOf(sites[atom], siteOf image)], sizeOf image.Of)
        let fit (engine: Engine) (atom: int) =
            let array = Block.zeros<float> false (int rows[atom]) (sizeOf atom)
            Dense.add 0.5 onSite[kinds[atom]] (partOf atom images[atom].[0] array)
            for image in Array.tail images[atom] do
                Axial.addAt engine tables[kinds[atom]].[kinds[image.Of]] image.Apart (partOf atom image array)
            array
        {
            Around = geometry
            Auxiliaries = auxiliaries
            Sites = sites
            Offsets = offsets
            Arrays = engines.Map(kinds.Length, fit)
            Gradients =
                fun engine atom weights ->
                    images[atom]
                    |> Array.filter (fun image -> image.Of <> atom)
                    |> Array.map (fun image ->
                        image.Of,
                        Axial.gradient
                            engine
                            tables[kinds[atom]].[kinds[image.Of]]
                            image.Apart
                            (partOf atom image weights))
            Interaction = TorusInteraction.create geometry bySpecies top
        }

    let counts (fit: LocalFit) : (string * int) list = [ "auxiliaryFunctions", fit.Auxiliaries |> Array.sumBy _.Size ]

    let allSites (geometry: ExchangeGeometry) : Site[] =
        [|
            for cell in 0 .. Torus.count geometry.Mesh - 1 do
                for atom in 0 .. geometry.Centres.Length - 1 -> { Atom = atom; In = cell }
        |]

    /// Of an atom and a site, and their mirror image, one is computed. The choice gives each atom about as many.
    let isChosen (mesh: int[]) (atom: int) (site: Site) : bool =
        let mirrored = Torus.seenFrom mesh site.In 0
        if site.Atom = atom then site.In <= mirrored
        elif site.Atom < atom then (atom + site.Atom + site.In) % 2 = 0
        else (atom + site.Atom + mirrored) % 2 = 1
