/// Atomic orbitals in a periodic cell. The terms that need only the density are those of plane waves.
module internal Ks.LocalBases.OrbitalCrystal

open System.Numerics
open Ks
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
    let average (operations: Operation[]) (values: float[]) =
        values
        |> Array.mapi (fun atom _ -> operations |> Array.averageBy (fun own -> values[own.Images[atom]]))
    Array.map2
        (-)
        fields.Problem.Valences
        (held |> average fields.Group.Translations |> average fields.Group.Operations)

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
        let forces () =
            let total = strips (summed _.Density)
            [
                LatticeSums.operatorForces engines.Threads sites ks 1 total
                LatticeSums.operatorForces engines.Threads sites ks 0 (strips (summed _.EnergyDensity))
                |> Array.map ((*) -1.0)
                LatticeSums.nonlocalForces engines sites ks total
                for own, field in Array.zip matrices (Density.components potential) do
                    grid.ForcesOf field (strips (own |> Array.map _.Density))
            ]
            |> List.reduce (Array.map2 (+))
        let bySpin = matrices |> Array.map (Array.map _.Density >> strips >> grid.DensityOf >> fields.Symmetrize)
        { Observables.lacking "A basis of atomic orbitals" with
            Energies = lazy [ "kinetic", traced kinetic; "nonlocal", traced nonlocal ]
            Forces = lazy (forces ())
            Charges = lazy (Some(charges fields partners overlaps (strips (summed _.Density))))
            StatesAt =
                fun token count projects points ->
                    if projects then
                        Input.reject "bands.dos" "Only plane waves have a density of states." "Set bands.dos to false."
                    bySpinWithExchange ()
                    |> Array.map (fun own ->
                        OrbitalStates.solve fields sites dependence own token count points
                        |> Array.map (fun (levels, _) -> levels, [||]))
            Source = OrbitalSource.Periodic(lazy (OrbitalStates.source terms sites dependence (bySpinWithExchange ())))
            Warnings = Dependence.warnings removed
        }
        |> FieldTerms.complete terms potential bySpin entropyTerm
    let hamiltonian (terms: FieldTerms) (input: float[]) =
        let potential, offset = KohnSham.potentialOf fields terms.Terms (Density.unpack fields input)
        let pencil (k: int) (local: Block<float>) =
            {
                H = matrix (plus (plus kinetic[k] nonlocal[k]) local)
                S = matrix overlaps[k]
                Capacity = 2.0 / float problem.Spins * fields.KPoints[k].Weight
            }
        Density.components potential |> Array.map (grid.MatricesOf >> Array.mapi pencil),
        offset,
        outcome terms potential
    fun terms ->
        {
            System = problem
            Means = engines
            Points = fields.KPoints
            Overlaps = Array.map matrix overlaps
            Kept = kept
            Assemble = hamiltonian terms
            Screening = FieldTerms.screen terms
        }
