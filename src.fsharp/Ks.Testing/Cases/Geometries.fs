/// Random cells and structures, and simpler ones that are as valid.
module internal Ks.Testing.Geometries

open System
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Testing.Sampling

/// Cell vectors as rows, and labelled Cartesian positions, in bohr.
[<NoComparison>]
type Geometry = { Rows: Matrix<float> option; Atoms: (string * Vector<float>) list }

let private triple (v: Vector<float>) : float<bohr> * float<bohr> * float<bohr> =
    v[0] * 1.0<bohr>, v[1] * 1.0<bohr>, v[2] * 1.0<bohr>

let ofStructure (structure: Structure) : Geometry =
    {
        Rows = structure.Cell |> Option.map _.Vectors
        Atoms = List.zip structure.Labels (List.ofSeq (structure.Positions.EnumerateRows()))
    }

let toStructure (geometry: Geometry) : Structure =
    let atoms = [ for label, position in geometry.Atoms -> label, triple position ]
    match geometry.Rows with
    | Some rows -> Structure.periodic (Cell.ofRows rows) atoms
    | None -> Structure.molecule atoms

let private writeVector (v: Vector<float>) : string =
    "(" + String.concat ", " [ for x in v -> Source.number x + "<bohr>" ] + ")"

let private writeCell (rows: Matrix<float>) : string =
    if rows.Equals(rows[0, 0] * CreateMatrix.DenseIdentity<float> 3) then
        $"Cell.cubic {Source.number rows[0, 0]}<bohr>"
    else
        "Cell.ofVectors"
        + String.concat "" [ for row in rows.EnumerateRows() -> "\n    " + writeVector row ]

let private write (geometry: Geometry) : string =
    let atoms = Source.list [ for label, position in geometry.Atoms -> $"\"{label}\", {writeVector position}" ]
    match geometry.Rows with
    | Some rows -> $"Structure.periodic\n  ({Source.hanging 3 (writeCell rows)})\n {Source.hanging 2 atoms}"
    | None -> "Structure.molecule" + atoms

let private rounded (decimals: int) (v: Vector<float>) : Vector<float> = v.Map(fun x -> Math.Round(x, decimals))

let private randomVector (random: Random) (size: float) : Vector<float> =
    CreateVector.Dense(3, fun _ -> between random -size size)

let private randomRows (edge: float) (random: Random) : Matrix<float> =
    let hand = pick random [ 1.0; -1.0 ]
    let entry (i: int) (j: int) = hand * edge * ((if i = j then 1.0 else 0.0) + between random -0.15 0.15)
    CreateMatrix.Dense(3, 3, fun i j -> significant 4 (entry i j))

/// A cube, a right-handed cell, one with an entry less, and one with fewer digits.
let private simplerRows (rows: Matrix<float>) : Matrix<float> list =
    [
        significant 2 (rows.Diagonal().L1Norm() / 3.0) * CreateMatrix.DenseIdentity<float> 3
        if rows.Determinant() < 0.0 then
            -rows
        for i, j in List.allPairs [ 0..2 ] [ 0..2 ] do
            if i <> j then
                rows.MapIndexed(fun row column x -> if (row, column) = (i, j) then 0.0 else x)
        rows.Map(significant 2)
    ]
    |> List.filter (fun other -> not (other.Equals rows))

let cell (edge: float) (random: Random) : Case<Cell> =
    Case.unfold Cell.ofRows writeCell (simplerRows >> Seq.ofList) (randomRows edge random)

/// The lattice vector whose reduced coordinates are nearest to those of `v`.
let private nearestImage (rows: Matrix<float>) (v: Vector<float>) : Vector<float> =
    rounded 0 (v * rows.Inverse()) * rows

/// The lattice vectors to the 26 cells around one. The cells here are near enough to cubes for these to be the nearest.
let private neighbours (rows: Matrix<float>) : Vector<float> list =
    [
        for n in List.except [ 13 ] [ 0..26 ] ->
            CreateVector.Dense [| float (n / 9 - 1); float (n / 3 % 3 - 1); float (n % 3 - 1) |] * rows
    ]

