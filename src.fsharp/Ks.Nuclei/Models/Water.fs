namespace Ks

open System
open System.Numerics
open MathNet.Numerics
open Ks.Nuclei

/// The flexible water model SPC/F2 (Lobaugh and Voth, J. Chem. Phys. 106, 2400), with Ewald sums.
[<RequireQualifiedAccess>]
module Water =
    let private angstrom: float = float Units.angstrom

    /// One mdyn/Å.
    let private stiffness: float = 1e-18 / 4.3597447222071e-18 / (angstrom * angstrom)

    let private halfAngle: float = 54.0 * Math.PI / 180.0
    let private sigma6: float = (3.165 * angstrom) ** 6.0
    let private depth: float = 4.0 * 78.22 * float Units.boltzmann

    /// The Ewald sums end where their terms have fallen by exp(-3.1²), or 7e-5.
    [<Literal>]
    let private Range = 3.1

    /// The energy of one molecule from its two bonds, and the forces on its hydrogens.
    let private inner (a: Vec3) (b: Vec3) : struct (float * Vec3 * Vec3) =
        let stretch, bend, mixed, both =
            2.361 * 2.361 * 0.708 * stiffness, 1.803 * stiffness, -1.469 * stiffness, 0.776 * stiffness
        let d1, d2, d3 =
            Vec3.norm a - angstrom, Vec3.norm b - angstrom, Vec3.norm (a - b) - 2.0 * sin halfAngle * angstrom
        let apart = ((bend * d3 + mixed * (d1 + d2)) / Vec3.norm (a - b)) * (a - b)
        struct (stretch * (d1 * d1 + d2 * d2) + 0.5 * bend * d3 * d3 + mixed * (d1 + d2) * d3 + both * d1 * d2,
                (-(2.0 * stretch * d1 + mixed * d3 + both * d2) / Vec3.norm a) * a - apart,
                (-(2.0 * stretch * d2 + mixed * d3 + both * d1) / Vec3.norm b) * b + apart)

    /// What depends only on the cell and the number of atoms.
    [<NoComparison; NoEquality>]
    type private Setup =
        {
            Periodic: Cell option
            Count: int
            Lattice: Mat3
            Cutoff: float
            /// erf(αr)/r as a polynomial in 2r²/cutoff² - 1, highest power first.
            Smooth: float[]
            Constant: float
            Far: ChargeSum option
            /// By vector of atoms: the charge, 1 for an oxygen, the molecule and the index.
            Charges: Vector<float>[]
            Oxygens: Vector<float>[]
            Molecules: Vector<float>[]
            Indices: Vector<float>[]
        }

    let private chargeOf (atom: int) : float = if atom % 3 = 0 then -0.82 else 0.41

    /// Without a cell, the molecules sit in one so large that no image is met.
    let private setup (structure: Structure) : Setup =
        let count, lattice =
            structure.Atoms.Length,
            structure.Periodic |> Option.fold (fun _ cell -> Lattice.reduce cell.Lattice) (Mat3.diagonal 4e4)
        let widest = 0.5 / (Mat3.rows (Mat3.dual lattice) |> Array.map Vec3.norm |> Array.max)
        if widest < 4.0 then
            Input.reject
                Keys.Structure.cell
                "The cell is thinner than 8 bohr, and a molecule would meet its own image."
                "Repeat it."
        let cutoff = if structure.Periodic.IsSome then min widest (9.0 * angstrom) else widest
        let alpha, nodes = Range / cutoff, Array.init 60 (fun i -> Double.CosPi((float i + 0.5) / 60.0))
        let smooth (t: float) =
            (let r = cutoff * sqrt (0.5 * (t + 1.0)) in SpecialFunctions.Erf(alpha * r) / r)
        {
            Periodic = structure.Periodic
            Count = count
            Lattice = lattice
            Cutoff = cutoff
            Smooth =
                if structure.Periodic.IsSome then
                    Array.rev (Fit.Polynomial(nodes, Array.map smooth nodes, 15))
                else
                    [| 0.0 |]
            Constant =
                if structure.Periodic.IsSome then
                    -alpha / sqrt Math.PI * Seq.sum (Seq.init count (fun i -> chargeOf i ** 2.0))
                else
                    0.0
            Far = structure.Periodic |> Option.map (fun cell -> ChargeSum.create cell alpha (2.0 * alpha * Range))
            Charges = ChargeSum.inVectors count chargeOf
            Oxygens = ChargeSum.inVectors count (fun i -> if i % 3 = 0 then 1.0 else 0.0)
            Molecules = ChargeSum.inVectors count (fun i -> float (i / 3))
            Indices = ChargeSum.inVectors count (fun i -> float (i + 1))
        }

    /// The short-range energy of an atom at some reduced coordinates with the atoms after `after`, and the force on it. The
    /// reactions are added to `pulls`, unless that is empty. Both potentials are shifted to vanish at the cutoff.
    let private row
        (own: Setup)
        (reduced: Vector<float>[][])
        (atom: int, at: Vec3, after: int)
        (pulls: Vector<float>[])
        : struct (float * Vec3) =
        let m, limit, zero, one, smooth =
            own.Lattice, own.Cutoff * own.Cutoff, Vector<float>.Zero, Vector<float>.One, own.Smooth
        let far, edge6 =
            (if own.Far.IsSome then 1.0 / own.Cutoff - Array.sum smooth else 0.0), sigma6 / (limit * limit * limit)
        let mutable energy, fx, fy, fz = zero, zero, zero, zero
        for v in (after + 1) / Vector<float>.Count .. own.Charges.Length - 1 do
            let inline nearest (x: float) (others: Vector<float>[]) =
                (let d = Vector.Create x - others[v] in d - Vector.Round d)
            let a, b, c = nearest at.X reduced[0], nearest at.Y reduced[1], nearest at.Z reduced[2]
            let x, y, z =
                a * m.A.X + b * m.B.X + c * m.C.X, a * m.A.Y + b * m.B.Y + c * m.C.Y, a * m.A.Z + b * m.B.Z + c * m.C.Z
            let plain = x * x + y * y + z * z
            let counts =
                Vector.AndNot(
                    Vector.LessThan(plain, Vector.Create limit)
                    &&& Vector.GreaterThan(own.Indices[v], Vector.Create(float (after + 1))),
                    Vector.Equals(own.Indices[v], Vector.Create(float (atom + 1)))
                )
            let isApart, square =
                Vector.AndNot(counts, Vector.Equals(own.Molecules[v], Vector.Create(float (atom / 3)))),
                Vector.ConditionalSelect(counts, plain, one)
            let t, inverse =
                square * (2.0 / limit) - one, Vector.ConditionalSelect(isApart, one / Vector.SquareRoot square, zero)
            let mutable value, slope = Vector.Create smooth[0], zero
            for n in 1 .. smooth.Length - 1 do
                slope <- Vector.MultiplyAddEstimate(slope, t, value)
                value <- Vector.MultiplyAddEstimate(value, t, Vector.Create smooth[n])
            let pair, core, inverse2 =
                Vector.ConditionalSelect(counts, own.Charges[v] * chargeOf atom, zero),
                Vector.ConditionalSelect(isApart, own.Oxygens[v] * (if atom % 3 = 0 then depth else 0.0), zero),
                inverse * inverse
            let six = inverse2 * inverse2 * inverse2 * sigma6
            let push =
                pair * (inverse * inverse2 + slope * (4.0 / limit))
                + core * six * (six * 12.0 - Vector.Create 6.0) * inverse2
            energy <-
                energy
                + pair * (inverse - value - Vector.Create far)
                + core * (six * (six - one) - Vector.Create(edge6 * (edge6 - 1.0)))
            fx <- fx + push * x
            fy <- fy + push * y
            fz <- fz + push * z
            if pulls.Length > 0 then
                pulls[3 * v] <- pulls[3 * v] - push * x
                pulls[3 * v + 1] <- pulls[3 * v + 1] - push * y
                pulls[3 * v + 2] <- pulls[3 * v + 2] - push * z
        struct (Vector.Sum energy, Vec3.create (Vector.Sum fx) (Vector.Sum fy) (Vector.Sum fz))

    let rec private providerWith (known: Setup option) : ForceProvider =
        let provide (structure: Structure) =
            let count = structure.Atoms.Length
            if
                count % 3 <> 0
                || not (
                    Seq.forall
                        (fun i -> structure.Atoms[i].Number = (if i % 3 = 0 then 8 else 1))
                        (seq { 0 .. count - 1 })
                )
            then
                Input.reject Keys.Structure.atoms "The atoms are not water." "List each molecule as O, H, H."
            let own =
                known
                |> Option.filter (fun last -> last.Periodic = structure.Periodic && last.Count = count)
                |> Option.defaultWith (fun () -> setup structure)
            let positions, dual = structure.Atoms |> Array.map _.Position, Mat3.dual own.Lattice
            let reduced, pulls =
                Array.init 3 (fun axis -> ChargeSum.inVectors count (fun i -> Vec3.dot dual[axis] positions[i])),
                Array.zeroCreate (3 * own.Charges.Length)
            let bonds (at: int -> Vec3) (oxygen: int) =
                let bond (i: int) = Mat3.combine (Vec3.wrap (Mat3.apply dual (at i - at oxygen))) own.Lattice
                inner (bond (oxygen + 1)) (bond (oxygen + 2))
            let forces = Array.create count Vec3.Zero
            let mutable energy = own.Constant
            for i in 0 .. count - 1 do
                let struct (part, force) = row own reduced (i, Mat3.apply dual positions[i], i) pulls
                let v, lane = 3 * (i / Vector<float>.Count), i % Vector<float>.Count
                energy <- energy + part
                forces[i] <- force + Vec3.create pulls[v].[lane] pulls[v + 1].[lane] pulls[v + 2].[lane]
            for o in 0..3 .. count - 1 do
                let struct (part, first, second) = bonds (Array.get positions) o
                energy <- energy + part
                forces[o] <- forces[o] - first - second
                forces[o + 1] <- forces[o + 1] + first
                forces[o + 2] <- forces[o + 2] + second
            let far = own.Far |> Option.map (fun sum -> sum, ChargeSum.evaluate sum own.Charges positions forces)
            let near (atom: int) (r: Vec3) =
                let struct (outer, _), struct (within, _, _) =
                    row own reduced (atom, Mat3.apply dual r, -1) [||],
                    bonds (fun i -> if i = atom then r else positions[i]) (atom - atom % 3)
                outer + within
            let probe (atom: int) (r: Vec3) =
                near atom r - near atom positions[atom]
                + (far
                   |> Option.fold
                       (fun _ (sum, (_, factors)) -> ChargeSum.change sum factors (chargeOf atom) positions[atom] r)
                       0.0)
            { ForceProvider.result
                  (energy + (far |> Option.fold (fun _ -> snd >> fst) 0.0))
                  forces
                  (providerWith (Some own)) with
                Probe = Some probe
            }
        { Provide = provide; IsUniform = true }

    /// The forces on molecules that are listed as O, H, H, in a cell or without one.
    let spcF2: ForceProvider = providerWith None

    /// Molecules at random angles on a cubic lattice, at 0.997 g/cm³. It needs equilibration.
    let box (molecules: int) (seed: int) : Structure =
        Input.requirePositive (Subject "molecules") "number of molecules" (float molecules)
        let edge, random = Math.Cbrt(float molecules * 30.005) * angstrom, Random seed
        let sides = int (ceil (Math.Cbrt(float molecules / 4.0) - 1e-9))
        let unit (v: Vec3) = (1.0 / Vec3.norm v) * v
        Structure.create
            (Some(Cell.cubic (edge * 1.0<bohr>)))
            [
                for m in 0 .. molecules - 1 do
                    let site = m * (4 * pown sides 3) / molecules
                    let o =
                        Vec3.init (fun axis ->
                            edge / float sides
                            * (float (site / 4 / pown sides axis % sides)
                               + (if site % 4 = 0 || site % 4 = axis + 1 then 0.0 else 0.5)))
                    let along = unit (Vec3.init (fun _ -> random.NextDouble() - 0.5))
                    let across = unit (Vec3.cross along (Vec3.init (fun _ -> random.NextDouble() - 0.5)))
                    "O", o
                    for side in [ 1.0; -1.0 ] do
                        "H", o + angstrom * (cos halfAngle * along + side * sin halfAngle * across)
            ]
