/// Σ_s w_s φ_s (K ⋆ (conj φ_s ψ)) for many functions ψ at once, which is how exchange acts. A batch of them stays on the
/// grid in SIMD lanes, and the products are fused with the transforms.
module internal Ks.Numerics.PairProducts

open System
open System.Numerics
open Ks.Numerics.Planes
open Ks.Numerics.Simd

/// A function's values on a grid. A real one has no imaginary parts.
[<NoComparison; NoEquality>]
type Values<'T> = { Re: 'T[]; Im: 'T[] }

[<NoComparison; NoEquality>]
type Source<'T> =
    {
        Function: Values<'T>
        Weight: float
        /// K as `Sticks.factorsOf` lays it out.
        Kernel: 'T[]
        /// For real functions, a product also serves its mirror image: Σ_j v_j ψ_j (K ⋆ (φ ψ_j)) is added here, unless it is empty.
        Mirror: 'T[]
    }

/// The columns on the grid.
let values<'T when 'T: unmanaged> (engine: Engine) (support: Support) (block: Block<'T>) : Values<'T>[] =
    let fresh (isUsed: bool) = if isUsed then GC.AllocateUninitializedArray<'T> support.Grid.Points else [||]
    let result, size =
        Array.init block.Columns (fun _ -> { Re = fresh true; Im = fresh (not support.IsReal) }), nativeint sizeof<'T>
    let copy (target: 'T[]) (start: nativeint) (point: int) (count: int) =
        for i in 0 .. count - 1 do
            target[point + i] <- read<'T>(start + nativeint i * 2n * width ())
    Fft.inBatches engine support Trip.ToPoints block block (fun first count ->
        Visitor(fun address point points ->
            for j in 0 .. count - 1 do
                if support.IsReal then
                    copy
                        result[first + j].Re
                        (address + nativeint (j / 2) * size + nativeint (j % 2) * width ())
                        point
                        points
                else
                    copy result[first + j].Re (address + nativeint j * size) point points
                    copy result[first + j].Im (address + nativeint j * size + width ()) point points))
    result

let copyLanes (source: nativeint) (target: nativeint) (count: int) : unit =
    let bytes = int64 count * 2L * int64 (width ())
    Buffer.MemoryCopy(pointer source, pointer target, bytes, bytes)

/// target ← conj φ · ψ
let multiply<'T> (phi: Values<'T>) (lanes: nativeint) (target: nativeint) (point: int) (count: int) : unit =
    for i in 0 .. count - 1 do
        let from, into = lanes + nativeint (point + i) * 2n * width (), target + nativeint i * 2n * width ()
        let a, re, im = Vector.Create<'T> phi.Re[point + i], load<'T> from, load<'T>(from + width ())
        if phi.Im.Length = 0 then
            write into (mul a re)
            write (into + width ()) (mul a im)
        else
            let b = Vector.Create<'T> phi.Im[point + i]
            write into (fma a re (mul b im))
            write (into + width ()) (mul a im - mul b re)

/// Multiplies the functions of a block by conj φ at the points, and keeps the frequencies of their support.
let multiplyInPlace (engine: Engine) (support: Support) (phi: Values<float>) (block: Block<float>) : unit =
    let visit =
        Visitor(fun address point points ->
            multiply phi (address - nativeint point * 2n * width ()) address point points)
    Fft.inBatches engine support Trip.Both block block (fun _ _ -> visit)

/// sums ← sums + weight · φ · potential
let private accumulate<'T>
    (phi: Values<'T>)
    (weight: float)
    (sums: nativeint)
    (potential: nativeint)
    (point: int)
    (count: int)
    : unit =
    let scale = splat<'T> weight
    for i in 0 .. count - 1 do
        let from, into = potential + nativeint i * 2n * width (), sums + nativeint (point + i) * 2n * width ()
        let a, re, im = mul scale (Vector.Create<'T> phi.Re[point + i]), load<'T> from, load<'T>(from + width ())
        if phi.Im.Length = 0 then
            write into (fma a re (load into))
            write (into + width ()) (fma a im (load (into + width ())))
        else
            let b = mul scale (Vector.Create<'T> phi.Im[point + i])
            write into (fma a re (load into) - mul b im)
            write (into + width ()) (fma a im (fma b re (load (into + width ()))))

let private reflect<'T>
    (weights: 'T[])
    (mirror: 'T[])
    (lanes: nativeint)
    (potential: nativeint)
    (point: int)
    (count: int)
    : unit =
    let forRe, forIm = Vector.LoadUnsafe &weights[0], Vector.LoadUnsafe &weights[Vector<'T>.Count]
    for i in 0 .. count - 1 do
        let v, psi = potential + nativeint i * 2n * width (), lanes + nativeint (point + i) * 2n * width ()
        let sum =
            Vector.Sum(
                fma (mul forRe (load psi)) (load v) (mul (mul forIm (load (psi + width ()))) (load (v + width ())))
            )
        mirror[point + i] <- ofFloat (toFloat mirror[point + i] + toFloat sum)

let private place (start: nativeint) (point: int) : nativeint = start + nativeint point * 2n * width ()

let private run<'T when 'T: unmanaged>
    (engine: Engine)
    (on: Support)
    (trip: Trip)
    (block: Block<'T>)
    (visit: Visitor)
    : unit =
    Fft.inBatches engine on trip block block (fun _ _ -> visit)

/// Puts each batch of the targets on the grid, and gives `work` its first column, its size and its lanes.
let private inBatches<'T when 'T: unmanaged>
    (engine: Engine)
    (support: Support, targets: Block<'T>)
    (work: int -> int -> nativeint -> unit)
    : unit =
    let size, lanes =
        Sticks.batchSize<'T> support, engine.Workspace.Aligned("pair lanes", place 0n support.Grid.Points)
    for first in 0..size .. targets.Columns - 1 do
        let count = min size (targets.Columns - first)
        run
            engine
            support
            Trip.ToPoints
            (Block.columns first count targets)
            (Visitor(fun address point points -> copyLanes address (place lanes point) points))
        work first count lanes

/// The sums for the columns of `targets`, as a new block, and without the two factors 1/points of the transforms. The
/// products live on the support `pairs`. `sources` is asked with each batch's first column and size, and `weights` are the v_j.
let convolve<'T when 'T: unmanaged>
    (engine: Engine)
    (support: Support, targets: Block<'T>)
    (pairs: Support)
    (weights: float[])
    (sources: int -> int -> Source<'T>[])
    : Block<'T> =
    let result, bytes = Block.copy targets, place 0n support.Grid.Points
    let sums = engine.Workspace.Aligned("pair sums", bytes)
    inBatches engine (support, targets) (fun first count lanes ->
        let own, inLanes = sources first count, Fft.laneWeights<'T> support weights first count
        clear sums bytes
        Fft.convolveInTurn engine pairs (Array.map _.Kernel own) (fun turn ->
            Visitor(fun address point points ->
                if turn > 0 then
                    let last = own[turn - 1]
                    accumulate last.Function last.Weight sums address point points
                    if last.Mirror.Length > 0 then
                        reflect inLanes last.Mirror lanes address point points
                if turn < own.Length then
                    multiply own[turn].Function lanes address point points))
        run
            engine
            support
            Trip.ToFrequencies
            (Block.columns first count result)
            (Visitor(fun address point points -> copyLanes (place sums point) address points)))
    result

/// Σ_s Σ_j w_s v_j c² for each number c of the coefficients of conj φ_s ψ_j, again without the factor 1/points.
let spectrum
    (engine: Engine)
    (support: Support, targets: Block<float32>)
    (pairs: Support)
    (weights: float[])
    (sources: int -> int -> (Values<float32> * float) list)
    : float[] =
    let sums = Array.zeroCreate<float>(2 * pairs.Count)
    inBatches engine (support, targets) (fun first count lanes ->
        let products =
            Support.vectors pairs count (engine.Workspace.Array<float32>("pair products", 2 * pairs.Count * count))
        for phi, weight in sources first count do
            run engine pairs Trip.ToFrequencies products (Visitor(multiply phi lanes))
            for j in 0 .. products.Columns - 1 do
                let numbers = products.Column j
                let factor = weight * weights[first + j]
                for i in 0 .. sums.Length - 1 do
                    sums[i] <- sums[i] + factor * float (numbers[i] * numbers[i]))
    sums
