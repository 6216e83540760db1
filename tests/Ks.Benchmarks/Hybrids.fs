/// The cost of exact exchange.
module Benchmarks.Hybrids

open System
open MathNet.Numerics
open Ks
open Ks.PlaneWaves
open Peers

/// Passes if a whole HSE run on eight silicon atoms is three times as fast as pw.x's.
let race () =
    Programs.requirePw ()
    let plain = Race.silicon 1
    let ratio, agrees =
        Race.race
            { plain with
                Name = "si8-hse"
                System =
                    plain.System + ", input_dft = 'hse', exxdiv_treatment = 'none', x_gamma_extrapolation = .false."
            }
    ratio >= 3.0 && agrees

/// One operator on converged PBE orbitals at 10 Ha: its seconds, and its energy per atom. The points are chosen beforehand.
let private measure (cells: int * int * int) =
    let structure = Crystals.cubes "Si" 10.263 Crystals.diamondSites cells 0.05
    let options =
        PlaneWave.defaults
        |> PlaneWave.withCutoff 10.0<hartree>
        |> PlaneWave.withKPoints KPoints.gamma
        |> PlaneWave.withBands (2 * structure.Atoms.Length)
    let model = Model.create Xc.pbe structure |> Model.withSmearing Smearing.none
    let basis, bands, _, _ = PlaneWaveOptions.plan options model
    let setup =
        {
            Basis = basis
            Terms = Terms.all basis
            Atoms = Guess.atoms basis
            LongWaves = lazy (Screening.longWaves basis)
            MostBands = bands
        }
    let _, found, _, _ =
        KohnSham.step setup (None, bands) (StepAccuracy.precise 1e-4) (Array.concat (Guess.density basis setup.Atoms))
    let interaction, states =
        Interaction.create basis.Cell [| 1; 1; 1 |] 0.11 10.0 (Divergence.none, false), Hybrid.statesOf basis found
    let time (cutoff: float, kind: ExchangeKind) =
        let (ExchangeBuilder first) =
            Compression.builder (PairSpace.create basis cutoff [| 1; 1; 1 |] (fun q -> 0.25 * interaction q)) kind
        let (operator, ExchangeBuilder again), once = Timing.measure (fun () -> first ExchangeNeed.Full states)
        let seconds = snd (Timing.measure (fun () -> again ExchangeNeed.Full states))
        (if kind.IsAce then min once seconds else seconds),
        operator.Energy / float structure.Atoms.Length,
        once - seconds
    structure.Atoms.Length,
    List.map time [ 40.0, ExchangeKind.Ace; 10.0, ExchangeKind.Ace; 10.0, ExchangeKind.Isdf(6.0, IsdfPoints.kMeans) ]

/// Passes if on 64 atoms the fitted operator is within 1e-3 Ha per atom and three times as fast as exact products on the same grid,
/// in 8 GB. Ten builds share its choice of points.
let builds () =
    printfn
        "| Atoms | Exact (s) | On the orbitals' grid (s) | Its error (Ha/atom) | ISDF there (s) | Its error | Choice of points (s) | Peak (MB) |\n|--:|--:|--:|--:|--:|--:|--:|--:|"
    let row cells =
        let atoms, found = measure cells
        let seconds, energies, choosing = List.unzip3 found
        let errors, peak =
            energies |> List.map (fun energy -> abs (energy - energies.Head)),
            float (Diagnostics.Process.GetCurrentProcess().PeakWorkingSet64) / 1e6
        printfn
            "| %d | %.2f | %.2f | %s | %.2f | %s | %.1f | %.0f |"
            atoms
            seconds[0]
            seconds[1]
            (Value.scientific errors[1])
            seconds[2]
            (Value.scientific errors[2])
            choosing[2]
            peak
        atoms,
        seconds,
        atoms <> 64
        || (seconds[1] >= 3.0 * (seconds[2] + 0.1 * choosing[2]) && errors[2] < 1e-3 && peak < 8000.0)
    let rows = List.map row [ 1, 1, 1; 2, 1, 1; 2, 2, 1; 2, 2, 2; 4, 2, 2 ]
    let exponent (column: int) =
        let struct (_, slope) =
            Fit.Line(
                [| for atoms, _, _ in rows -> log (float atoms) |],
                [| for _, seconds: float list, _ in rows -> log seconds[column] |]
            )
        slope
    printfn "\nExponents: exact %.2f, ISDF %.2f" (exponent 0) (exponent 2)
    rows |> List.forall (fun (_, _, isMet) -> isMet)
