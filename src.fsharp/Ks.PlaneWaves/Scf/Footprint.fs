/// Estimates a run's memory and time from its sizes alone, so that a hopeless one is refused before it allocates.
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

/// The wall time and the memory of a whole SCF.
type Prediction = { Seconds: float; Bytes: float }

/// Waves in a sphere: Ω (2E)^(3/2) / 6π².
let wavesWithin (volume: float) (cutoff: float) : float = volume * (2.0 * cutoff) ** 1.5 / (6.0 * Math.PI * Math.PI)

let projectorsOf (problem: Problem) : float =
    let perAtom (species: Species) = species.Pseudo.Projectors |> Array.sumBy (fun radial -> 2 * radial.L + 1)
    problem.Species |> Array.sumBy (fun species -> float (species.Members.Length * perAtom species))

/// The seconds on one core that the orbitals of a spin and k-point take in an SCF of ten steps: transforms, and products of blocks. The
/// rates are those of `bench wires` on a core that multiplies matrices at 38 Gflop/s.
let orbitalSeconds (isReal: bool) (waves: float) (bands: float) (projectors: float) : float =
    let width = if isReal then 1.0 else 2.0
    width * waves * bands * (2.7e-6 + 4.7e-9 * width * (bands + projectors))

/// The same for the densities and potentials.
let fieldSeconds (problem: Problem) (volume: float) (resolution: Resolution) : float =
    7e-6 * float problem.Components * wavesWithin volume resolution.DensityCutoff

/// The seconds that these take on so many threads.
let onThreads (threads: int) (seconds: float) : float = seconds / float threads ** 0.85

let seconds (problem: Problem) (sizes: Sizes) : float =
    let waves = wavesWithin sizes.Volume sizes.Resolution.Cutoff
    float (sizes.KPoints * problem.Spin.Channels)
    * orbitalSeconds sizes.IsGammaOnly waves (float sizes.Bands) (projectorsOf problem)
    + fieldSeconds problem sizes.Volume sizes.Resolution
    |> onThreads sizes.Threads

/// The bytes of a run, and the numbers in its longest array.
let estimate (problem: Problem) (cell: Cell) (sizes: Sizes) : float * float =
    let height = wavesWithin sizes.Volume sizes.Resolution.Cutoff * (if sizes.IsGammaOnly then 1.0 else 2.0)
    let bands, channels = float sizes.Bands, float (sizes.KPoints * problem.Spin.Channels)
    let projectors = projectorsOf problem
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
