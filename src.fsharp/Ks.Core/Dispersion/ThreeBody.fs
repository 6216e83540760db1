/// The Axilrod-Teller-Muto energy of D3 (Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104):
/// E = Σ √(C6_ij C6_ik C6_jk) (3 cos α cos β cos γ + 1) / (r_ij r_ik r_jk)³ / (1 + 6 (4/3 R0/r)¹⁶),
/// where R0 and r are geometric means over the sides. A triangle counts if all its sides are within the cutoff.
module internal Ks.ThreeBody

open System
open System.Numerics
open Ks.TriangleLanes

/// The sides from one atom to each neighbour of the centre.
[<Sealed>]
type private Sides(model: C6Model, dampingFactors: float[][], capacity: int) =
    let row = C6Row model

    member val RootC6: float[] = Array.zeroCreate capacity

    /// ∂ ln √C6 / ∂CN of the one atom, and of the neighbour.
    member val ByFirst: float[] = Array.zeroCreate capacity
    member val BySecond: float[] = Array.zeroCreate capacity

    /// (4/3 R0)^(16/3)
    member val Damping: float[] = Array.zeroCreate capacity

    /// Sets the sides to neighbours `first` to `stop - 1`, among which the images of an atom are adjacent.
    member this.Fill(atom: int, others: Neighbour[], first: int, stop: int) : unit =
        let pairs = row.Between(atom, others, first, stop)
        let factors = dampingFactors[model.Species[atom]]
        let mutable k = first
        while k < stop do
            let other = others[k].Index
            let c6 = pairs[other]
            let root, half, factor = sqrt c6.Coefficient, 0.5 / c6.Coefficient, factors[model.Species[other]]
            while k < stop && others[k].Index = other do
                this.RootC6[k] <- root
                this.ByFirst[k] <- half * c6.ByFirst
                this.BySecond[k] <- half * c6.BySecond
                this.Damping[k] <- factor
                k <- k + 1

