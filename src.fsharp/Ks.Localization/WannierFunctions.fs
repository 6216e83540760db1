namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics
open Ks.Localization

/// Localized orbitals, in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type WannierFunctions =
    internal
        {
            Engines: Engines
            Manifold: Manifold
            /// The starting projections, and the windows and the subspace if the bands are entangled.
            Projections: Block<float>[]
            Entangled: (Windows * Block<float>[]) option
            /// The rotation within the subspace, and the whole gauge from the bands.
            Found: Minimum
            Gauge: Block<float>[]
            Extent: Extent
            Conditioning: float
            BandsBelow: int
            Cautions: string list
            Interpolate: Lazy<Vec3[] -> float[][]>
            /// A function on a grid, with the cell and the atoms that the grid covers.
            Sample: int -> Cell * Structure * (int[] * float[])
        }

    /// The centres, one row each.
    member this.Centres: Matrix<float> = CreateMatrix.DenseOfRowArrays(Array.map Vec3.toArray this.Extent.Centres)

    /// Each function's ⟨r²⟩ - ⟨r⟩² as Marzari and Vanderbilt discretize it, whatever was minimized.
    member this.Spreads: float<bohr^2> list = [ for width in this.Extent.Widths -> width * 1.0<bohr^2> ]

    /// The sum of the spreads.
    member this.Spread: float<bohr^2> = List.sum this.Spreads

    /// The part of that sum which no rotation of the functions changes.
    member this.InvariantSpread: float<bohr^2> = this.Extent.Invariant * 1.0<bohr^2>

    /// The part from each function's overlap with its own translates.
    member this.DiagonalSpread: float<bohr^2> = this.Extent.Diagonal * 1.0<bohr^2>

    /// The part from the overlaps of different functions.
    member this.OffDiagonalSpread: float<bohr^2> = this.Extent.OffDiagonal * 1.0<bohr^2>

    /// The functional at the start and after each step: a spread, or Pipek and Mezey's sum.
    member this.Objectives: float list = [ for value, _ in this.Found.Trail -> abs value ]

    /// Whether the gradient met its tolerance.
    member this.Converged: bool = this.Found.IsConverged

    /// Why it may not have, and anything else that needs a second look.
    member this.Warnings: string list = this.Cautions

    /// How many of the ground state's lowest bands were left out.
    member this.SkippedBands: int = this.BandsBelow

    /// The k-points, one row each, in reduced coordinates.
    member this.KPoints: Matrix<float> = CreateMatrix.DenseOfRowArrays(Array.map Vec3.toArray this.Manifold.Mesh.Points)

    /// At each k-point, the functions' Bloch sums as columns over the bands.
    member this.Rotations: Matrix<Complex> list =
        [ for u in this.Gauge -> CreateMatrix.Dense(u.Rows, u.Columns, fun i j -> Block.get u i j) ]

    /// The interpolated energies at k-points in reduced coordinates, one row each.
    member this.BandsAt(points: (float * float * float) seq) : Matrix<float> =
        let ks = points |> Seq.map Vec3.ofTuple |> Array.ofSeq
        Input.requireFinite (Subject "kpoints") "list of k-points" (Seq.map Vec3.norm ks)
        let found = this.Interpolate.Value ks
        CreateMatrix.Dense(ks.Length, this.Extent.Centres.Length, fun k n -> found[k].[n])

    override this.ToString() : string =
        $"{this.Extent.Centres.Length} Wannier functions, spread %.6f{this.Spread} bohr²"

