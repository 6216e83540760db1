/// Supercells for tests, validation and benchmarks.
module Peers.Crystals

open System
open Ks

let bodyCentred = [ 0.0, 0.0, 0.0; 0.5, 0.5, 0.5 ]
let faceCentred = [ 0.0, 0.0, 0.0; 0.0, 0.5, 0.5; 0.5, 0.0, 0.5; 0.5, 0.5, 0.0 ]
let diamondSites =
    [
        for x, y, z in faceCentred do
            for d in [ 0.0; 0.25 ] -> x + d, y + d, z + d
    ]

/// Cubes of edge `a` bohr with atoms at these sites. Each coordinate is shifted uniformly within ± `shake` bohr.
let cubes (symbol: string) (a: float) sites (n1: int, n2: int, n3: int) (shake: float) =
    let random, counts = Random 1, [| n1; n2; n3 |]
    let place (index: int) (offset: float) = a * (float index + offset) + shake * (2.0 * random.NextDouble() - 1.0)
    let cell = Cell.ofLattice (Mat3.init (fun i j -> if i = j then a * float counts[i] else 0.0))
    Structure.create
        (Some cell)
        [
            for cube in 0 .. n1 * n2 * n3 - 1 do
                for x, y, z in sites ->
                    symbol, Vec3.create (place (cube % n1) x) (place (cube / n1 % n2) y) (place (cube / (n1 * n2)) z)
        ]

let private warm (structure: Structure) =
    Model.create Xc.lda structure
    |> Model.withSmearing (Smearing.fermiDirac (2000.0<kelvin> * Units.boltzmann))

/// The sodium and silicon of Lin, Lu, Ying and E, J. Comput. Phys. 231, 2140, §5.1.
let sodium repeats =
    cubes "Na" 7.994 bodyCentred repeats 0.2
    |> warm
    |> Model.withPseudopotential "Na" (Gth.ldaWithValence 1 "Na")

let silicon a repeats = cubes "Si" a diamondSites repeats 0.2 |> warm

/// The Hamiltonian of a periodic cubic lattice in two or three dimensions, with disorder.
let lattice (dimensions: int) (side: int) =
    let random = Random 1
    SparseMatrix.symmetric
        (pown side dimensions)
        [
            for i in 0 .. pown side dimensions - 1 do
                yield i, i, 0.05 * random.NextDouble()
                for step in List.init dimensions (pown side) ->
                    i, i - i % (side * step) + (i + step) % (side * step), -0.1
        ]

/// An armchair (n, n) or zigzag (n, 0) tube along z, with a bond in Å and 8 bohr of vacuum.
let tube (isArmchair: bool) (n: int) (bond: float) (first: string, second: string) (periods: int) (shake: float) =
    let b, root, random = bond * float Units.angstrom, sqrt 3.0, Random 1
    let around, along = if isArmchair then 3.0 * b, root * b else root * b, 3.0 * b
    let radius = float n * around / (2.0 * Math.PI)
    let sites = [ first, 0.0, 0.0; second, 1.0 / 3.0, 0.0; first, 0.5, 0.5; second, 5.0 / 6.0, 0.5 ]
    Structure.create
        (Some(
            Cell.ofLattice
                { Mat3.diagonal (2.0 * radius + 8.0) with
                    C = Vec3.create 0.0 0.0 (along * float periods)
                }
        ))
        [
            for period, sector in List.allPairs [ 0 .. periods - 1 ] [ 0 .. n - 1 ] do
                for label, long, short in sites do
                    let turn, z = if isArmchair then long, short else short, long
                    let angle = 2.0 * (float sector + turn) / float n
                    label,
                    Vec3.create (radius * Double.CosPi angle) (radius * Double.SinPi angle) (along * (float period + z))
                    + Vec3.init (fun _ -> shake * (2.0 * random.NextDouble() - 1.0))
        ]

/// Graphene in rectangles of four atoms, with 10 Å between the sheets. Each coordinate is shifted within ± `shake` bohr.
let graphene (across: int, along: int) (shake: float) =
    let bond, height, random = 1.42 * float Units.angstrom, 10.0 * float Units.angstrom, Random 1
    let edges = [| sqrt 3.0 * bond * float across; 3.0 * bond * float along; height |]
    Structure.create
        (Some(Cell.ofLattice (Mat3.init (fun i j -> if i = j then edges[i] else 0.0))))
        [
            for i, j in List.allPairs [ 0 .. across - 1 ] [ 0 .. along - 1 ] do
                for x, y in [ 0.0, 0.0; 0.5, 0.5; 0.5, 1.5; 0.0, 2.0 ] ->
                    "C",
                    Vec3.create (sqrt 3.0 * bond * (float i + x)) (bond * (3.0 * float j + y)) (0.5 * height)
                    + Vec3.init (fun _ -> shake * (2.0 * random.NextDouble() - 1.0))
        ]
