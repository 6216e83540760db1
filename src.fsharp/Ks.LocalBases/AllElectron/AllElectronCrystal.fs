/// A crystal in Gaussians with all its electrons. Its electrostatics are range-separated integrals.
module internal Ks.LocalBases.AllElectron.AllElectronCrystal

open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// The basis, its guess, and the inner product of what it mixes. Its forces and bands include those of exact exchange.
let create
    (integrals: SplitIntegrals)
    (problem: Problem)
    (angles: int, dependence: float)
    : BlochBasis * Lazy<float[]> * (float[] -> float[] -> float) =
    let geometry = integrals.Split.Geometry
    let onTorus, toZone = Array.map (TorusSymmetry.ofZone geometry), Torus.toZone geometry.Mesh geometry.Zone 1.0
    let quadrature =
        if problem.Xc.Parts.Length > 0 then
            Some(CrystalQuadrature.create geometry problem angles)
        else
            None
    let semilocal (matrices: Block<float>[][]) =
        let energy, potentials = quadrature.Value.Integrate(onTorus matrices)
        energy, Array.map (TorusSymmetry.toZone geometry 0.5) potentials
    let findings (state: DenseState) =
        let forces () =
            let spins = onTorus state.Matrices.Value
            let raw =
                [
                    state.OtherForces.Value
                    CrystalForces.compute
                        integrals
                        problem
                        (spins, TorusSymmetry.ofZone geometry state.EnergyDensity.Value)
                    for own in Option.toList quadrature do
                        own.Forces spins
                ]
                |> List.reduce (Array.map2 (+))
                |> Symmetry.symmetrizeVectors geometry.Repeat.Value geometry.Group
            let drift = Array.sum raw
            ({
                OnAtoms = raw |> Array.map (fun force -> force - (1.0 / float raw.Length) * drift)
                Drift = drift
            }
            : Features.Forces)
        [
            Finding.deferred Features.forces (lazy (forces ()))
            Finding.known Features.bands (fun token count _ points ->
                CrystalBands.solve
                    (integrals, quadrature)
                    (problem, dependence)
                    (onTorus state.Matrices.Value)
                    token
                    count
                    points
                |> Array.map (Array.map (fun levels -> levels, [||])))
        ]
    DenseCrystal.create
        "A crystal with all its electrons"
        (geometry, problem)
        dependence
        {
            Metric = toZone (PairClouds.strip geometry id)
            Core =
                [
                    "kinetic", toZone (PairClouds.strip geometry Hermite.kinetic)
                    "local", toZone (RangeSeparation.attraction integrals problem.Valences)
                ]
            Hartree = RangeSeparation.coulomb integrals
            Semilocal = lazy semilocal
            Findings = findings
        }