/// From projections to Wannier functions, for bands of any origin.
module internal Wannierize =
    /// The functions are drawn on as many cells as span this many bohr.
    [<Literal>]
    let private Span = 20.0

    let private sample
        (engines: Engines)
        (manifold: Manifold)
        (gauge: Block<float>[])
        (centres: Vec3[])
        (index: int)
        : Cell * Structure * (int[] * float[]) =
        let mesh, structure = manifold.Mesh, manifold.Structure
        let periodic =
            manifold.Periodic
            |> Option.defaultWith (fun () ->
                Input.reject Keys.Wannier.cubes "The orbitals are not known on a grid." "Give the UNK files.")
        let cells =
            Array.init 3 (fun axis -> min mesh.Divisions[axis] (int (ceil (Span / Vec3.norm mesh.Cell.Lattice[axis]))))
        let reduced = Cell.toReduced mesh.Cell centres[index]
        let move = Vec3.init (fun axis -> round (0.5 * float cells[axis] - reduced[axis]))
        let shape, values =
            engines.Run(fun engine ->
                Manifold.inRealSpace engine mesh periodic cells [| move |] (gauge |> Array.map (Block.columns index 1)))
        let atoms =
            if structure.Periodic.IsSome && structure.Atoms.Length > 0 then
                Crystal.supercell (cells[0], cells[1], cells[2]) structure
            else
                structure
        { Lattice = Mat3.ofRows (fun axis -> float cells[axis] * mesh.Cell.Lattice[axis]) },
        atoms,
        (shape, Manifold.realPart values 0)

    /// `localize` takes the subspace, the links within it and the starting rotation. With `isGiven`, projections that lack rank are
    /// refused; our own guess only warns.
    let run
        (effort: Effort)
        (manifold: Manifold)
        (windows: Windows)
        (projections: Block<float>[], isGiven: bool)
        (localize: Block<float>[] option -> Link[] -> Block<float>[] -> Minimum)
        : WannierFunctions =
        let engines, mesh, count = effort.Engines, manifold.Mesh, projections[0].Columns
        let levels =
            lazy
                (manifold.Levels
                 |> Option.defaultWith (fun () ->
                     Input.reject (Subject "eig") "The band energies are missing." "Give the .eig file."))
        let parts =
            if manifold.Bands > count then
                Some(Array.mapi (Disentangle.split mesh windows count) levels.Value)
            else
                None
        let usable = parts |> Option.fold (fun all own -> Array.map2 Disentangle.within own all) projections
        let starts, ranges =
            Array.unzip (Gauge.each engines mesh.Count (fun engine k -> Unitary.polar engine usable[k]))
        let worst = [| 0 .. mesh.Count - 1 |] |> Array.minBy (fun k -> fst ranges[k] / (snd ranges[k] + 1e-300))
        let lacksRank = fst ranges[worst] <= 1e-12 * snd ranges[worst]
        if lacksRank && isGiven then
            Input.reject
                (Subject "amn")
                $"The projections are linearly dependent at {KMesh.describe mesh worst}."
                "Choose projections that span the bands, or start from the UNK files."
        let subspace =
            parts |> Option.map (fun own -> Disentangle.subspace effort manifold.Links levels.Value own usable)
        let links, start =
            match subspace with
            | None -> manifold.Links, starts
            | Some { Gauge = u } ->
                Spread.rotate engines manifold.Links u,
                Gauge.each engines mesh.Count (fun engine k ->
                    fst (Unitary.polar engine (Columns.inner engine u[k] usable[k])))
        let found = localize (subspace |> Option.map _.Gauge) links start
        let gauge =
            subspace
            |> Option.fold
                (fun (own: Block<float>[]) { Gauge = u } ->
                    Gauge.each engines mesh.Count (fun engine k -> Columns.combine engine u[k] own[k]))
                found.Gauge
        let extent = Spread.extent mesh (Spread.rotate engines links found.Gauge)
        let unfinished (stage: string) (own: Minimum) =
            [
                if not own.IsConverged && effort.MaxSteps > 0 then
                    $"The {stage} did not converge in {own.Trail.Length - 1} steps; its gradient is {Value.scientific (snd (List.last own.Trail))}."
            ]
        {
            Engines = engines
            Manifold = manifold
            Projections = projections
            Entangled = subspace |> Option.map (fun own -> windows, own.Gauge)
            Found = { found with IsConverged = found.IsConverged && subspace |> Option.forall _.IsConverged }
            Gauge = gauge
            Extent = extent
            Conditioning = snd (Array.maxBy snd ranges) / fst (Array.minBy fst ranges)
            BandsBelow = 0
            Cautions =
                [
                    if lacksRank then
                        $"The starting projections are linearly dependent at {KMesh.describe mesh worst}, so the functions may be poor; add bands or change their number."
                    yield! subspace |> Option.fold (fun _ -> unfinished "disentanglement") []
                    yield! unfinished "localization" found
                ]
            Interpolate =
                lazy
                    (Interpolation.bands
                        engines
                        mesh
                        (Interpolation.hopping engines mesh levels.Value gauge)
                        extent.Centres)
            Sample = sample engines manifold gauge extent.Centres
        }
