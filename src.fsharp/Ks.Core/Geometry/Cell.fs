namespace Ks

open System
open MathNet.Numerics.LinearAlgebra

/// The three vectors that span a periodic cell.
type Cell =
    internal
        {
            /// Rows a_i, in bohr.
            Lattice: Mat3
        }

    /// The vectors as the rows of a new matrix, in bohr.
    member this.Vectors: Matrix<float> = Matrix<float>.Build.Dense(3, 3, fun i j -> this.Lattice[i][j])

    /// The volume of the cell.
    member this.Volume: float<bohr^3> = abs (Mat3.determinant this.Lattice) * 1.0<bohr^3>

/// Makes cells. Any three independent vectors will do, skewed or left-handed.
[<RequireQualifiedAccess>]
module Cell =
    let internal ofLattice (lattice: Mat3) : Cell =
        Input.requireFinite Keys.Structure.cell "cell" (Array.collect Vec3.toArray (Mat3.rows lattice))
        let volume = abs (Mat3.determinant lattice)
        if not (volume > 1e-6 * Vec3.norm lattice.A * Vec3.norm lattice.B * Vec3.norm lattice.C) then
            Input.reject
                Keys.Structure.cell
                "The cell is singular: its vectors lie in one plane."
                "Give three independent vectors."
        if lattice |> Mat3.rows |> Array.exists (fun vector -> Vec3.norm vector > 1e5) then
            Input.reject Keys.Structure.cell "A cell vector is longer than 100,000 bohr." "Check the cell and its unit."
        { Lattice = lattice }

    /// The cell with these three vectors.
    let ofVectors
        (a: float<bohr> * float<bohr> * float<bohr>)
        (b: float<bohr> * float<bohr> * float<bohr>)
        (c: float<bohr> * float<bohr> * float<bohr>)
        : Cell =
        ofLattice { A = Vec3.ofTuple a; B = Vec3.ofTuple b; C = Vec3.ofTuple c }

    /// The cell whose vectors are the rows of a 3×3 matrix, in bohr.
    let ofRows (rows: Matrix<float>) : Cell =
        if rows.RowCount <> 3 || rows.ColumnCount <> 3 then
            Input.reject
                Keys.Structure.cell
                $"The cell matrix is {rows.RowCount}×{rows.ColumnCount}."
                "Give three rows of three."
        ofLattice (Mat3.init (fun i j -> rows[i, j]))

    /// A cube with this edge.
    let cubic (edge: float<bohr>) : Cell = ofLattice (Mat3.diagonal (float edge))

    /// The primitive cell of the face-centred cubic lattice whose cube has this edge.
    let faceCentred (edge: float<bohr>) : Cell =
        ofLattice (Mat3.init (fun i j -> if i = j then 0.0 else float edge / 2.0))

    /// The primitive cell of the body-centred cubic lattice whose cube has this edge.
    let bodyCentred (edge: float<bohr>) : Cell =
        ofLattice (Mat3.init (fun i j -> float edge * (if i = j then -0.5 else 0.5)))

    /// Rows b_i with a_i·b_j = 2π δ_ij.
    let internal reciprocal (cell: Cell) : Mat3 = (2.0 * Math.PI) * Mat3.dual cell.Lattice

    let internal toCartesian (cell: Cell) (reduced: Vec3) : Vec3 = Mat3.combine reduced cell.Lattice

    let internal toReduced (cell: Cell) (position: Vec3) : Vec3 = Mat3.apply (Mat3.dual cell.Lattice) position

/// Integer combinations of three vectors.
module internal Lattice =
    /// Short, nearly orthogonal vectors that span the same lattice.
    let reduce (basis: Mat3) : Mat3 =
        let rows = Mat3.rows basis
        let shorten (i: int) =
            let u, v = rows[(i + 1) % 3], rows[(i + 2) % 3]
            let along (w: Vec3) = rows[i] - round (Vec3.dot rows[i] w / Vec3.dot w w) * w
            let best = [ u; v; u + v; u - v ] |> List.map along |> List.minBy Vec3.norm
            let isShorter = Vec3.norm best < (1.0 - 1e-9) * Vec3.norm rows[i]
            if isShorter then
                rows[i] <- best
            isShorter
        while List.exists shorten [ 0; 1; 2 ] do
            ()
        Mat3.ofRows (Array.get rows)

    /// The largest coefficient along each vector of a point within `radius` of the origin.
    let reach (basis: Mat3) (radius: float) : Vec3 =
        let dual = Mat3.dual basis
        Vec3.init (fun axis -> radius * Vec3.norm dual[axis])

    /// The lattice points within `radius` of the origin, itself included.
    let pointsWithin (basis: Mat3) (radius: float) : Vec3[] =
        let short = reduce basis
        let bound = reach short radius
        [|
            for i in -int bound.X .. int bound.X do
                for j in -int bound.Y .. int bound.Y do
                    for k in -int bound.Z .. int bound.Z do
                        let point = Mat3.combine (Vec3.create (float i) (float j) (float k)) short
                        if Vec3.norm point <= radius then
                            point
        |]

    /// The function that moves a vector by lattice points into the reduced cell around the origin.
    let folding (basis: Mat3) : Vec3 -> Vec3 =
        let short = reduce basis
        let dual = Mat3.dual short
        fun vector -> Mat3.combine (Vec3.wrap (Mat3.apply dual vector)) short
