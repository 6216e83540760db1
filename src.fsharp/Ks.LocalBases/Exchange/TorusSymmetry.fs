/// Matrices on the torus from and to the irreducible k-points of a geometry.
module internal Ks.LocalBases.Exchange.TorusSymmetry

open System.Numerics
open Ks
open Ks.Numerics

/// How an atom's functions turn.
let private rotationOf (shells: Shell[]) (turn: Mat3) : Block<float> =
    let size = shells |> Array.sumBy _.Size
    let matrix = Block.zeros<float> false size size
    for shell, first in Seq.zip shells (shells |> Array.scan (fun at shell -> at + shell.Size) 0) do
        for i, value in Array.indexed (Symmetry.harmonicRotation shell.Degree turn) do
            Block.set matrix (first + i / shell.Size) (first + i % shell.Size) (Complex(value, 0.0))
    matrix

let private average
    (geometry: ExchangeGeometry)
    (operations: SymmetryOperation[])
    (strip: Block<float>)
    : Block<float> =
    let cell, mesh, firsts = geometry.Repeat.Value, geometry.Mesh, ExchangeGeometry.firsts geometry
    let reduced, atoms = Array.map (Cell.toReduced cell) geometry.Centres, [| 0 .. geometry.Centres.Length - 1 |]
    let tile (a: int, b: int, away: int) =
        Block.rows firsts[a] (firsts[a + 1] - firsts[a])
        >> Block.columns (firsts[b] + strip.Rows * away) (firsts[b + 1] - firsts[b])
    let add (engine: Engine) (sum: Block<float>) (index: int) =
        let operation = operations[index]
        let turns =
            geometry.ShellsOf
            |> Array.map (fun shells -> rotationOf shells (Symmetry.cartesian cell operation.Rotation))
        // The cell in which each atom lands.
        let lands =
            atoms
            |> Array.map (fun a ->
                Mat3.apply operation.Rotation reduced[a] + operation.Translation - reduced[operation.Images[a]])
        for away in 0 .. Torus.count mesh - 1 do
            let turned = Mat3.apply operation.Rotation (Torus.translationOf mesh away)
            for a, b in Array.allPairs atoms atoms do
                Dense.multiply
                    engine
                    (1.0 / float operations.Length)
                    (Form.Plain, Columns.combine engine turns[geometry.KindOf[a]] (tile (a, b, away) strip))
                    (Form.Transposed, turns[geometry.KindOf[b]])
                    1.0
                    (tile
                        (operation.Images[a], operation.Images[b], Torus.cellOf mesh (turned + lands[b] - lands[a]))
                        sum)
    if operations.Length = 1 then
        strip
    else
        Dense.total (Engines.accumulate geometry.Engines operations.Length (fun () -> Torus.zeros mesh strip.Rows) add)

/// The part of a strip that has the crystal's symmetry.
let symmetrize (geometry: ExchangeGeometry) (strip: Block<float>) : Block<float> =
    strip |> average geometry geometry.Group.Operations |> average geometry geometry.Group.Translations

let ofZone (geometry: ExchangeGeometry) (matrices: Block<float>[]) : Block<float> =
    symmetrize geometry (Torus.ofZone geometry.Mesh geometry.Zone matrices)

/// factor · (M + Mᴴ) at each point.
let toZone (geometry: ExchangeGeometry) (factor: float) (strip: Block<float>) : Block<float>[] =
    Torus.toZone geometry.Mesh geometry.Zone factor (symmetrize geometry strip)
