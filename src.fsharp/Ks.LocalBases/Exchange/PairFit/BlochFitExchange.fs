/// Exchange from products that are fitted on their two atoms, summed in k-space without screening (Levchenko et al., Comput. Phys.
/// Commun. 192, 60).
module internal Ks.LocalBases.Exchange.BlochFitExchange

open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

let create (fit: LocalFit) : LocalExchange =
    let geometry = fit.Around
    let mesh, firsts, atoms, cells =
        geometry.Mesh,
        ExchangeGeometry.firsts geometry,
        [| 0 .. geometry.Centres.Length - 1 |],
        Torus.count geometry.Mesh
    let order, starts = Array.last firsts, fit.Auxiliaries |> Array.scan (fun at own -> at + own.Size) 0
    let total, points = Array.last starts, PlaneWaves.PairSpace.steps mesh
    let numbers =
        float total * float order * float (order + 2 * geometry.Engines.Threads * order)
        + float total ** 2.0 * float cells
    Memory.require Keys.Exchange.kind "Use lri." (16.0 * numbers) (float total ** 2.0 * float cells)
    let interaction, every =
        Block.zeros<float> false total (total * cells), Array.allPairs atoms (LocalFit.allSites geometry)
    let place (atom: int) (site: Site) =
        interaction
        |> Block.rows starts[atom] fit.Auxiliaries[atom].Size
        |> Block.columns (starts[site.Atom] + total * site.In) fit.Auxiliaries[site.Atom].Size
    let fill (engine: Engine) (index: int) =
        let atom, site = every[index]
        if LocalFit.isChosen mesh atom site then
            Block.copyInto (fit.Interaction.Between engine atom site) (place atom site)
            Block.copyInto
                (Dense.adjoint (place atom site))
                (place site.Atom { Atom = atom; In = Torus.seenFrom mesh site.In 0 })
    geometry.Engines.Map(every.Length, fill) |> ignore
    // For each function a: Σ_R T[p, (y, R), a] exp(ik·R), over p and y.
    let summedAt (k: Vec3) =
        [|
            for atom in atoms do
                let size = fit.Auxiliaries[atom].Size
                for a in 0 .. fit.Arrays[atom].Columns - 1 do
                    let sum = Block.zeros<float> true size order
                    for site, first in Seq.zip fit.Sites[atom] fit.Offsets[atom] do
                        let width = firsts[site.Atom + 1] - firsts[site.Atom]
                        PairMatrix.add
                            (LatticeSums.phase k (Torus.translationOf mesh site.In))
                            (Block.columns first width (TwoAtomFit.slice size a fit.Arrays[atom]))
                            (Block.columns firsts[site.Atom] width sum)
                    Block.rows starts[atom] size, sum
        |]
    let summed =
        dict (
            Threads.init geometry.Engines.Threads points.Length (fun i ->
                PlaneWaves.WaveMap.key points[i], summedAt points[i])
        )
    let add (filled: Filled[]) (engine: Engine) (sums: Block<float>[]) (index: int) =
        let v = Block.asKind true (Torus.at mesh points[index] interaction)
        for k, sum in Array.zip geometry.Zone sums do
            let partner = k.Coordinates + points[index]
            let orbitals, shares = Torus.filledAt geometry.Zone filled partner
            // The coefficients of the products of each function with each orbital, the function fastest.
            let products = Block.zeros<float> true total (order * shares.Length)
            let ofFunction (a: int) =
                { Block.columns a shares.Length products with Stride = order * products.Stride }
            for a, (rows, own) in Array.indexed summed[PlaneWaves.WaveMap.key partner] do
                Dense.multiply engine 1.0 (Form.Plain, own) (Form.Plain, orbitals) 0.0 (rows (ofFunction a))
            for a, (rows, own) in Array.indexed summed[PlaneWaves.WaveMap.key (-1.0 * k.Coordinates)] do
                let flat = { own with Rows = own.Rows * order; Columns = 1; Stride = own.Stride * order }
                let outer = Dense.product engine (Form.Plain, flat) (Form.Plain, Block.rows a 1 orbitals)
                Dense.add 1.0 (Block.over true own.Rows products.Columns outer.Data) (rows products)
            let images = Columns.combine engine v products
            for i, share in Array.indexed shares do
                let own = Block.columns (order * i) order
                Dense.multiply
                    engine
                    (-share / float cells)
                    (Form.Adjoint, own products)
                    (Form.Plain, own images)
                    1.0
                    sum
    let matrices (filled: Filled[]) = LocalExchange.sumConjugates geometry filled true cells (add filled)
    { LocalExchange.ofMatrices matrices with Counts = LocalFit.counts fit }