/// Whether an atom at a position keeps its distance from the atoms and their images.
let private hasRoom (closest: float) (geometry: Geometry) (position: Vector<float>) : bool =
    let images = Option.toList geometry.Rows |> List.collect neighbours
    geometry.Atoms
    |> List.forall (fun (_, other) ->
        let apart =
            match geometry.Rows with
            | Some rows -> position - other - nearestImage rows (position - other)
            | None -> position - other
        apart :: List.map ((+) apart) images |> List.forall (fun v -> v.L2Norm() >= closest))

let rec private isValid (closest: float) (geometry: Geometry) : bool =
    match geometry.Atoms with
    | [] ->
        Option.toList geometry.Rows
        |> List.collect neighbours
        |> List.forall (fun v -> v.L2Norm() >= closest)
    | (_, position) :: rest ->
        let others = { geometry with Atoms = rest }
        hasRoom closest others position && isValid closest others

let private mapPositions (move: Vector<float> -> Vector<float>) (geometry: Geometry) : Geometry =
    { geometry with
        Atoms = [ for label, position in geometry.Atoms -> label, move position ]
    }

/// Fewer atoms, the first element, a simpler cell, and plainer positions.
let private simpler (element: string) (closest: float) (geometry: Geometry) : Geometry seq =
    let atoms, origin = geometry.Atoms, snd geometry.Atoms.Head
    seq {
        for fewer in sublists atoms -> { geometry with Atoms = fewer }
        for i, (_, position) in List.indexed atoms ->
            { geometry with Atoms = List.updateAt i (element, position) atoms }
        yield geometry |> mapPositions (fun r -> rounded 3 (r - origin))
        for rows in Option.toList geometry.Rows do
            yield geometry |> mapPositions (fun r -> rounded 3 (r - nearestImage rows r))
            for other in simplerRows rows -> { geometry with Rows = Some other }
        if atoms.Length = 2 && origin.L2Norm() = 0.0 then
            yield geometry |> mapPositions (fun r -> rounded 3 (CreateVector.Dense [| r.L2Norm(); 0.0; 0.0 |]))
        for decimals in 0..1 -> mapPositions (rounded decimals) geometry
    }
    |> Seq.filter (fun other -> other <> geometry && not other.Atoms.IsEmpty && isValid closest other)

/// Adds an atom 1 to 1.5 times `closest` from another, if it finds room, and in a crystal perhaps in another cell.
let private grow (random: Random) (closest: float) (geometry: Geometry) (label: string) : Geometry =
    let propose () =
        let bond = between random closest (1.5 * closest) * (randomVector random 1.0).Normalize 2.0
        let position = snd (pick random geometry.Atoms) + bond
        match geometry.Rows with
        | Some rows when random.Next 3 = 0 -> position + rounded 0 (randomVector random 2.5) * rows
        | _ -> position
    match Seq.init 100 (fun _ -> rounded 3 (propose ())) |> Seq.tryFind (hasRoom closest geometry) with
    | Some position -> { geometry with Atoms = geometry.Atoms @ [ label, position ] }
    | None -> geometry

/// A crystal in a cell about `edge` across, or a molecule.
let structure
    (edge: float option)
    (elements: string list)
    (closest: float)
    (largest: int)
    (random: Random)
    : Case<Structure> =
    let first =
        Seq.initInfinite (fun _ ->
            {
                Rows = edge |> Option.map (fun edge -> randomRows edge random)
                Atoms = [ pick random elements, rounded 3 (randomVector random closest) ]
            })
        |> Seq.find (isValid closest)
    List.init (random.Next(min 2 largest, largest + 1) - 1) (fun _ -> pick random elements)
    |> List.fold (grow random closest) first
    |> Case.unfold toStructure write (simpler elements.Head closest)

/// The recipe is the list of the atoms that are out of place, with their displacements.
let shaken (size: float) (structure: Structure) (random: Random) : Case<Structure> =
    let start = ofStructure structure
    let displaced (moves: (int * Vector<float>) list) =
        let move (atoms: (string * Vector<float>) list) (i: int, by: Vector<float>) =
            List.updateAt i (fst atoms[i], rounded 6 (snd atoms[i] + by)) atoms
        { start with Atoms = List.fold move start.Atoms moves }
    List.init start.Atoms.Length (fun i -> i, randomVector random size)
    |> Case.unfold (displaced >> toStructure) (displaced >> write) sublists
