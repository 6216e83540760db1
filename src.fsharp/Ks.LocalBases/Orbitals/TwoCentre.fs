namespace Ks.LocalBases.Orbitals

open System
open Ks
open Ks.LocalBases
open Ks.Numerics

/// Functions on one centre by their form factors. They end at a radius, and their transforms at a wavenumber.
[<NoComparison; NoEquality>]
type internal Centre =
    {
        Forms: Radial[]
        Reach: float
        Bandwidth: float
    }

    member this.Size: int = this.Forms |> Array.sumBy (fun form -> 2 * form.L + 1)

/// The integrals between two centres as Σ coefficient · I(R) · R_LM(R), with a table of I for each pair of shells and L.
[<NoComparison; NoEquality>]
type internal TwoCentre =
    {
        Shape: int * int
        Range: float
        /// Row, column, table, harmonic and coefficient.
        Terms: struct (int * int * int * int * float)[]
        /// For the overlap, and for the kinetic energy.
        Tables: EvenTable[][]
        Harmonics: Harmonics.Monomial[][]
        /// Their derivatives, by axis.
        Slopes: Harmonics.Monomial[][][]
    }

/// Overlaps and kinetic energies from one-dimensional Fourier integrals (Soler et al., J. Phys.: Condens. Matter 14, 2745, §5).
module internal TwoCentre =
    /// Gaussians are cut where they fall below this, and so are the products of two.
    [<Literal>]
    let Tail = 1e-9

    let ofShells (shells: Shell[]) : Centre =
        let forms, widths = Array.unzip (Array.map Shell.radial shells)
        {
            Forms = forms
            Reach = shells |> Array.map (Shell.radius Tail) |> Array.max
            Bandwidth = Array.max widths
        }

    let ofProjectors (pseudo: Pseudopotential) (sampled: Projectors) : Centre =
        { Forms = pseudo.Projectors; Reach = sampled.Radius; Bandwidth = 50.0 }

    /// Two numerical orbitals meet until their spheres part; the product of two Gaussians fades sooner.
    let range (areGaussians: bool) (a: Centre) (b: Centre) : float =
        if areGaussians then
            1.08 * sqrt (a.Reach * a.Reach + b.Reach * b.Reach)
        else
            a.Reach + b.Reach

    let private known = Collections.Concurrent.ConcurrentDictionary<int * int * int, (int * int * int * float)[]>()

    /// The nonzero ∫ Y_a Y_b Y_LM, by the three orders counted from 0.
    let private integrate (la: int, lb: int, total: int) : (int * int * int * float)[] =
        let points = Collocation.sphere ((la + lb + total) / 2 + 1)
        let values (l: int) =
            [|
                for m in -l .. l ->
                    let h = Harmonics.solid l m in points |> Array.map (fun (u, _) -> Harmonics.evaluate h u.X u.Y u.Z)
            |]
            |> Array.indexed
        [|
            for (i, a), (j, b) in Array.allPairs (values la) (values lb) do
                for k, c in values total do
                    let integral = points |> Array.mapi (fun n (_, weight) -> weight * a[n] * b[n] * c[n]) |> Array.sum
                    if abs integral > 1e-12 then
                        i, j, k, integral
        |]

    let gaunt (degrees: int * int * int) : (int * int * int * float)[] = known.GetOrAdd(degrees, integrate)

    let create (engine: Engine) (limit: float) (a: Centre) (b: Centre) : TwoCentre =
        // The sum over q repeats in R with the period 2π/step.
        let top, step = min a.Bandwidth b.Bandwidth, 2.0 * Math.PI / (1.1 * (limit + a.Reach + b.Reach))
        let q, spacing = Array.init (int (top / step) + 1) (fun i -> float i * step), min 0.04 (0.25 / top)
        let sampled (centre: Centre) =
            let starts = centre.Forms |> Array.scan (fun at form -> at + 2 * form.L + 1) 0
            centre.Forms
            |> Array.mapi (fun i form ->
                let table = form.Tabulate top in
                starts[i], form.L, q |> Array.map (fun k -> pown k form.L * EvenTable.value table k))
        let parts =
            [|
                for (row, la, f), (column, lb, g) in Array.allPairs (sampled a) (sampled b) do
                    for total in abs (la - lb) .. 2 .. la + lb -> row, column, (la, lb, total), Array.map2 (*) f g
            |]
        let highest, count =
            parts |> Array.fold (fun most (_, _, (_, _, total), _) -> max most total) 0,
            EvenTable.samplesFor spacing limit
        let kernels =
            Threads.init engine.Threads (highest + 1) (fun total ->
                Block.over
                    false
                    count
                    q.Length
                    (q |> Array.collect (fun k -> Bessel.transform total [| k |] [| 1.0 |] spacing count)))
        let table (power: int) (_, _, (_, _, total: int), product: float[]) =
            let weights =
                Array.map2
                    (fun (k: float) (value: float) ->
                        step * k * k * pown (0.5 * k * k) power * value / (2.0 * Math.PI * Math.PI))
                    q
                    product
            {
                Step = spacing
                Samples =
                    (Dense.product engine (Form.Plain, kernels[total]) (Form.Plain, Block.over false q.Length 1 weights))
                        .Data
            }
        let harmonics = [| 0..highest |] |> Array.collect (fun l -> Array.map (Harmonics.solid l) [| -l .. l |])
        {
            Shape = a.Size, b.Size
            Range = limit
            Terms =
                [|
                    for index, (row, column, ((la, lb, total) as key), _) in Array.indexed parts do
                        for i, j, k, integral in gaunt key ->
                            struct (row + i,
                                    column + j,
                                    index,
                                    total * total + k,
                                    pown -1.0 ((la - lb - total) / 2) * integral)
                |]
            Tables = Array.init 2 (fun power -> Array.map (table power) parts)
            Harmonics = harmonics
            Slopes = Array.init 3 (fun axis -> Array.map (Harmonics.derivative axis) harmonics)
        }

    let private harmonicsAt (integrals: TwoCentre) (d: Vec3) : float[] =
        integrals.Harmonics |> Array.map (fun h -> Harmonics.evaluate h d.X d.Y d.Z)

    /// The overlaps (operator 0) or kinetic energies (1) when the second centre lies at d from the first.
    let at (integrals: TwoCentre) (operator: int) (d: Vec3) : Block<float> =
        let result, r = Block.zeros<float> false (fst integrals.Shape) (snd integrals.Shape), Vec3.norm d
        let radial, angular =
            integrals.Tables[operator] |> Array.map (fun table -> EvenTable.value table r), harmonicsAt integrals d
        for struct (row, column, table, harmonic, coefficient) in integrals.Terms do
            result.Data[row + column * result.Stride] <-
                result.Data[row + column * result.Stride] + coefficient * radial[table] * angular[harmonic]
        result

    /// The gradient by d of the sum of those times some weights.
    let gradient (integrals: TwoCentre) (operator: int) (d: Vec3) (weights: Block<float>) : Vec3 =
        let r, angular, shares =
            Vec3.norm d, harmonicsAt integrals d, Array.zeroCreate<float> integrals.Harmonics.Length
        let radial = integrals.Tables[operator] |> Array.map (fun table -> EvenTable.valueAndSlope table r)
        let mutable outward = 0.0
        for struct (row, column, table, harmonic, coefficient) in integrals.Terms do
            let weight, struct (value, slope) =
                coefficient * weights.Data[weights.Offset + row + column * weights.Stride], radial[table]
            outward <- outward + weight * slope * angular[harmonic]
            shares[harmonic] <- shares[harmonic] + weight * value
        let turning (axis: int) =
            Array.fold2
                (fun sum (share: float) h -> sum + share * Harmonics.evaluate h d.X d.Y d.Z)
                0.0
                shares
                integrals.Slopes[axis]
        (outward / (r + 1e-30)) * d + Vec3.init turning