/// The triangles of a centre i with two of its neighbours, j < k. SIMD lanes run over k.
[<Sealed>]
type private Triangles(model: C6Model, dampingFactors: float[][], cutoff: float, capacity: int) =
    let buffer () : float[] = Array.zeroCreate (capacity + Vector<float>.Count)
    let sides () : Sides = Sides(model, dampingFactors, capacity + Vector<float>.Count)
    let fromCentre, fromSecond = sides (), sides ()
    let keys, sorted = Array.zeroCreate<int64> capacity, Array.zeroCreate<Neighbour> capacity
    let xs, ys, zs, squares, roots = buffer (), buffer (), buffer (), buffer (), buffer ()
    // By neighbour: the energy of its triangles, their gradient, and ∂E/∂CN through the side opposite the centre.
    let energies, gradientX, gradientY, gradientZ, byNumber = buffer (), buffer (), buffer (), buffer (), buffer ()
    let accumulators = [| energies; gradientX; gradientY; gradientZ; byNumber |]
    let starts = Array.zeroCreate<int>(capacity + 1)

    /// Sorts the neighbours by atom. The images of one keep their order in space.
    let arrange (neighbours: NeighbourList) : unit =
        let count = neighbours.Count
        for k in 0 .. count - 1 do
            sorted[k] <- neighbours.Items[k]
            keys[k] <- int64 sorted[k].Index * int64 count + int64 k
        Array.Sort<int64, Neighbour>(keys, sorted, 0, count)
        // Spare lanes get a point out of everyone's reach.
        let spare =
            {
                Offset = Vec3.create (3.0 * cutoff) 0.0 0.0
                Squared = 9.0 * cutoff * cutoff
                Index = 0
            }
        for k in 0 .. count + Vector<float>.Count - 1 do
            let neighbour = if k < count then sorted[k] else spare
            xs[k] <- neighbour.Offset.X
            ys[k] <- neighbour.Offset.Y
            zs[k] <- neighbour.Offset.Z
            squares[k] <- neighbour.Squared
        for sums in accumulators do
            Array.Clear sums

    /// Lists the starts of the SIMD vectors that hold a triangle with neighbour j, sets their p^(-1/6), and counts them.
    /// Short loops let the processor overlap the long chains of the root.
    let findTriangles (j: int) (count: int) : int =
        let limit, a = Vector(cutoff * cutoff), Vector squares[j]
        let xj, yj, zj = Vector xs[j], Vector ys[j], Vector zs[j]
        let mutable found = 0
        let mutable k = j + 1
        while k < count do
            let dx, dy, dz = load xs k - xj, load ys k - yj, load zs k - zj
            let c = dx * dx + dy * dy + dz * dz
            store roots k (a * load squares k * c)
            starts[found] <- k
            found <- found + (if Vector.LessThanOrEqualAny(c, limit) then 1 else 0)
            k <- k + Vector<float>.Count
        for n in 0 .. found - 1 do
            store roots starts[n] (inverseSixthRoot (load roots starts[n]))
        found

    /// With the squared sides a = r_ij², b = r_ik², c = r_jk² and p = abc, the product of cosines is
    /// (b + c - a)(a + c - b)(a + b - c) / 8p.
    let addTriangles (j: int) (count: int) : unit =
        let found = findTriangles j count
        let one, limit, a = Vector<float>.One, Vector(cutoff * cutoff), Vector squares[j]
        let xj, yj, zj = Vector xs[j], Vector ys[j], Vector zs[j]
        let rootIJ, dampingIJ = Vector fromCentre.RootC6[j], Vector(6.0 * fromCentre.Damping[j])
        let rootsIK, dampingsIK = fromCentre.RootC6, fromCentre.Damping
        let rootsJK, dampingsJK = fromSecond.RootC6, fromSecond.Damping
        let mutable energy = Vector<float>.Zero
        let mutable byJ = Vector<float>.Zero
        let mutable alongIJ = Vector<float>.Zero
        let mutable pullX = Vector<float>.Zero
        let mutable pullY = Vector<float>.Zero
        let mutable pullZ = Vector<float>.Zero
        for n in 0 .. found - 1 do
            let k = starts[n]
            let xk, yk, zk, b = load xs k, load ys k, load zs k, load squares k
            let dx, dy, dz = xk - xj, yk - yj, zk - zj
            let c = dx * dx + dy * dy + dz * dz
            let isNear = Vector.AsVectorDouble(Vector.LessThanOrEqual(c, limit))
            let c9 = Vector.BitwiseAnd(isNear, rootIJ * load rootsIK k * load rootsJK k)
            let p = a * b * c
            let u = load roots k
            let u3 = u * u * u
            let perP = u3 * u3
            let u15 = perP * perP * u3
            let f = one / (one + dampingIJ * load dampingsIK k * load dampingsJK k * u * u15)
            let ta, tb, tc = b + c - a, a + c - b, a + b - c
            let eighths = Vector 0.375
            let na, nb, nc = eighths * tb * tc, eighths * ta * tc, eighths * ta * tb
            let cosines, scale = na * ta * perP, c9 * f * u15
            let e = scale * p * (cosines + one)
            // Each side's slope is 2 ∂E/∂(r²): one part comes through p, the other through the cosines' numerator.
            let throughP = Vector(8.0 / 3.0) * (one - f) * (cosines + one) - Vector 2.5 * cosines - Vector 1.5
            let twice = scale + scale
            let slopeIK = twice * (throughP * a * c + na - nb + nc)
            let slopeJK = twice * (throughP * a * b + na + nb - nc)
            alongIJ <- alongIJ + twice * (throughP * b * c - na + nb + nc)
            pullX <- pullX + slopeJK * dx
            pullY <- pullY + slopeJK * dy
            pullZ <- pullZ + slopeJK * dz
            energy <- energy + e
            byJ <- byJ + e * load fromSecond.ByFirst k
            addTo gradientX k (slopeIK * xk + slopeJK * dx)
            addTo gradientY k (slopeIK * yk + slopeJK * dy)
            addTo gradientZ k (slopeIK * zk + slopeJK * dz)
            addTo energies k e
            addTo byNumber k (e * load fromSecond.BySecond k)
        gradientX[j] <- gradientX[j] + Vector.Sum(alongIJ * xj - pullX)
        gradientY[j] <- gradientY[j] + Vector.Sum(alongIJ * yj - pullY)
        gradientZ[j] <- gradientZ[j] + Vector.Sum(alongIJ * zj - pullZ)
        energies[j] <- energies[j] + Vector.Sum energy
        byNumber[j] <- byNumber[j] + Vector.Sum byJ

    member _.Capacity: int = capacity

    member _.AddTo(sum: DispersionSum, centre: int, neighbours: NeighbourList) : unit =
        let count, slopes = neighbours.Count, sum.CoordinationSlopes
        arrange neighbours
        fromCentre.Fill(centre, sorted, 0, count)
        for j in 0 .. count - 1 do
            let atom = sorted[j].Index
            if j = 0 || atom <> sorted[j - 1].Index then
                fromSecond.Fill(atom, sorted, j + 1, count)
            addTriangles j count
            // Neighbour j is now complete. A triangle's energy is held by both of its neighbours.
            let gradient = Vec3.create gradientX[j] gradientY[j] gradientZ[j]
            sum.Energy <- sum.Energy + 0.5 * energies[j]
            sum.Forces[atom] <- sum.Forces[atom] - gradient
            sum.Forces[centre] <- sum.Forces[centre] + gradient
            sum.Virial <- sum.Virial + Mat3.outer gradient (Vec3.create xs[j] ys[j] zs[j])
            slopes[atom] <- slopes[atom] + byNumber[j] + energies[j] * fromCentre.BySecond[j]
            slopes[centre] <- slopes[centre] + energies[j] * fromCentre.ByFirst[j]

let compute (threads: int) (bins: AtomBins) (model: C6Model) : DispersionSum[] =
    let dampingFactors =
        model.PairData
        |> Array.map (Array.map (fun pair -> (4.0 / 3.0 * pair.CutoffRadius) ** (16.0 / 3.0)))
    DispersionSum.collect threads bins (fun sum ->
        let triangles = ref (Triangles(model, dampingFactors, bins.Cutoff, 0))
        fun centre neighbours ->
            if neighbours.Count > triangles.Value.Capacity then
                triangles.Value <- Triangles(model, dampingFactors, bins.Cutoff, 2 * neighbours.Count)
            triangles.Value.AddTo(sum, centre, neighbours))
