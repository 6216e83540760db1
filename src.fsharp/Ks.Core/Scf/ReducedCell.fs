/// A crystal with a skewed cell is computed in its cell of shortest vectors, whose FFT grid and k-point mesh are smaller, and is
/// shown in the axes that it was given in. The whole numbers U relate the two: given vectors = U · reduced vectors.
module internal Ks.ReducedCell

open System.Numerics
open MathNet.Numerics.IntegralTransforms

let private whole (m: Mat3) : Mat3 = Mat3.init (fun i j -> round (m[i][j]))

let private inverse (m: Mat3) : Mat3 = Mat3.transpose (Mat3.dual m)

let private lengths (cell: Cell) : float[] = Mat3.rows cell.Lattice |> Array.map Vec3.norm

let private changed (change: Mat3) (structure: Structure) : Structure =
    { structure with
        Periodic = structure.Periodic |> Option.map (fun cell -> { Lattice = Mat3.multiply change cell.Lattice })
    }

/// U, if the reduced cell's grid has at most `share` of the points.
let tryFind (share: float) (structure: Structure) : Mat3 option =
    structure.Periodic
    |> Option.bind (fun cell ->
        let short = { Lattice = Lattice.reduce cell.Lattice }
        if Array.reduce (*) (lengths short) < share * Array.reduce (*) (lengths cell) then
            Some(whole (Mat3.multiply cell.Lattice (inverse short.Lattice)))
        else
            None)

let reduce (u: Mat3) (structure: Structure) : Structure = changed (whole (inverse u)) structure

/// Whether a sampling is the same in all axes.
let isInvariant (kpoints: KPoints) : bool =
    match kpoints.Sampling with
    | Sampling.Mesh(n, shift) -> n[0] = n[1] && n[1] = n[2] && shift = Vec3.Zero
    | Sampling.Listed _ -> false

/// The discrete Fourier transform along all three axes, in place.
let private transform (alongLine: Complex[] -> unit) (shape: int[]) (data: Complex[]) : unit =
    for n, stride in Array.zip shape [| 1; shape[0]; shape[0] * shape[1] |] do
        for index in 0 .. data.Length / n - 1 do
            let first = index % stride + index / stride * stride * n
            let line = Array.init n (fun i -> data[first + i * stride])
            alongLine line
            line |> Array.iteri (fun i value -> data[first + i * stride] <- value)

/// The Fourier series through values on the reduced cell's grid, on an equally fine grid of the given cell.
let private resample (u: Mat3) (reduced: Cell, given: Cell) (shape: int[], values: float[]) : int[] * float[] =
    let fineness = Array.map2 (fun (n: int) length -> float n / length) shape (lengths reduced) |> Array.min
    let sizes = lengths given |> Array.map (fun length -> int (ceil (fineness * length - 1e-6)))
    let source = values |> Array.map (fun value -> Complex(value / float values.Length, 0.0))
    transform (fun line -> Fourier.Forward(line, FourierOptions.NoScaling)) shape source
    let target = Array.zeroCreate<Complex>(Array.reduce (*) sizes)
    for at in 0 .. source.Length - 1 do
        let index = [| at % shape[0]; at / shape[0] % shape[1]; at / (shape[0] * shape[1]) |]
        let miller = Mat3.apply u (Vec3.init (fun i -> float ((index[i] + shape[i] / 2) % shape[i] - shape[i] / 2)))
        let place (i: int) = (int miller[i] % sizes[i] + sizes[i]) % sizes[i]
        let into = place 0 + sizes[0] * (place 1 + sizes[1] * place 2)
        target[into] <- target[into] + source[at]
    transform (fun line -> Fourier.Inverse(line, FourierOptions.NoScaling)) sizes target
    sizes, target |> Array.map _.Real

let private observe (u: Mat3) (cells: Cell * Cell) (inner: Results) : Results =
    let back = whole (inverse u)
    let operation (one: SymmetryOperation) =
        { one with
            Rotation = Mat3.multiply (Mat3.transpose back) (Mat3.multiply one.Rotation (Mat3.transpose u))
            Translation = Mat3.combine one.Translation back
        }
    let group (found: SpaceGroup) =
        {
            Operations = Array.map operation found.Operations
            Translations = Array.map operation found.Translations
        }
    inner
    |> Results.map Features.density (resample u cells)
    |> Results.map Features.orbitals (fun orbital -> orbital >> resample u cells)
    |> Results.map Features.bands (fun solve token count weighs points ->
        solve token count weighs (Array.map (Mat3.apply back) points))
    |> Results.map Features.symmetry group
    |> Results.map Features.saved (fun save -> save >> CheckpointData.under "reduced")
    |> Results.without Features.localizable

/// A discretization of the reduced cell, as one of the given structure. `unreduced` discretizes that as it is.
let rec show
    (u: Mat3)
    (setting: Setting)
    (unreduced: Structure -> Discretization)
    (given: Structure)
    (inner: Discretization)
    : Discretization =
    let rec map (KohnShamMap evaluate) =
        KohnShamMap(fun demand input ->
            let found = evaluate demand input
            { found with
                Results = observe u (inner.Box, given.Periodic.Value) found.Results
                Successor = map found.Successor
            })
    let miller (indices: int[]) =
        Array.chunkBySize 3 indices
        |> Array.collect (fun m -> Vec3.toArray (Mat3.apply u (Vec3.init (Array.get m >> float))) |> Array.map int)
    { inner with
        Problem = { inner.Problem with Structure = given }
        Box = given.Periodic.Value
        KPoints =
            inner.KPoints
            |> Array.map (fun k -> { k with Coordinates = Vec3.wrap (Mat3.apply u k.Coordinates) })
        Map = map inner.Map
        Choices = inner.Choices @ [ setting ]
        Portable =
            inner.Portable
            |> Option.map (fun portable ->
                {
                    Frequencies = lazy (miller portable.Frequencies.Value)
                    Adopt = fun isSame -> CheckpointData.within "reduced" >> portable.Adopt isSame >> Option.map map
                })
        Variants =
            { Variants.none with
                ForMetal =
                    inner.Variants.ForMetal
                    |> Option.map (fun finer -> lazy (show u setting unreduced given finer.Value))
                Unreduced = Some(lazy (unreduced given))
            }
        Moved = fun history structure -> show u setting unreduced structure (inner.Moved history (reduce u structure))
    }
