namespace Ks.LocalBases.Exchange

open System
open System.Collections.Concurrent
open Ks
open Ks.Numerics

/// An atom in a cell of the torus.
[<Struct>]
type internal Site = { Atom: int; In: int }

/// The interaction of an atom's auxiliary functions with those of a site.
[<NoComparison; NoEquality>]
type internal TorusInteraction =
    {
        /// It may lie in the workspace, until the next one is asked for.
        Between: Engine -> int -> Site -> Block<float>
        /// The gradient by the site's position of its entries times some weights.
        Gradient: Engine -> int -> Site -> Block<float> -> Vec3
        /// About its largest entry.
        Strength: int -> Site -> float
    }

/// The interaction of auxiliary functions in free space, or in the supercell that a k-mesh stands for.
module internal TorusInteraction =
    /// Where erfc(ωr)/r between functions with these extents in all has fallen to 1e-8.
    let private rangeOf (omega: float) (extents: float) : float = 3.6 / omega + 0.85 * extents

    /// The ω of Ewald's split that costs least. An image costs as much as about 150 waves.
    let private splitOf (screening: float) (volume: float) (extents: float) : float =
        let cost (omega: float) =
            150.0 * max 1.0 (4.19 * rangeOf omega extents ** 3.0 / volume)
            + (if omega = screening then
                   0.0
               else
                   (7.6 * omega) ** 3.0 * volume / (12.0 * Math.PI * Math.PI))
        screening :: [ for i in 0..12 -> 0.06 * 1.25 ** float i ]
        |> List.filter (fun omega -> omega > 0.0 && omega >= screening)
        |> List.minBy cost

    /// The waves up to `top` in which the geometry's interaction differs from erfc(ωr)/r, each with that difference.
    let private wavesOf (geometry: ExchangeGeometry) (torus: Cell) (omega: float) (top: float) : (Vec3 * float)[] =
        let cell, mesh = geometry.Repeat.Value, geometry.Mesh
        let near = Interaction.create cell mesh omega 1.0 (Divergence.none, false)
        PlaneWaves.Waves.sphere torus (0.5 * (min Auxiliary.Top top) ** 2.0) Vec3.Zero
        |> Array.mapi (fun i m ->
            let q = Vec3.init (fun axis -> (PlaneWaves.WaveMap.asVector m)[axis] / float mesh[axis])
            Mat3.combine q (Cell.reciprocal cell),
            (if i = 0 then 1.0 else 2.0) * (geometry.Transform q - near q) / float torus.Volume)
        |> Array.filter (fun (_, kernel) -> abs kernel > 1e-16)

    /// Adds Σ_Q w f(Q) g(Q) to a block, where `weight` gives w for each wave and l - l′ in quarter turns.
    let private addWaves
        (engine: Engine)
        (one: Auxiliary, left: Block<float>)
        (other: Auxiliary, right: Block<float>)
        (weight: float -> int -> float)
        (result: Block<float>)
        : unit =
        let weighted, phases =
            Block.scratch<float> engine.Workspace "auxiliary waves" false right.Rows other.Size,
            Array.init 4 (fun turn -> Array.init right.Rows (weight (0.5 * Math.PI * float turn)))
        for parity in 0 .. (if right.Rows > 0 then 1 else -1) do
            for own in other.Multiplets do
                for j in own.First .. own.Stop - 1 do
                    Vectors.setProduct (Span phases[(parity - own.L + 16) % 4]) (right.Column j) (weighted.Column j)
            for own in one.Multiplets |> Array.filter (fun own -> own.L % 2 = parity) do
                Dense.multiply
                    engine
                    (pown -1.0 (own.L / 2))
                    (Form.Transposed, Block.columns own.First (own.Stop - own.First) left)
                    (Form.Plain, weighted)
                    1.0
                    (Block.rows own.First (own.Stop - own.First) result)

    /// In a cell it is Ewald's sum over the torus's lattice. Whatever rule holds at q = 0 is in the sum over waves, which reaches
    /// `top` if that is given. `auxiliaries` are by species.
    let create (geometry: ExchangeGeometry) (auxiliaries: Auxiliary[]) (top: float option) : TorusInteraction =
        let engines, mesh, kinds = geometry.Engines, geometry.Mesh, geometry.KindOf
        let extents = 2.0 * (auxiliaries |> Array.map _.Extent |> Array.max)
        let torus: Cell option =
            geometry.Repeat
            |> Option.map (fun cell -> { Lattice = Mat3.ofRows (fun axis -> float mesh[axis] * cell.Lattice[axis]) })
        let omega, waves, fold, shifts =
            match torus with
            | None -> geometry.Omega, [||], id, [| Vec3.Zero |]
            | Some large ->
                let omega = splitOf geometry.Omega (float large.Volume) extents
                omega,
                wavesOf geometry large omega (defaultArg top (7.6 * omega)),
                Lattice.folding large.Lattice,
                Lattice.pointsWithin large.Lattice (2.0 * rangeOf omega extents)
        Memory.require
            Keys.Exchange.divergence
            "Use madelung."
            (40.0 * float waves.Length * float (auxiliaries |> Array.map _.Size |> Array.max))
            0.0
        let forms = auxiliaries |> Array.map (fun own -> own, Auxiliary.transforms own (Array.map fst waves))
        let tables =
            auxiliaries
            |> Array.map (fun one ->
                auxiliaries
                |> Array.map (fun other ->
                    Axial.create engines [| one.Multiplets; other.Multiplets |] (extents, 13) (fun engine distance ->
                        (Auxiliary.interaction engine omega one other (Vec3.create 0.0 0.0 distance)).Data)))
        let onSite =
            auxiliaries
            |> Array.map (fun own -> engines.Run(fun engine -> Auxiliary.interaction engine omega own own Vec3.Zero))
        let apart (atom: int) (site: Site) =
            let translation =
                match geometry.Repeat with
                | Some cell -> Cell.toCartesian cell (Torus.translationOf mesh site.In)
                | None -> Vec3.Zero
            fold (geometry.Centres[site.Atom] + translation - geometry.Centres[atom])
        let images (d: Vec3) =
            let range = if omega > 0.0 then rangeOf omega extents else infinity
            shifts |> Array.map ((+) d) |> Array.filter (fun image -> Vec3.norm image < range)
        let known = ConcurrentDictionary<int * Site, Block<float>>()
        let claim = engines.Budget.Claim(1.0 / 4.0, known)
        let compute (engine: Engine) (atom: int) (site: Site) =
            let a, b, d = kinds[atom], kinds[site.Atom], apart atom site
            let result, near =
                Block.scratch<float>
                    engine.Workspace
                    "auxiliary interaction"
                    false
                    auxiliaries[a].Size
                    auxiliaries[b].Size,
                images d
            Array.Clear(result.Data, 0, result.Rows * result.Columns)
            for image in near do
                if Vec3.norm image < 1e-6 then
                    Dense.add 1.0 onSite[a] result
                else
                    Axial.addAt engine tables[a].[b] image result
            // Re i^(l - l′) exp(-iQ·d)
            addWaves
                engine
                forms[a]
                forms[b]
                (fun turn i -> snd waves[i] * cos (turn - Vec3.dot (fst waves[i]) d))
                result
            // One image is about as quickly made again as read.
            if (near.Length > 1 || waves.Length > 100) && claim.TryAdd(8.0 * float (result.Rows * result.Columns)) then
                known[(atom, site)] <- Block.copy result
            result
        let gradient (engine: Engine) (atom: int) (site: Site) (weights: Block<float>) =
            let a, b, d = kinds[atom], kinds[site.Atom], apart atom site
            let ofWaves (axis: int) =
                let slope = Block.zeros<float> false weights.Rows weights.Columns
                let weight (turn: float) (i: int) =
                    let q, kernel = waves[i]
                    kernel * q[axis] * sin (turn - Vec3.dot q d)
                addWaves engine forms[a] forms[b] weight slope
                Dense.trace weights slope
            (images d |> Array.sumBy (fun image -> Axial.gradient engine tables[a].[b] image weights))
            + (if waves.Length > 1 then Vec3.init ofWaves else Vec3.Zero)
        {
            Between =
                fun engine atom site ->
                    match known.TryGetValue((atom, site)) with
                    | true, kept -> kept
                    | _ -> compute engine atom site
            Gradient = gradient
            Strength =
                fun atom site ->
                    let gap = max 0.0 (Vec3.norm (apart atom site) - 0.5 * extents)
                    MathNet.Numerics.SpecialFunctions.Erfc(geometry.Omega * gap) / (1.0 + 2.0 * gap / extents)
        }
