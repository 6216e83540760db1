namespace Ks

open System

/// The special points of a Brillouin zone, as Cartesian wave vectors, and the usual lines through them.
[<NoComparison; NoEquality>]
type internal Zone = { Kind: string; Points: (string * Vec3) list; Route: string }

/// The points and paths of Setyawan and Curtarolo, Comput. Mater. Sci. 49, 299, for a cell in any setting.
module internal Zone =
    /// Lengths that differ by less than this many bohr count as equal, so that rounded cells keep their labels.
    [<Literal>]
    let private Tolerance = 2e-3

    let private create
        (kind: string)
        (primitive: Mat3)
        (route: string)
        (points: (string * float * float * float) list)
        : Zone =
        let reciprocal = Cell.reciprocal { Lattice = primitive }
        {
            Kind = kind
            Points =
                ("Γ", Vec3.Zero)
                :: [ for name, x, y, z in points -> name, Mat3.combine (Vec3.create x y z) reciprocal ]
            Route = route
        }

    let private faceCentred (m: Mat3) : Mat3 = 0.5 * { A = m.B + m.C; B = m.A + m.C; C = m.A + m.B }
    let private bodyCentred (m: Mat3) : Mat3 = Mat3.ofRows (fun i -> 0.5 * (m.A + m.B + m.C) - m[i])
    let private squares (m: Mat3) : float * float * float = Vec3.dot m.A m.A, Vec3.dot m.B m.B, Vec3.dot m.C m.C

    let private cubic (axes: Mat3) (copies: int) : Zone =
        match copies with
        | 1 ->
            create "simple cubic" axes "Γ-X-M-Γ-R-X|M-R" [ "M", 0.5, 0.5, 0.0; "R", 0.5, 0.5, 0.5; "X", 0.0, 0.5, 0.0 ]
        | 2 ->
            create
                "body-centred cubic"
                (bodyCentred axes)
                "Γ-H-N-Γ-P-H|P-N"
                [ "H", 0.5, -0.5, 0.5; "P", 0.25, 0.25, 0.25; "N", 0.0, 0.0, 0.5 ]
        | _ ->
            [
                "K", 0.375, 0.375, 0.75
                "L", 0.5, 0.5, 0.5
                "U", 0.625, 0.25, 0.625
                "W", 0.5, 0.25, 0.75
                "X", 0.5, 0.0, 0.5
            ]
            |> create "face-centred cubic" (faceCentred axes) "Γ-X-W-K-Γ-L-U-W-L-K|U-X"

    let private tetragonal (axes: Mat3) (copies: int) : Zone =
        let (a, _, c), shared = squares axes, [ "N", 0.0, 0.5, 0.0; "P", 0.25, 0.25, 0.25; "X", 0.0, 0.0, 0.5 ]
        let eta, zeta = 0.25 * (1.0 + min (a / c) (c / a)), 0.5 * a / c
        if copies = 1 then
            [
                "A", 0.5, 0.5, 0.5
                "M", 0.5, 0.5, 0.0
                "R", 0.0, 0.5, 0.5
                "X", 0.0, 0.5, 0.0
                "Z", 0.0, 0.0, 0.5
            ]
            |> create "tetragonal" axes "Γ-X-M-Γ-Z-R-A-Z|X-R|M-A"
        elif c < a then
            shared @ [ "M", -0.5, 0.5, 0.5; "Z", eta, eta, -eta; "Z1", -eta, 1.0 - eta, eta ]
            |> create "body-centred tetragonal" (bodyCentred axes) "Γ-X-M-Γ-Z-P-N-Z1-M|X-P"
        else
            shared
            @ [
                "S", -eta, eta, eta
                "S1", eta, 1.0 - eta, -eta
                "Y", -zeta, zeta, 0.5
                "Y1", 0.5, 0.5, -zeta
                "Z", 0.5, 0.5, -0.5
            ]
            |> create "body-centred tetragonal" (bodyCentred axes) "Γ-X-Y-S-Γ-Z-S1-N-P-Y1-Z|X-P"

    let private faceCentredOrthorhombic (axes: Mat3) : Zone =
        let (a, b, c), shared = squares axes, [ "L", 0.5, 0.5, 0.5; "Y", 0.5, 0.0, 0.5; "Z", 0.5, 0.5, 0.0 ]
        let zeta, eta = 0.25 * (1.0 + a / b - a / c), 0.25 * (1.0 + a / b + a / c)
        let phi, delta = 0.25 * (1.0 + c / b - c / a), 0.25 * (1.0 + b / a - b / c)
        let route, own =
            if 1.0 / a >= 1.0 / b + 1.0 / c then
                "Γ-Y-T-Z-Γ-X-A1-Y|T-X1|X-A-Z|L-Γ",
                [
                    "A", 0.5, 0.5 + zeta, zeta
                    "A1", 0.5, 0.5 - zeta, 1.0 - zeta
                    "T", 1.0, 0.5, 0.5
                    "X", 0.0, eta, eta
                    "X1", 1.0, 1.0 - eta, 1.0 - eta
                ]
            else
                "Γ-Y-C-D-X-Γ-Z-D1-H-C|C1-Z|X-H1|H-Y|L-Γ",
                [
                    "C", 0.5, 0.5 - zeta, 1.0 - zeta
                    "C1", 0.5, 0.5 + zeta, zeta
                    "D", 0.5 - delta, 0.5, 1.0 - delta
                    "D1", 0.5 + delta, 0.5, delta
                    "H", 1.0 - phi, 0.5 - phi, 0.5
                    "H1", phi, 0.5 + phi, 0.5
                    "X", 0.0, 0.5, 0.5
                ]
        create "face-centred orthorhombic" (faceCentred axes) route (shared @ own)

    let private bodyCentredOrthorhombic (axes: Mat3) : Zone =
        let a, b, c = squares axes
        let zeta, eta, delta, mu = 0.25 * (1.0 + a / c), 0.25 * (1.0 + b / c), 0.25 * (b - a) / c, 0.25 * (a + b) / c
        [
            "L", -mu, mu, 0.5 - delta
            "L1", mu, -mu, 0.5 + delta
            "R", 0.0, 0.5, 0.0
            "S", 0.5, 0.0, 0.0
            "T", 0.0, 0.0, 0.5
            "W", 0.25, 0.25, 0.25
            "X", -zeta, zeta, zeta
            "X1", zeta, 1.0 - zeta, -zeta
            "Y", eta, -eta, eta
            "Y1", 1.0 - eta, eta, -eta
            "Z", 0.5, 0.5, -0.5
        ]
        |> create "body-centred orthorhombic" (bodyCentred axes) "Γ-X-L-T-W-R-X1-Z-Γ-Y-S-W|L1-Y|Y1-Z"

    /// The axes come shortest first.
    let private orthorhombic (axes: Mat3) (copies: int) (isLattice: Vec3 -> bool) : Zone =
        match
            copies,
            [ 0, 1, 2; 0, 2, 1; 1, 2, 0 ]
            |> List.tryFind (fun (i, j, _) -> isLattice (0.5 * (axes[i] + axes[j])))
        with
        | 1, _ ->
            [
                "R", 0.5, 0.5, 0.5
                "S", 0.5, 0.5, 0.0
                "T", 0.0, 0.5, 0.5
                "U", 0.5, 0.0, 0.5
                "X", 0.5, 0.0, 0.0
                "Y", 0.0, 0.5, 0.0
                "Z", 0.0, 0.0, 0.5
            ]
            |> create "orthorhombic" axes "Γ-X-S-Y-Γ-Z-U-R-T-Z|Y-T|U-X|S-R"
        | 4, _ -> faceCentredOrthorhombic axes
        | _, None -> bodyCentredOrthorhombic axes
        | _, Some(i, j, k) ->
            let zeta = 0.25 * (1.0 + Vec3.dot axes[i] axes[i] / Vec3.dot axes[j] axes[j])
            [
                "A", zeta, zeta, 0.5
                "A1", -zeta, 1.0 - zeta, 0.5
                "R", 0.0, 0.5, 0.5
                "S", 0.0, 0.5, 0.0
                "T", -0.5, 0.5, 0.5
                "X", zeta, zeta, 0.0
                "X1", -zeta, 1.0 - zeta, 0.0
                "Y", -0.5, 0.5, 0.0
                "Z", 0.0, 0.0, 0.5
            ]
            |> create
                "base-centred orthorhombic"
                { A = 0.5 * (axes[i] - axes[j]); B = 0.5 * (axes[i] + axes[j]); C = axes[k] }
                "Γ-X-S-R-A-Z-Γ-Y-X1-A1-T-Y|Z-T"

    let private rhombohedral (axes: Mat3) : Zone =
        let cosine = Vec3.dot axes.A axes.B / Vec3.dot axes.A axes.A
        let eta =
            if cosine > 0.0 then
                (1.0 + 4.0 * cosine) / (2.0 + 4.0 * cosine)
            else
                0.5 * (1.0 + cosine) / (1.0 - cosine)
        let nu = 0.75 - 0.5 * eta
        if cosine > 0.0 then
            [
                "B", eta, 0.5, 1.0 - eta
                "B1", 0.5, 1.0 - eta, eta - 1.0
                "F", 0.5, 0.5, 0.0
                "L", 0.5, 0.0, 0.0
                "P", eta, nu, nu
                "P1", 1.0 - nu, 1.0 - nu, 1.0 - eta
                "Q", 1.0 - nu, nu, 0.0
                "X", nu, 0.0, -nu
                "Z", 0.5, 0.5, 0.5
            ]
            |> create "rhombohedral" axes "Γ-L-B1|B-Z-Γ-X|Q-F-P1-Z|L-P"
        else
            [
                "F", 0.5, -0.5, 0.0
                "L", 0.5, 0.0, 0.0
                "P", 1.0 - nu, -nu, 1.0 - nu
                "P1", nu, nu - 1.0, nu - 1.0
                "Q", eta, eta, eta
                "Q1", 1.0 - eta, -eta, -eta
                "Z", 0.5, -0.5, 0.5
            ]
            |> create "rhombohedral" axes "Γ-P-Z-Q-Γ-F-P1-Q1-L-Z"

    /// With little symmetry, the points are the seven halves of the shortest reciprocal vectors.
    let private oblique (kind: string) (cell: Cell) : Zone =
        let short = Lattice.reduce (Cell.reciprocal cell)
        let nearest (halves: Vec3) =
            [
                for i in -1.0 .. 1.0 do
                    for j in -1.0 .. 1.0 do
                        for k in -1.0 .. 1.0 -> Mat3.combine (halves + Vec3.create i j k) short
            ]
            |> List.minBy Vec3.norm
        {
            Kind = kind
            Points =
                [
                    for bits, name in List.indexed [ "Γ"; "X"; "Y"; "L"; "Z"; "N"; "M"; "R" ] ->
                        name, nearest (Vec3.init (fun axis -> 0.5 * float ((bits >>> axis) &&& 1)))
                ]
            Route = "X-Γ-Y|L-Γ-Z|N-Γ-M|R-Γ"
        }

    let ofCell (cell: Cell) : Zone =
        let short, volume = Lattice.reduce cell.Lattice, float cell.Volume
        let all = Symmetry.latticeRotationsWithin Tolerance cell
        let vectors =
            [
                for i in -3.0 .. 3.0 do
                    for j in -3.0 .. 3.0 do
                        for k in -3.0 .. 3.0 -> Mat3.combine (Vec3.create i j k) short
            ]
            |> List.sortBy Vec3.norm
            |> List.tail
        // Each proper rotation with its trace, 1 + 2 cos θ, and the shortest lattice vector along its axis.
        let turns =
            [
                for reduced in all |> Array.filter (fun m -> Mat3.determinant m > 0.0) do
                    let turn = Symmetry.cartesian cell reduced
                    for axis in
                        Option.toList (
                            vectors |> List.tryFind (fun v -> Vec3.norm (Mat3.apply turn v - v) < 1e-6 * Vec3.norm v)
                        ) -> int (reduced.A.X + reduced.B.Y + reduced.C.Z), turn, axis
            ]
        let axesOf (trace: int) =
            turns
            |> List.filter (fun (own, _, _) -> own = trace)
            |> List.map (fun (_, _, axis) -> axis)
            |> List.distinct
            |> List.sortBy Vec3.norm
        let three (trace: int) = Mat3.ofRows (fun i -> (axesOf trace)[i])
        let copies (axes: Mat3) = int (round (abs (Mat3.determinant axes) / volume))
        let around (trace: int) =
            let _, turn, main = turns |> List.find (fun (own, _, _) -> own = trace)
            let side = axesOf -1 |> List.find ((<>) main)
            { A = side; B = Mat3.apply turn side; C = main }, turn
        match all.Length with
        | 48 -> cubic (three 1) (copies (three 1))
        | 24 ->
            [
                "A", 0.0, 0.0, 0.5
                "H", 1.0 / 3.0, 1.0 / 3.0, 0.5
                "K", 1.0 / 3.0, 1.0 / 3.0, 0.0
                "L", 0.5, 0.0, 0.5
                "M", 0.5, 0.0, 0.0
            ]
            |> create "hexagonal" (fst (around 0)) "Γ-M-K-Γ-A-L-H-A|L-M|K-H"
        | 16 -> tetragonal (fst (around 1)) (copies (fst (around 1)))
        | 12 ->
            let turn = snd (around 0)
            vectors
            |> Seq.map (fun v -> { A = v; B = Mat3.apply turn v; C = Mat3.apply turn (Mat3.apply turn v) })
            |> Seq.find (copies >> (=) 1)
            |> rhombohedral
        | 8 ->
            orthorhombic (three -1) (copies (three -1)) (fun v -> Vec3.norm (Vec3.wrap (Cell.toReduced cell v)) < 1e-6)
        | order -> oblique (if order = 4 then "monoclinic" else "triclinic") cell

    /// The pieces of a route such as "Γ-X-W|U-X", with reduced coordinates. G stands for Γ.
    let follow (cell: Cell) (zone: Zone) (route: string) : (string * Vec3) list list =
        let point (name: string) =
            let known = zone.Points |> List.map (fun pair -> fst pair, pair)
            let label, k =
                Input.choose
                    Keys.Bands.path
                    $"{zone.Kind} zone's point"
                    known
                    (if List.contains (name.ToUpperInvariant()) [ "G"; "GAMMA" ] then "Γ" else name)
            label, (0.5 / Math.PI) * Mat3.apply cell.Lattice k
        [
            for piece in route.Split [| '|'; ',' |] ->
                [ for name in piece.Split([| '-'; ' ' |], StringSplitOptions.RemoveEmptyEntries) -> point name ]
        ]
