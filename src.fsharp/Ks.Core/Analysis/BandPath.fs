namespace Ks

/// Lines through the Brillouin zone.
[<NoComparison; ReferenceEquality>]
type BandPath =
    internal
        {
            /// For a crystal, its unbroken pieces: corners with their labels and reduced coordinates.
            Pieces: Structure -> (string * Vec3) list list
            Samples: int
        }

/// Points along a path: their reduced coordinates and distances, and the labels of its corners.
[<NoComparison; NoEquality>]
type internal SampledPath = { Along: Vec3[]; Distances: float[]; Corners: (float * string) list }

/// Makes paths.
[<RequireQualifiedAccess>]
module BandPath =
    /// A path by the names of special points, as in "G-X-W|U-X", where G is Γ and a bar is a jump.
    let ofLabels (route: string) : BandPath =
        {
            Pieces = (fun structure -> let cell = Crystal.cellOf structure in Zone.follow cell (Zone.ofCell cell) route)
            Samples = 160
        }

    /// A path through points with labels and reduced coordinates.
    let ofPoints (points: (string * (float * float * float)) list) : BandPath =
        Input.requireFinite Keys.Bands.path "path" [ for _, (x, y, z) in points -> x + y + z ]
        {
            Pieces = (fun _ -> [ [ for label, k in points -> label, Vec3.ofTuple k ] ])
            Samples = 160
        }

    /// The automatic path, also without the lines along some reciprocal vectors.
    let internal avoiding (axes: int list) : BandPath =
        let pieces (structure: Structure) =
            let cell = Crystal.cellOf structure
            let zone, empty =
                Zone.ofCell cell,
                [ 0..2 ]
                |> List.filter (fun axis ->
                    List.contains axis axes || Structure.vacuumAcross cell structure axis > 10.0)
            let isKept (_, k: Vec3) = empty |> List.forall (fun axis -> abs k[axis] < 1e-6)
            let whole = Zone.follow cell zone zone.Route
            let kept =
                whole
                |> List.map (List.filter isKept)
                |> List.filter (fun piece -> List.length (List.distinctBy fst piece) > 1)
            if kept.IsEmpty then whole else kept
        { Pieces = pieces; Samples = 160 }

    /// The path of Setyawan and Curtarolo, Comput. Mater. Sci. 49, 299, without the lines that cross a vacuum.
    let automatic: BandPath = avoiding []

    /// About how many points the path has; 160 by default.
    let withPoints (count: int) (path: BandPath) : BandPath =
        if count < 2 || count > 100000 then
            Input.reject Keys.Bands.points $"The path is to have {count} points." "Give 2 to 100,000."
        { path with Samples = count }

    let internal sample (structure: Structure) (path: BandPath) : SampledPath =
        let reciprocal = Cell.reciprocal (Crystal.cellOf structure)
        let length ((_, a: Vec3), (_, b: Vec3)) = Vec3.norm (Mat3.combine (b - a) reciprocal)
        let lines = path.Pieces structure |> List.collect List.pairwise |> List.filter (fun line -> length line > 1e-9)
        if lines.IsEmpty then
            Input.reject Keys.Bands.path "The path has no length." "Give two different points or more."
        let starts, along, corners =
            List.scan (fun sum line -> sum + length line) 0.0 lines, ResizeArray(), ResizeArray()
        for index, (((fromLabel, from), (toLabel, until)) as line) in List.indexed lines do
            let steps = max 1 (int (round (float path.Samples * length line / List.last starts)))
            let isJump = index = 0 || snd (snd lines[index - 1]) <> from
            for i in (if isJump then 0 else 1) .. steps do
                along.Add(
                    from + (float i / float steps) * (until - from),
                    starts[index] + length line * (float i / float steps)
                )
            if isJump then
                corners.Add(starts[index], fromLabel)
            corners.Add(starts[index + 1], toLabel)
        {
            Along = [| for k, _ in along -> k |]
            Distances = [| for _, distance in along -> distance |]
            Corners =
                [
                    for distance, labels in Seq.groupBy fst corners ->
                        distance, String.concat "|" (Seq.distinct (Seq.map snd labels))
                ]
        }

    /// Curves along a path, one for each column of the values by point, as one line with breaks.
    let internal curves (legend: string) (path: SampledPath) (values: float[][]) : Series =
        let across, up =
            List.unzip
                [
                    for column in 0 .. values[0].Length - 1 do
                        for i in 0 .. values.Length - 1 do
                            if i = 0 || path.Distances[i] = path.Distances[i - 1] then
                                path.Distances[i], nan
                            path.Distances[i], values[i][column]
                ]
        Figure.line legend across up
