/// States of atomic orbitals at any k-points, in a potential that stays as it is.
module internal Ks.LocalBases.Orbitals.OrbitalStates

open System.Threading
open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

let gridFor (fields: Basis) (sites: Sites) : OrbitalGrid =
    (if sites.Shells[0].[0].Profile.IsGaussians then Multigrid.create else Boxes.create) fields sites

/// The lowest solutions of a dense pencil, which must have so many.
let lowest
    (engine: Engine)
    (dependence: float)
    (count: int)
    (h: Block<float>)
    (s: Block<float>)
    : float[] * Block<float> =
    let levels, vectors = Dense.lowestGeneralized engine dependence count h s
    if levels.Length < count then
        Input.reject
            Keys.Basis.name
            $"The basis has {levels.Length} states, and {count} are needed."
            "Use a larger one, or fewer bands."
    levels, vectors

/// The lowest levels and what is to be kept of their coefficients at each point, for one spin's potential and exchange.
let solve
    (fields: Basis)
    (sites: Sites)
    (dependence: float)
    (potential: float[], exchange: (Engine -> Vec3 -> Block<float>) option)
    (token: CancellationToken)
    (count: int, keep: Block<float> -> 'T)
    (points: Vec3[])
    : (float[] * 'T)[] =
    let engines, pattern = fields.Engines, sites.Partners.Tiles.Entries
    let at (ks: Vec3[]) =
        token.ThrowIfCancellationRequested()
        let grid = gridFor { fields with KPoints = ks |> Array.map (fun k -> { Coordinates = k; Weight = 1.0 }) } sites
        let overlaps, parts =
            LatticeSums.operator engines.Threads sites ks 0,
            [
                LatticeSums.operator engines.Threads sites ks 1
                engines.Run(fun engine -> LatticeSums.nonlocal engine sites ks)
                grid.MatricesOf potential
            ]
        let dense (values: Block<float>) = SparseMatrix.toDense values.IsComplex (SparseMatrix.onPattern pattern values)
        let statesAt (engine: Engine) (k: int) =
            let h =
                parts
                |> List.map (Array.item k)
                |> List.reduce (fun a b -> { a with Data = Vectors.sum 1.0 a.Data 1.0 b.Data })
                |> dense
            exchange |> Option.iter (fun matrixAt -> Dense.add 1.0 (matrixAt engine ks[k]) h)
            let levels, vectors = lowest engine dependence count h (dense overlaps[k])
            levels, keep vectors
        engines.Map(ks.Length, statesAt)
    Array.chunkBySize (System.Math.Clamp(4000000 / pattern.Rows.Length, 1, 64)) points
    |> Array.collect at

/// The states in plane waves up to a quarter of the density's cutoff, made orthonormal again there.
let source
    (terms: FieldTerms)
    (sites: Sites)
    (dependence: float)
    (potentials: (float[] * (Engine -> Vec3 -> Block<float>) option)[])
    : BlochSource =
    let cutoff = 0.5 * terms.Fields.OrbitalReach ** 2.0
    let fields =
        { terms.Fields with
            Products = Waves.subset terms.Fields.Cell (4.0 * cutoff) terms.Fields.Fields
        }
    let functions = AtomicFunctions.create fields (sites.Shells |> Array.map (Array.map (Shell.radial >> fst)))
    Unfolding.source fields terms.Atoms.Orbitals (fun token spin count points ->
        let solved = solve terms.Fields sites dependence potentials[spin] token (count, id) points
        let expand (engine: Engine) (k: int) =
            let waves, (levels, vectors) = Basis.wavesAt fields.Cell cutoff fields.Products points[k], solved[k]
            let sums = Unfolding.blochSums engine fields functions waves
            let orbitals =
                Columns.combine engine sums (Block.init sums.IsComplex vectors.Rows count (Block.get vectors))
            waves, levels, Columns.orthonormal engine orbitals
        fields.Engines.Map(points.Length, expand))
