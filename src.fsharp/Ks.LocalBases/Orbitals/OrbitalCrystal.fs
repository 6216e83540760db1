/// Atomic orbitals in a periodic cell. The terms that need only the density are those of plane waves.
module internal Ks.LocalBases.Orbitals.OrbitalCrystal

open System.Numerics
open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// Each atom's valence less Mulliken's share Σ P_ab S_ba of the electrons, averaged over equivalent atoms.
let private charges
    (fields: Basis)
    (partners: Partners)
    (overlaps: Block<float>[])
    (matrices: Block<float>[][])
    : float[] =
    let strips = Array.map (PairMatrix.ofValues partners) overlaps
    let held =
        Array.init partners.Others.Length (fun atom ->
            Array.sum (matrices |> Array.mapi (fun k matrix -> Vectors.inner matrix[atom].Data strips[k].[atom].Data)))
    Array.map Array.singleton held
    |> Symmetry.symmetrizeOnAtoms fields.Cell fields.Group (fun _ -> id)
    |> Array.map2 (fun valence (electrons: float[]) -> valence - electrons[0]) fields.Problem.Valences

/// The basis for some terms of the density, on the grids of these.
let create (grids: FieldTerms) (sites: Sites) (dependence: float) : FieldTerms -> BlochBasis =
    let fields, partners, pattern = grids.Fields, sites.Partners, sites.Partners.Tiles.Entries
    let engines, problem, ks = fields.Engines, fields.Problem, fields.KPoints |> Array.map _.Coordinates
    let overlaps, kinetic =
        LatticeSums.operator engines.Threads sites ks 0, LatticeSums.operator engines.Threads sites ks 1
    let nonlocal, grid =
        engines.Run(fun engine -> LatticeSums.nonlocal engine sites ks), OrbitalStates.gridFor fields sites
    let matrix (values: Block<float>) = (SparseMatrix.onPattern pattern values)
    let plus (a: Block<float>) (b: Block<float>) = SparseMatrix.shifted a -Complex.One b
    let kept = engines.Map(ks.Length, fun engine k -> Dependence.independent engine dependence (matrix overlaps[k]))
    let removed = pattern.Order - (kept |> Array.map Array.length |> Array.min)
    let outcome
        (terms: FieldTerms)
        (potential: float[][])
        (exchange: ExchangeAnywhere option)
        (matrices: Matrices[][])
        (entropyTerm: float)
        =
        let bySpinWithExchange () =
            Density.components potential
            |> Array.mapi (fun spin own -> own, exchange |> Option.map (fun operator -> operator spin))
        let summed (part: Matrices -> Block<float>) =
            Array.init ks.Length (fun k -> matrices |> Array.map (fun own -> part own[k]) |> Array.reduce plus)
        let strips, traced =
            Array.map (PairMatrix.ofValues partners),
            Array.map2 (SparseMatrix.traceOfProduct pattern) (summed _.Density) >> Array.sum
        let bySpin = matrices |> Array.map (Array.map _.Density >> strips >> grid.DensityOf >> fields.Symmetrize)
        let twoCentre =
            lazy
                (let total, weighted = strips (summed _.Density), summed (_.EnergyDensity >> Block.times -1.0)
                 [|
                     LatticeSums.operatorDerivatives engines.Threads sites ks 1 total
                     LatticeSums.operatorDerivatives engines.Threads sites ks 0 (strips weighted)
                     LatticeSums.nonlocalDerivatives engines sites ks total
                 |])
        let onGrid (derivative: float[] -> Block<float>[][] -> 'T) =
            Array.map2 derivative (Density.components potential) (matrices |> Array.map (Array.map _.Density >> strips))
        let forces () =
            Array.append (Array.map fst twoCentre.Value) (onGrid grid.ForcesOf) |> Array.reduce (Array.map2 (+))
        // The terms of the density presume that it thins out as the cell grows, and orbitals of a fixed shape do not.
        let virial () =
            Array.sum (Array.append (Array.map snd twoCentre.Value) (onGrid grid.VirialOf))
            + Mat3.diagonal (Array.sum (Array.map2 (Basis.integral fields) (Density.components potential) bySpin))
        let bands (token: System.Threading.CancellationToken) (count: int) (_: bool) (points: Vec3[]) =
            bySpinWithExchange ()
            |> Array.map (fun operator ->
                OrbitalStates.solve
                    fields
                    sites
                    dependence
                    operator
                    token
                    (count, (fun _ -> Array.empty<float[]>))
                    points)
        ({
            KineticEnergy = lazy (traced kinetic)
            NonlocalEnergy = lazy (traced nonlocal)
            MatrixForces = lazy (forces ())
            MatrixVirial = Some(lazy (virial ()))
         },
         { Results.empty "A basis of atomic orbitals" with
             Warnings = lazy (Dependence.warnings removed)
         }
         |> Results.add
             [
                 Finding.deferred Features.charges (lazy (charges fields partners overlaps (strips (summed _.Density))))
                 Finding.known Features.bands bands
                 Finding.known
                     Features.localizable
                     (OrbitalSource.Periodic(lazy (OrbitalStates.source terms sites dependence (bySpinWithExchange ()))))
             ])
        |> FieldTerms.complete terms potential bySpin entropyTerm
    let hamiltonian (terms: FieldTerms) (input: float[]) =
        let potential, offset = FieldTerms.field terms input
        let pencil (k: int) (local: Block<float>) =
            {
                H = matrix (plus (plus kinetic[k] nonlocal[k]) local)
                S = matrix overlaps[k]
                Capacity = problem.Spin.Capacity * fields.KPoints[k].Weight
            }
        Density.components potential |> Array.map (grid.MatricesOf >> Array.mapi pencil),
        offset,
        outcome terms potential
    fun terms ->
        {
            System = problem
            Engines = engines
            Points = fields.KPoints
            Overlaps = Array.map matrix overlaps
            Kept = kept
            Assemble = hamiltonian terms
            Screening = FieldTerms.screen terms
        }
