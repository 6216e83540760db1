namespace Ks.LocalBases.Exchange

open System
open System.Numerics
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// A real matrix on the torus between atoms that are partners. Each atom has its strip of `PairMatrix` for each cell in turn.
[<NoComparison; NoEquality>]
type internal TorusMatrix = { Among: Partners; Mesh: int[]; Strips: Block<float>[] }

module internal TorusMatrix =
    let zeros (partners: Partners) (mesh: int[]) : TorusMatrix =
        {
            Among = partners
            Mesh = mesh
            Strips =
                partners.Columns
                |> Array.mapi (fun atom starts ->
                    Block.zeros false (partners.Tiles.Size atom) (Array.last starts * Torus.count mesh))
        }

    /// From values on the pattern at each k-point.
    let ofZone (geometry: ExchangeGeometry) (partners: Partners) (values: Block<float>[]) : TorusMatrix =
        let byPoint = Array.map (PairMatrix.ofValues partners) values
        {
            Among = partners
            Mesh = geometry.Mesh
            Strips =
                Threads.init geometry.Engines.Threads partners.Others.Length (fun atom ->
                    Torus.ofZone geometry.Mesh geometry.Zone (Array.map (Array.item atom) byPoint))
        }

    /// The Hermitian part at each k-point, as values on the pattern.
    let toZone (geometry: ExchangeGeometry) (matrix: TorusMatrix) : Block<float>[] =
        Threads.init geometry.Engines.Threads geometry.Zone.Length (fun k ->
            matrix.Strips
            |> Array.map (Torus.at geometry.Mesh geometry.Zone[k].Coordinates)
            |> PairMatrix.toValues matrix.Among)

    /// A view of the tile between two sites, if their atoms are partners.
    let tile (matrix: TorusMatrix) (row: Site) (column: Site) : Block<float> voption =
        let starts = matrix.Among.Columns[row.Atom]
        match Array.BinarySearch(matrix.Among.Others[row.Atom], column.Atom) with
        | index when index >= 0 ->
            let first = starts[index] + starts[starts.Length - 1] * Torus.seenFrom matrix.Mesh row.In column.In
            ValueSome(Block.columns first (starts[index + 1] - starts[index]) matrix.Strips[row.Atom])
        | _ -> ValueNone

    /// Calls an action on each tile of a block between two lists of sites, and on that tile of the matrix.
    let private visit
        (action: Block<float> -> Block<float> -> unit)
        (matrix: TorusMatrix)
        (rows: Site[], columns: Site[])
        (block: Block<float>)
        : unit =
        let size (site: Site) = matrix.Among.Tiles.Size site.Atom
        let mutable left = 0
        for column in columns do
            let own = Block.columns left (size column) block
            let mutable top = 0
            for row in rows do
                match tile matrix row column with
                | ValueSome found -> action (Block.rows top (size row) own) found
                | ValueNone -> ()
                top <- top + size row
            left <- left + size column

    /// The block between two lists of sites.
    let gather (matrix: TorusMatrix) (rows: Site[], columns: Site[]) : Block<float> =
        let size = Array.sumBy (fun (site: Site) -> matrix.Among.Tiles.Size site.Atom)
        let block = Block.zeros<float> false (size rows) (size columns)
        visit (fun own source -> Block.copyInto source own) matrix (rows, columns) block
        block

    /// Adds such a block, as far as the atoms are partners.
    let add (matrix: TorusMatrix) (rows: Site[], columns: Site[]) (block: Block<float>) : unit =
        visit (Dense.add 1.0) matrix (rows, columns) block

    let largest (block: Block<float>) : float =
        let mutable most = 0.0
        for j in 0 .. block.Columns - 1 do
            for value in block.Column j do
                most <- Double.MaxNative(most, abs value)
        most

    /// The sites whose tile with an atom reaches a floor, each with its largest entry.
    let strong (matrix: TorusMatrix) (floor: float) (atom: int) : (Site * float)[] =
        [|
            for cell in 0 .. Torus.count matrix.Mesh - 1 do
                for other in matrix.Among.Others[atom] do
                    let site = { Atom = other; In = cell }
                    let most = largest (tile matrix { Atom = atom; In = 0 } site).Value
                    if most >= floor then
                        site, most
        |]
