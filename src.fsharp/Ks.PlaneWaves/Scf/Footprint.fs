/// Estimates a run's memory from its sizes alone, so that a hopeless one is refused before it allocates.
module internal Ks.PlaneWaves.Footprint

open System
open Ks
open Ks.Numerics

/// What the estimate depends on.
type Sizes =
    {
        Volume: float
        Resolution: Resolution
        KPoints: int
        IsGammaOnly: bool
        Bands: int
        Threads: int
    }

/// Waves in a sphere: Ω (2E)^(3/2) / 6π².
let private wavesWithin (volume: float) (cutoff: float) : float =
    volume * (2.0 * cutoff) ** 1.5 / (6.0 * Math.PI * Math.PI)

/// The bytes of a run, and the numbers in its longest array.
let estimate (problem: Problem) (cell: Cell) (sizes: Sizes) : float * float =
    let height = wavesWithin sizes.Volume sizes.Resolution.Cutoff * (if sizes.IsGammaOnly then 1.0 else 2.0)
    let bands, channels = float sizes.Bands, float (sizes.KPoints * problem.Spin.Channels)
    let perAtom (species: Species) = species.Pseudo.Projectors |> Array.sumBy (fun radial -> 2 * radial.L + 1)
    let projectors = problem.Species |> Array.sumBy (fun species -> float (species.Members.Length * perAtom species))
    let reach = Lattice.reach (Cell.reciprocal cell) (sqrt (2.0 * sizes.Resolution.DensityCutoff))
    let points =
        match sizes.Resolution.Shape with
        | Some shape -> shape |> Array.fold (fun product n -> product * float n) 1.0
        | None -> (2.0 * reach.X + 2.0) * (2.0 * reach.Y + 2.0) * (2.0 * reach.Z + 2.0)
    let depth = float Davidson.Depth * bands
    // Two generations of orbitals, and a third that the collector has not yet taken.
    let orbitals = channels * (3.0 * bands * (height + 2.0 * projectors) + 2.0 * height)
    // Each worker has a search space with its images, the projectors and the small eigenproblem; half as much again
    // is left over from single precision.
    let workers =
        min channels (float sizes.Threads)
        * (1.5 * height * (2.0 * depth + bands + projectors) + 16.0 * depth * depth)
    let fields =
        float problem.Components
        * (16.0 * points + 60.0 * wavesWithin sizes.Volume sizes.Resolution.DensityCutoff)
    1e8 + 8.0 * (orbitals + workers + fields), max (8.0 * points) (height * max depth projectors)

/// Returns the estimate in bytes, or rejects the job if it exceeds the memory that the process may use.
let check (problem: Problem) (cell: Cell) (sizes: Sizes) : float =
    let bytes, longest = estimate problem cell sizes
    let isFineGrid = sizes.Resolution.DensityCutoff > 8.0 * sizes.Resolution.Cutoff
    let subject: Key =
        if sizes.Resolution.Shape.IsSome then Keys.Basis.fftGrid
        elif isFineGrid then Keys.Basis.densityCutoff
        else Keys.Basis.cutoff
    Memory.require
        subject
        "Lower the cutoffs, the grid, the number of k-points or bands, or the size of the cell."
        bytes
        longest
    bytes
