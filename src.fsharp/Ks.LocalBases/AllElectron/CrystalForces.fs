/// The forces of the integrals of a crystal with all its electrons.
module internal Ks.LocalBases.AllElectron.CrystalForces

open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.Numerics

/// Forces need fewer digits than energies: their floor is this many times as high.
[<Literal>]
let private Looser = 300.0

/// Of the kinetic energy, the nuclei's potential, the Hartree and exact exchange energies, and the overlap. They come from each spin's
/// density matrix and the energy-density matrix on the torus, and are not yet symmetrized.
let compute
    (integrals: SplitIntegrals)
    (problem: Problem)
    (spins: Block<float>[], energyDensity: Block<float>)
    : Vec3[] =
    let split, xc = { integrals.Split with Floor = Looser * integrals.Split.Floor }, problem.Xc
    let geometry, pairs, total =
        split.Geometry, integrals.Products, Dense.total [| Block.copy spins[0]; Array.last spins |]
    let slopes, forces =
        PairClouds.slopes geometry (0.01 * split.Floor), Array.create geometry.Centres.Length Vec3.Zero
    // Moving a function changes it by -∇φ, and either function of a product may move.
    let pull (matrix: Block<float>) (pair: FoldedPair) (values: float[]) = 2.0 * PairClouds.gradient matrix pair values
    let add (factor: float) (matrix: Block<float>) (pair: FoldedPair) (values: float[]) =
        forces[pair.Second] <- forces[pair.Second] + factor * pull matrix pair values
    let electrons, compact = FarCoulomb.electrons integrals.Split pairs total, NearField.compact split.Omega slopes
    for charge in [ electrons; FarCoulomb.nuclei integrals.Split problem.Valences ] do
        Array.iter2 (add 1.0 total) slopes (FarCoulomb.potential integrals.Split slopes charge)
    // Moving the orbitals and a nucleus together changes nothing.
    for pair, byNucleus in Array.zip compact (NearField.attraction split compact problem.Valences) do
        for atom, values in Array.indexed byNucleus do
            add 1.0 total pair values
            forces[atom] <- forces[atom] - pull total pair values
    let share = if xc.IsHybrid then problem.Spin.Capacity * xc.ExactShare else 0.0
    [
        forces
        PairClouds.forces geometry Hermite.kinetic total
        PairClouds.forces geometry id (Block.times -1.0 energyDensity)
        FarCoulomb.onNuclei integrals.Split problem.Valences electrons
        NearField.forces
            split
            (NearField.compact split.Omega pairs, compact)
            (total, [| for own in spins -> share, own |])
        if xc.IsHybrid then
            FarExchange.forces
                { split with Floor = 5.0 * split.Floor }
                (pairs, slopes)
                (Array.map (FarExchange.electrons geometry) spins)
            |> Array.map ((*) share)
    ]
    |> List.reduce (Array.map2 (+))
