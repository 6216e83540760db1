namespace Ks

open System
open System.Collections.Generic

/// A point of the Brillouin zone in reduced coordinates, with its share of the zone.
type internal KPoint = { Coordinates: Vec3; Weight: float }

[<RequireQualifiedAccess>]
type internal Sampling =
    | Mesh of divisions: int[] * shift: Vec3
    | Listed of KPoint[]

/// A sampling of the Brillouin zone.
type KPoints =
    internal
        {
            Sampling: Sampling
            /// Whether each point stands for its whole star under the rotations of the lattice, as in pw.x.
            CompletesStars: bool
        }

/// Makes samplings. Symmetry only saves work: a run gives the result of exactly these points.
[<RequireQualifiedAccess>]
module KPoints =
    /// More points than this cannot be meant, and would take minutes just to list.
    [<Literal>]
    let private MostPoints = 2e6

    let internal ofMesh (divisions: int[]) (shift: Vec3) : KPoints =
        let shown = String.Join("×", divisions)
        if Array.min divisions < 1 then
            Input.reject Keys.Basis.kpoints $"The k-mesh {shown} has no points." "Give at least 1 along each vector."
        if divisions |> Array.fold (fun count n -> count * float n) 1.0 > MostPoints then
            let gigabytes = divisions |> Array.fold (fun size n -> size * float n) 1e-4
            Input.reject
                Keys.Basis.kpoints
                $"The k-mesh {shown} is beyond the limit of two million points; before symmetry it would need about %.0f{gigabytes} GB of memory or more."
                "Use a coarser mesh."
        Input.requireFinite Keys.Basis.kshift "k-mesh shift" (Vec3.toArray shift)
        { Sampling = Sampling.Mesh(Array.copy divisions, shift); CompletesStars = false }

    /// A regular mesh that contains Γ.
    let mesh (n1: int, n2: int, n3: int) : KPoints = ofMesh [| n1; n2; n3 |] Vec3.Zero

    /// A regular mesh moved off Γ by a fraction of its step along each vector; (0.5, 0.5, 0.5) is the usual shift.
    let shiftedMesh (n1: int, n2: int, n3: int) (shift: float * float * float) : KPoints =
        ofMesh [| n1; n2; n3 |] (Vec3.ofTuple shift)

    /// Γ alone. The orbitals are then real, which halves time and memory.
    let gamma: KPoints = mesh (1, 1, 1)

    let internal ofPoints (points: KPoint[]) : KPoints =
        Input.requireFinite
            Keys.Basis.kpoints
            "list of k-points"
            (points |> Seq.collect (fun k -> [ k.Weight; Vec3.norm k.Coordinates ]))
        let total = points |> Array.sumBy _.Weight
        if not (total > 0.0) || points |> Array.exists (fun k -> k.Weight < 0.0) then
            Input.reject Keys.Basis.kpoints "The k-point weights are negative or all zero." "Give positive weights."
        {
            Sampling = Sampling.Listed(points |> Array.map (fun k -> { k with Weight = k.Weight / total }))
            CompletesStars = false
        }

    /// Points in reduced coordinates with their weights, which need not sum to one.
    let weighted (points: ((float * float * float) * float) seq) : KPoints =
        ofPoints
            [|
                for coordinates, weight in points -> { Coordinates = Vec3.ofTuple coordinates; Weight = weight }
            |]

    /// The mesh with at most `spacing` (1/bohr) between points, and a single point across vacuum.
    let internal divisions (spacing: float) (cell: Cell) (structure: Structure) : int[] =
        // No solid has an empty layer this thick: graphite's is 6.3 bohr.
        let along (axis: int) =
            if Structure.vacuumAcross cell structure axis > 10.0 then
                1
            else
                int (ceil (Vec3.norm ((Cell.reciprocal cell)[axis]) / spacing - 1e-6))
        let least, rotations = Array.init 3 (along >> max 1), Symmetry.latticeRotations cell
        // Axes that a rotation mixes need equal divisions, or the mesh would lose that rotation.
        let even =
            Array.init 3 (fun i ->
                [ 0..2 ]
                |> List.filter (fun j -> rotations |> Array.exists (fun m -> m[i][j] <> 0.0))
                |> List.map (Array.get least)
                |> List.max)
        if Array.reduce (*) (Array.map float even) <= 2.0 * Array.reduce (*) (Array.map float least) then
            even
        else
            least

    let internal withSpacing (spacing: float) (cell: Cell) (structure: Structure) : KPoints =
        ofMesh (divisions spacing cell structure) Vec3.Zero

    let internal count (kpoints: KPoints) : int =
        match kpoints.Sampling with
        | Sampling.Listed points -> points.Length
        | Sampling.Mesh(n, _) -> n[0] * n[1] * n[2]

    /// Every point, with weights that sum to one.
    let internal points (kpoints: KPoints) : KPoint[] =
        match kpoints.Sampling with
        | Sampling.Listed points -> points
        | Sampling.Mesh(n, shift) ->
            Array.init (n[0] * n[1] * n[2]) (fun i ->
                let index = [| i / (n[1] * n[2]); i / n[2] % n[1]; i % n[2] |]
                let coordinates = Vec3.init (fun axis -> (float index[axis] + shift[axis]) / float n[axis])
                { Coordinates = Vec3.wrap coordinates; Weight = 1.0 / float (n[0] * n[1] * n[2]) })

    /// Equal for points that differ by a reciprocal lattice vector. The odd offset keeps simple fractions off the
    /// edges of the bins.
    let private bin (k: Vec3) : int64 =
        let along (x: float) = int64 (floor ((x - floor x) * 1e6 + 0.4142)) % 1000000L
        (along k.X * 1000000L + along k.Y) * 1000000L + along k.Z

    /// Equal for k and -k, which time reversal makes equivalent.
    let private key (k: Vec3) : int64 = min (bin k) (bin (-1.0 * k))

    /// Joins points that share a key, in order of first appearance.
    let private merge (keyOf: Vec3 -> int64) (points: KPoint[]) : KPoint[] =
        points
        |> Array.groupBy (fun k -> keyOf k.Coordinates)
        |> Array.map (fun (_, same) -> { same[0] with Weight = same |> Array.sumBy _.Weight })

    let private images (rotations: Mat3[]) (k: Vec3) : Vec3[] = rotations |> Array.map (Mat3.combine k)

    /// The points after each has shared its weight with all its images under a group of rotations.
    let private completeStars (rotations: Mat3[]) (points: KPoint[]) : KPoint[] =
        let star (k: KPoint) =
            images rotations k.Coordinates
            |> Array.map (fun image -> { Coordinates = image; Weight = k.Weight / float rotations.Length })
        points |> merge (images rotations >> Array.map key >> Array.min) |> Array.collect star

    /// The subgroup that maps the sampling onto itself, and the points that remain distinct under it and time reversal.
    let internal reduce (cell: Cell) (group: SpaceGroup) (kpoints: KPoints) : SpaceGroup * KPoint[] =
        let complete = if kpoints.CompletesStars then completeStars (Symmetry.axisAlignedRotations cell) else id
        let distinct = merge key (complete (points kpoints))
        let weights = Dictionary(distinct |> Seq.map (fun k -> KeyValuePair(key k.Coordinates, k.Weight)))
        let preserves (operation: SymmetryOperation) =
            distinct
            |> Array.forall (fun k ->
                match weights.TryGetValue(key (Mat3.combine k.Coordinates operation.Rotation)) with
                | true, weight -> abs (weight - k.Weight) <= 1e-9 * k.Weight
                | _ -> false)
        let kept = Array.filter preserves group.Operations
        let rotations = Array.map _.Rotation kept
        { group with Operations = kept }, merge (images rotations >> Array.map key >> Array.min) distinct

    /// The job keys of a sampling, with the reason for it if it was picked.
    let internal settings (reason: string option) (kpoints: KPoints) : Setting list =
        [
            match kpoints.Sampling with
            | Sampling.Mesh(divisions, shift) ->
                Setting.picked Keys.Basis.kpoints reason (Value.integers divisions)
                if shift <> Vec3.Zero then
                    Setting.given Keys.Basis.kshift (Value.numbers (Vec3.toArray shift))
            | Sampling.Listed listed ->
                let row (k: KPoint) = Value.numbers [ yield! Vec3.toArray k.Coordinates; k.Weight ]
                Setting.given Keys.Basis.kpoints (Value.List(List.map row (List.ofArray listed)))
            if kpoints.CompletesStars then
                Setting.given Keys.Basis.completeStars (Value.Flag true)
        ]
