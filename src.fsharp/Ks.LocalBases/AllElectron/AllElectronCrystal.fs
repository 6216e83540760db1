/// A crystal in Gaussians with all its electrons. Its electrostatics are range-separated integrals.
module internal Ks.LocalBases.AllElectron.AllElectronCrystal

open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// The semilocal energy per cell of each spin's matrices, and its derivatives. The quadrature sees the torus as a molecule.
let private semilocal
    (geometry: ExchangeGeometry)
    (problem: Problem)
    (angles: int)
    : Block<float>[][] -> float * Block<float>[][] =
    let cell, mesh, firsts = geometry.Repeat.Value, geometry.Mesh, ExchangeGeometry.firsts geometry
    let n, size = Array.last firsts, Array.last firsts * Torus.count mesh
    Memory.require
        Keys.Basis.kpoints
        "Use fewer k-points, or pseudopotentials."
        (100.0 * float size ** 2.0)
        (float size ** 2.0)
    let batches = AtomGrid.periodic geometry.Engines.Threads cell problem.Structure.Atoms angles
    let reach = Array.concat geometry.ShellsOf |> Array.map (Shell.radius 1e-10) |> Array.max
    let farthest =
        batches
        |> Seq.collect (fun batch -> batch.Points |> Seq.map (fun r -> Vec3.norm (r - geometry.Centres[batch.Owner])))
        |> Seq.max
    let placed =
        geometry.Centres
        |> Array.collect (Neighbours(Some cell, geometry.Centres, reach + farthest)).Around
        |> Array.distinctBy (fun image -> image.Of, image.Translation)
        |> Array.mapi (fun index image ->
            let at, first =
                geometry.Centres[image.Of] + Cell.toCartesian cell image.Translation,
                firsts[image.Of] + n * Torus.cellOf mesh image.Translation
            geometry.ShellsOn image.Of
            |> Array.mapFold
                (fun next shell -> { On = index; At = at; First = next; Shell = shell }, next + shell.Size)
                first
            |> fst)
        |> Array.concat
    let tiles (action: Block<float> -> Block<float> -> unit) (strip: Block<float>) (whole: Block<float>) =
        for row, column in Array.allPairs [| 0 .. Torus.count mesh - 1 |] [| 0 .. Torus.count mesh - 1 |] do
            action
                (Block.columns (n * Torus.seenFrom mesh row column) n strip)
                (whole |> Block.rows (n * row) n |> Block.columns (n * column) n)
    let spread (matrices: Block<float>[]) =
        let whole = Block.zeros<float> false size size
        tiles Block.copyInto (Torus.ofZone mesh geometry.Zone matrices) whole
        whole.Data
    let gathered (whole: float[]) =
        let strip = Torus.zeros mesh n
        tiles (fun own tile -> Dense.add 1.0 tile own) strip (Block.over false size size whole)
        Torus.toZone mesh geometry.Zone 0.5 strip
    fun matrices ->
        let energy, potentials =
            Quadratures.integrate
                geometry.Engines
                (placed, size)
                (Quadratures.exchangeCorrelation problem.Xc batches)
                (Array.map spread matrices)
        energy, Array.map gathered potentials

/// The basis, its guess, and the inner product of what it mixes.
let create
    (integrals: SplitIntegrals)
    (problem: Problem)
    (angles: int, dependence: float)
    : BlochBasis * Lazy<float[]> * (float[] -> float[] -> float) =
    let geometry = integrals.Setting
    DenseCrystal.create
        "A crystal with all its electrons"
        (geometry, problem)
        dependence
        {
            Metric = PairClouds.integrals geometry integrals.Products
            Core =
                [
                    "kinetic", PairClouds.integrals geometry (PairClouds.create geometry Hermite.kinetic)
                    "local", RangeSeparation.attraction integrals problem.Valences
                ]
            Hartree = RangeSeparation.coulomb integrals
            Semilocal = lazy (semilocal geometry problem angles)
        }
