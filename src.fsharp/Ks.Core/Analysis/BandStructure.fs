namespace Ks

open System.Threading
open MathNet.Numerics.LinearAlgebra

/// Band energies along a path, in the potential of a ground state.
[<NoComparison; ReferenceEquality>]
type BandStructure =
    internal
        {
            Path: SampledPath
            Levels: float[][][]
            Reference: float
            /// The top of the valence bands and the bottom of the conduction bands, if there is a gap.
            Edges: (float * float) option
            Direct: float
        }

    /// The points, one row each, in reduced coordinates.
    member this.KPoints: Matrix<float> = CreateMatrix.DenseOfRowArrays(Array.map Vec3.toArray this.Path.Along)

    /// How far along the path each point is, in 1/bohr.
    member this.Distances: float list = List.ofArray this.Path.Distances

    /// The corners of the path, by distance.
    member this.Labels: (float * string) list = this.Path.Corners

    /// For each spin, the energies with one row per point.
    member this.Energies: Matrix<float> list = [ for spin in this.Levels -> CreateMatrix.DenseOfRowArrays spin ]

    /// The top of the valence bands, or in a metal the Fermi level. Plots put it at zero.
    member this.Zero: float<hartree> = this.Reference * 1.0<hartree>

    /// The gap over the path and the k-mesh of the ground state; zero for a metal.
    member this.Gap: float<hartree> =
        this.Edges |> Option.fold (fun _ (top, bottom) -> (bottom - top) * 1.0<hartree>) 0.0<hartree>

    /// The smallest gap at one point of the path; zero for a metal.
    member this.DirectGap: float<hartree> = this.Direct * 1.0<hartree>

/// Computes band structures.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module BandStructure =
    /// The independent functions of a basis that has few.
    let internal mostBands (basis: Discretization) : int option =
        basis.Fact "basisFunctions"
        |> Option.map (fun count -> int (count - defaultArg (basis.Fact "removedFunctions") 0.0))

    /// Those of the ground state, and about as many empty ones as make a plot useful.
    let internal bandsFor (result: ScfResult) : int =
        let occupied = Problem.occupiedBands result.Last.Basis.Problem
        result.Eigenvalues
        |> List.fold (fun most spin -> max most spin.ColumnCount) (int (ceil (1.25 * occupied)) + 5)
        |> min (defaultArg (mostBands result.Last.Basis) System.Int32.MaxValue)

    /// Refuses a local basis whose dense matrices would not fit. Each thread diagonalizes at a k-point of its own.
    let internal requireRoom (subject: Subject) (basis: Discretization) : unit =
        for order in Option.toList (mostBands basis) do
            Memory.require
                subject
                "Bands need dense matrices; use fewer threads or a smaller cell, or the task dos, which counts the levels."
                (128.0 * float order ** 2.0 * float basis.Engines.Threads)
                (2.0 * float order ** 2.0)

    let internal solve
        (token: CancellationToken)
        (count: int option)
        (path: BandPath)
        (result: ScfResult)
        : BandStructure =
        let sampled, problem, ground =
            BandPath.sample result.Structure path, result.Last.Basis.Problem, result.Last.Evaluation.Bands
        requireRoom Keys.Basis.kind result.Last.Basis
        let levels =
            Results.get
                Keys.Basis.kind
                Features.bands
                result.Results
                token
                (defaultArg count (bandsFor result))
                false
                sampled.Along
            |> Array.map (Array.map fst)
        let perSpin =
            if ground.Fractions.Length = 0 then
                Array.init problem.Spin.Channels (fun spin ->
                    (problem.Electrons + float (1 - 2 * spin) * result.Magnetization) / float problem.Spin.Channels)
            else
                Occupations.electrons (result.Last.Basis.KPoints |> Array.map _.Weight) ground
                |> Array.map (Array.sumBy Array.sum)
        // An insulator fills a whole number of bands in each spin, and they lie below all others.
        let full = perSpin |> Array.map (fun electrons -> electrons * float problem.Spin.Channels / 2.0)
        let frontier (source: float[][][]) =
            [|
                for spin in 0 .. source.Length - 1 do
                    let count = int (round full[spin])
                    for energies in source[spin] ->
                        defaultArg (Array.tryItem (count - 1) energies) -infinity,
                        defaultArg (Array.tryItem count energies) infinity
            |]
        let tops, bottoms = Array.unzip (Array.append (frontier levels) (frontier ground.Energies))
        let top, bottom = Array.max tops, Array.min bottoms
        let hasGap =
            bottom > top + 1e-5
            && bottom < infinity
            && full |> Array.forall (fun bands -> abs (bands - round bands) < 0.02)
        {
            Path = sampled
            Levels = levels
            Reference = if hasGap then top else float result.FermiLevel
            Edges = if hasGap then Some(top, bottom) else None
            Direct =
                if hasGap then
                    frontier levels |> Array.map (fun (low, high) -> high - low) |> Array.min
                else
                    0.0
        }

    /// The bands along a path. The ground state must be in plane waves, or in atomic orbitals with pseudopotentials.
    let compute (path: BandPath) (result: ScfResult) : BandStructure = solve CancellationToken.None None path result

    let internal figure (bands: BandStructure) : Figure =
        let ofSpin (spin: int) (levels: float[][]) =
            levels
            |> Array.map (Array.map (fun energy -> Figure.inElectronVolts (energy - bands.Reference)))
            |> BandPath.curves (if bands.Levels.Length = 1 then "bands" else [ "up"; "down" ][spin]) bands.Path
        { Figure.create "Band structure" ("", "Energy (eV)") (List.ofArray (Array.mapi ofSpin bands.Levels)) with
            Ticks = bands.Path.Corners
        }
