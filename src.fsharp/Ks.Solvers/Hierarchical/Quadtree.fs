/// The boxes of a periodic square, 4^level to a level. They are numbered along the Z curve, so the children of b are 4b to 4b + 3.
module internal Ks.Solvers.Quadtree

let count (level: int) : int = 1 <<< (2 * level)

let private boxAt (level: int) (x: int, y: int) : int =
    List.sum [ for bit in 0 .. level - 1 -> (((x >>> bit) &&& 1) + 2 * ((y >>> bit) &&& 1)) <<< (2 * bit) ]

let private cornerOf (level: int) (box: int) : int * int =
    let along (axis: int) =
        List.sum [ for bit in 0 .. level - 1 -> ((box >>> (2 * bit + axis)) &&& 1) <<< bit ]
    along 0, along 1

/// A box and the eight that touch it.
let neighbours (level: int) (box: int) : int[] =
    let x, y = cornerOf level box
    Array.init 9 (fun i -> boxAt level (x + i % 3 - 1, y + i / 3 - 1))

/// The boxes that are apart from a box, and were not so on a coarser level. The first level is 3.
let interactions (level: int) (box: int) : int[] =
    let parents = if level = 3 then Array.init 16 id else neighbours (level - 1) (box / 4)
    parents
    |> Array.collect (fun parent -> Array.init 4 ((+) (4 * parent)))
    |> Array.except (neighbours level box)

/// Boxes of one colour repeat with this period along both axes.
let colour (period: int) (level: int) (box: int) : int =
    let x, y = cornerOf level box
    x % period + period * (y % period)

/// The points x + side · y of a grid, box by box.
let points (side: int) (level: int) : int[] =
    let leaf = side >>> level
    Array.init (count level) (cornerOf level)
    |> Array.collect (fun (x, y) ->
        Array.init (leaf * leaf) (fun i -> x * leaf + i % leaf + side * (y * leaf + i / leaf)))
