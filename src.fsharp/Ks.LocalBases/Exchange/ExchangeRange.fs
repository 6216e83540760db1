/// The atoms between which a hybrid keeps its density and exchange matrices. Both decay exponentially in an insulator.
module internal Ks.LocalBases.Exchange.ExchangeRange

open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// In bohr.
[<Literal>]
let Usual = 24.0

let private within (threads: int) (cell: Cell) (sites: Sites) (range: float) : int[][] =
    let search = Neighbours(Some cell, sites.Positions, range)
    Threads.init threads sites.Positions.Length (fun atom ->
        Array.append (search.Around sites.Positions[atom]) sites.Near[atom]
        |> Array.map _.Of
        |> Array.distinct)

/// The sites with those partners, and the entries between atoms in the outer sixth of the range. The partners of `earlier` sites stay
/// while they hold the rest, so that one geometry's matrices can start the next.
let limit (threads: int) (cell: Cell) (range: float) (earlier: Sites option) (sites: Sites) : Sites * int[] =
    let atoms, inner = sites.Positions.Length, within threads cell sites (5.0 / 6.0 * range)
    let holds (known: Partners) =
        Array.forall2
            (fun others -> Array.forall (fun atom -> System.Array.BinarySearch<int>(others, atom) >= 0))
            known.Others
            inner
    let partners =
        match earlier with
        | Some known when holds known.Partners -> known.Partners
        | _ -> PairMatrix.partners (Array.init atoms sites.Partners.Tiles.Size) (within threads cell sites range)
    let tiles = partners.Tiles
    { sites with Partners = partners },
    [|
        for atom in 0 .. (if partners.Others |> Array.forall (fun own -> own.Length = atoms) then -1 else atoms - 1) do
            for other in Array.except inner[atom] tiles.Below[atom] do
                for column in tiles.Bounds[atom] .. tiles.Bounds[atom + 1] - 1 do
                    let first = Pattern.find tiles.Entries tiles.Bounds[other] column
                    yield! [| first .. first + tiles.Size other - 1 |]
    |]
