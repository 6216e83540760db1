/// The cost of RPA and GW by fits and contours, against that of the dense sums.
module Benchmarks.Screened

open Ks
open Ks.Correlation
open Peers

/// Cubes of silicon with as many empty bands as filled ones.
let private prepare (cutoff: float<hartree>) (cubes: int * int * int) (shake: float) =
    let structure = Crystals.cubes "Si" 10.334 Crystals.diamondSites cubes shake
    Model.create Xc.lda structure
    |> Model.withSmearing Smearing.none
    |> PlaneWave.discretize (PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints KPoints.gamma)
    |> Scf.run Scf.defaults
    |> ManyBody.prepare ("", Divergence.none) (ManyBody.withBands (4 * structure.Atoms.Length) ManyBody.defaults)

/// Passes if the exponents are within 0.6 of 3 and 4, and the energies agree to 1e-4 Ha per atom.
let rpa () =
    printfn "| Atoms | Cubic (s) | Direct (s) | Difference (Ha/atom) |\n|--:|--:|--:|--:|"
    let measure (cubes: int) =
        let ready, atoms = prepare 4.0<hartree> (cubes, 1, 1) 0.03, 8.0 * float cubes
        let timed (options: ManyBodyOptions) =
            Timing.measure (fun () -> fst (Rpa.correlation (fst (ManyBody.screen Pairs.fine options ready))) / atoms)
        let cubic, quick = timed (ManyBody.withRank 18.0 ManyBody.defaults)
        let direct, slow = timed (ManyBody.withDenseScreening ManyBody.defaults)
        printfn "| %g | %.2f | %.2f | %.1e |" atoms quick slow (cubic - direct)
        log atoms, (log quick, log slow), abs (cubic - direct)
    // The smallest run only warms the compiler.
    let sizes, times, errors = Array.map measure [| 1; 5; 7; 9 |] |> Array.tail |> Array.unzip3
    let exponent (own: float[]) = (MathNet.Numerics.Fit.Polynomial(sizes, own, 1))[1]
    let cubic, direct = exponent (Array.map fst times), exponent (Array.map snd times)
    Programs.check
        $"Exponents %.2f{cubic} and %.2f{direct}"
        (abs (cubic - 3.0) < 0.6 && abs (direct - 4.0) < 0.6 && Array.max errors < 1e-4)

/// COHSEX for 64 atoms. Passes if the low-rank screening is ten times as fast as the dense one, within 12 GB and 0.03 eV. Both
/// go from the states, through their products or the fit, to the factor of the dielectric matrix.
let inversion () =
    let ready, forBands = Timing.measure (fun () -> prepare 10.0<hartree> (2, 2, 2) 0.0)
    let pairs, peak =
        ready.Screened, fun () -> float (System.Diagnostics.Process.GetCurrentProcess().PeakWorkingSet64) / 1e9
    let levels (screening: Polarization * Ks.Numerics.Block<float>) =
        let over = Cohsex.byPairs screening [| pairs.Occupied - 4 .. pairs.Occupied + 3 |]
        Array.map2 (fun filled hole -> 0.5 * hole - filled) (over pairs.Filled) (over pairs.Orbitals)
    printfn
        "%d bands and %d plane waves; ground state and bands %.1f s"
        pairs.Levels.Length
        (pairs.Roots.Length - 1)
        forBands
    let fit, forFit = Timing.measure (fun () -> Polarization.fit pairs Pairs.coarse)
    let small, quick = Timing.measure (fun () -> Cohsex.screening (Polarization.lowRank pairs fit))
    let found = levels small
    printfn "Low rank: fit at %d points %.1f s, inversion %.2f s, peak %.1f GB" fit.Points.Length forFit quick (peak ())
    let dense, forProducts = Timing.measure (fun () -> Polarization.dense pairs)
    let matrix, forSum = Timing.measure (fun () -> Seq.head (Polarization.imaginary dense [| 0.0 |]))
    let root, forFactor = Timing.measure (fun () -> Polarization.factorize dense matrix)
    let error = Figure.inElectronVolts (Array.max (Array.map2 (fun a b -> abs (a - b)) found (levels (dense, root))))
    printfn
        "Dense: products %.1f s, inversion %.1f s (factor %.1f s), peak %.1f GB"
        forProducts
        (forSum + forFactor)
        forFactor
        (peak ())
    let gain = (forProducts + forSum + forFactor) / (forFit + quick)
    Programs.check
        $"The screening is %.1f{gain} times as fast, and levels differ by %.4f{error} eV"
        (gain > 10.0 && peak () < 12.0 && error < 0.03)
