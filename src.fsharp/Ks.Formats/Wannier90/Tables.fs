/// The overlaps (.mmn), projections (.amn) and energies (.eig) that a DFT code hands to Wannier90.
module internal Ks.Formats.W90.Tables

open Ks
open Ks.Formats
open Ks.Numerics
open Ks.Localization

/// The three numbers after the comment line, of which the first two must be the bands and k-points of the .win file.
let private header (file: TextFile) (bands: int, mesh: KMesh) : Scanner * int =
    let scanner = Scanner({ file with Content = file.Content.Substring(max 0 (file.Content.IndexOf '\n')) }, "")
    let line = scanner.Line "the numbers of bands and k-points"
    let counts = Words.take scanner.Place "the header" 3 line |> Array.map (Words.integer scanner.Place "a count")
    if counts[0] <> bands || counts[1] <> mesh.Count then
        Input.rejectAt
            scanner.Place
            $"The file has {counts[0]} bands at {counts[1]} k-points, and the .win file {bands} at {mesh.Count}."
            "Correct num_bands or the k-points, or write the file again."
    if counts[2] < 1 || float counts[2] * float bands * float mesh.Count > float scanner.Remaining then
        Input.rejectAt
            scanner.Place
            $"The file has no room for the {counts[2]} sets that its header promises."
            "It may have been cut short; write it again."
    scanner, counts[2]

let private index (scanner: Scanner) (what: string) (count: int) : int =
    let found = scanner.Integer what
    if found < 1 || found > count then
        Input.rejectAt
            scanner.Place
            $"There is no {what} {found}: the .win file has {count}."
            "Make the two files agree."
    found - 1

let overlaps (file: TextFile) (bands: int, mesh: KMesh) : Link[] =
    let scanner, neighbours = header file (bands, mesh)
    let found = System.Collections.Generic.Dictionary<Vec3, Block<float> option[]>()
    for _ in 1 .. mesh.Count * neighbours do
        let k = index scanner "k-point" mesh.Count
        let other = index scanner "k-point" mesh.Count
        let b =
            mesh.Points[other] + Vec3.init (fun _ -> float (scanner.Integer "a reciprocal vector"))
            - mesh.Points[k]
        let steps = Vec3.init (fun axis -> round (b[axis] * float mesh.Divisions[axis]) + 0.0)
        if not (found.ContainsKey steps) && (found.Count = neighbours || steps = Vec3.Zero) then
            Input.rejectAt
                scanner.Place
                $"{KMesh.describe mesh k}, has a neighbour where the points before it have none."
                "List the k-points in the .win file in the order that the overlaps were computed in."
        if 4.0 * float bands * float bands > float scanner.Remaining + 1.0 then
            Input.rejectAt
                scanner.Place
                $"The file ends within {KMesh.describe mesh k}."
                "It may have been cut short; write it again."
        if not (found.ContainsKey steps) then
            found[steps] <- Array.create mesh.Count None
        found[steps].[k] <-
            Some(Block.over true bands bands (Array.init (2 * bands * bands) (fun _ -> scanner.Number "an overlap")))
    let opposite (steps: Vec3) = Vec3.init (fun axis -> 0.0 - steps[axis])
    let link (steps: Vec3, weight: float) =
        let complete (k: int) (block: Block<float> option) =
            block
            |> Option.defaultWith (fun () ->
                Input.rejectAt
                    file.Place
                    $"A neighbour of {KMesh.describe mesh k}, is missing."
                    "Write the file again.")
        {
            Steps = steps
            Weight = weight
            Targets = Array.init mesh.Count (KMesh.beyond mesh steps)
            Overlaps = Array.mapi complete found[steps]
        }
    // M(k + b, -b) is the adjoint of M(k, b), so one of each pair serves.
    found.Keys
    |> Seq.filter (fun steps -> Stencil.isForward steps || not (found.ContainsKey(opposite steps)))
    |> Array.ofSeq
    |> Stencil.weigh mesh
    |> Option.defaultWith (fun () ->
        Input.rejectAt
            file.Place
            "The neighbours give no gradient in this cell: no weights make Σ w b bᵀ = 1."
            "Check the cell and mp_grid in the .win file.")
    |> Array.map link

let projections (file: TextFile) (bands: int, mesh: KMesh) : Block<float>[] =
    let scanner, count = header file (bands, mesh)
    let result = Array.init mesh.Count (fun _ -> Block.over true bands count (Array.create (2 * bands * count) nan))
    for _ in 1 .. bands * count * mesh.Count do
        let band = index scanner "band" bands
        let column = index scanner "projection" count
        let k = index scanner "k-point" mesh.Count
        Block.set result[k] band column (scanner.Value true)
    for k in result |> Array.tryFindIndex (fun own -> Array.exists System.Double.IsNaN own.Data) |> Option.toList do
        Input.rejectAt file.Place $"A projection is missing at {KMesh.describe mesh k}." "Write the file again."
    result

let energies (file: TextFile) (bands: int, mesh: KMesh) : float[][] =
    let scanner, result = Scanner(file, "#!"), Array.init mesh.Count (fun _ -> Array.create bands nan)
    while not (scanner.AtEnd()) do
        let band = scanner.Integer "a band"
        let k = index scanner "k-point" mesh.Count
        if band < 1 || band > bands then
            Input.rejectAt
                scanner.Place
                $"There is a band {band} at {KMesh.describe mesh k}, and the .win file has {bands}."
                "Correct num_bands, or write the file again."
        result[k].[band - 1] <- scanner.Number "an energy" * float Units.electronVolt
    for k in result |> Array.tryFindIndex (Array.exists System.Double.IsNaN) |> Option.toList do
        let band = 1 + Array.findIndex System.Double.IsNaN result[k]
        Input.rejectAt
            file.Place
            $"Band {band} is missing at {KMesh.describe mesh k}."
            "Correct num_bands and the k-points, or write the file again."
    result
