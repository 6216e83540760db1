namespace Ks.LocalBases.TightBinding

open System
open System.Numerics
open Ks
open Ks.Numerics

/// From an atom to an image of an earlier one or of itself, which lies `Cells` lattice vectors away.
type internal Bond = { From: int; Upto: int; Span: Vec3; Cells: Vec3 }

/// Copper atoms with each of their bonds once, the density at each atom and the pattern of H and S.
[<NoComparison; NoEquality>]
type internal Bonding = { Bonds: Bond[]; Densities: float[]; Blocks: Tiling }

/// The Bloch sums of tight binding, and the derivatives of their traces.
module internal Bonding =
    [<Literal>]
    let private Size = SlaterKoster.Orbitals

    /// The vectors from one point to the images of another that may lie within a distance.
    let images (structure: Structure) (distance: float) : Vec3 -> Vec3[] =
        match structure.Periodic with
        | None -> Array.singleton
        | Some cell ->
            let short, fold = Lattice.reduce cell.Lattice, Lattice.folding cell.Lattice
            let reach = Lattice.reach short distance
            let range (axis: int) = let last = floor (reach[axis] + 0.5) in [ -last .. last ]
            let shifts =
                [|
                    for i in range 0 do
                        for j in range 1 do
                            for k in range 2 -> Mat3.combine (Vec3.create i j k) short
                |]
            fun span -> Array.map ((+) (fold span)) shifts

    let create (threads: int) (structure: Structure) : Bonding =
        let positions, near = structure.Atoms |> Array.map _.Position, images structure SlaterKoster.cutoff
        let cellsOf (shift: Vec3) =
            structure.Periodic
            |> Option.fold (fun _ cell -> Vec3.init (fun axis -> round (Cell.toReduced cell shift).[axis])) Vec3.Zero
        let bondsOf (i: int) =
            [|
                for j in 0..i do
                    for span in near (positions[j] - positions[i]) do
                        if Vec3.norm span <= SlaterKoster.cutoff then
                            let cells = cellsOf (span - (positions[j] - positions[i]))
                            if i <> j || (cells.X, cells.Y, cells.Z) > (0.0, 0.0, 0.0) then
                                { From = i; Upto = j; Span = span; Cells = cells }
            |]
        let bonds, densities =
            Array.concat (Threads.init threads positions.Length bondsOf), Array.zeroCreate positions.Length
        for bond in bonds do
            let share = fst (SlaterKoster.embedding (Vec3.norm bond.Span))
            densities[bond.From] <- densities[bond.From] + share
            densities[bond.Upto] <- densities[bond.Upto] + share
        {
            Bonds = bonds
            Densities = densities
            Blocks =
                Tiling.create (Array.create positions.Length Size) (bonds |> Seq.map (fun bond -> bond.From, bond.Upto))
        }

    let private phase (k: Vec3) (bond: Bond) : Complex =
        Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * Vec3.dot k bond.Cells)

    /// Calls `action entry index isMirrored` for each stored entry that a bond adds to: with its block, or, between images of one
    /// atom, with the adjoint too.
    let inline private visit
        (pattern: Pattern)
        (bond: Bond)
        ([<InlineIfLambda>] action: int -> int -> bool -> unit)
        : unit =
        for b in 0 .. Size - 1 do
            let first = if bond.From = bond.Upto then b else 0
            let start = Pattern.find pattern (Size * bond.From + first) (Size * bond.Upto + b)
            for a in first .. Size - 1 do
                action (start + a - first) (Size * a + b) false
                if bond.From = bond.Upto then
                    action (start + a - first) (Size * b + a) true

    /// H and S at each k-point.
    let pencils (threads: int) (bonding: Bonding) (points: KPoint[]) : Pencil[] =
        let pattern = bonding.Blocks.Entries
        let matrices (integrals: SlaterKoster.Integrals) (diagonal: float[]) =
            let blocks =
                Threads.init threads bonding.Bonds.Length (fun i -> SlaterKoster.block integrals bonding.Bonds[i].Span)
            Threads.init threads points.Length (fun index ->
                let k = points[index].Coordinates
                let isComplex = Vec3.norm (Vec3.wrap (2.0 * k)) > 1e-12
                let values = Block.zeros isComplex pattern.Rows.Length 1
                diagonal
                |> Array.iteri (fun row level -> Block.set values pattern.Starts[row] 0 (Complex(level, 0.0)))
                for bond, block in Array.zip bonding.Bonds blocks do
                    let turn = phase k bond
                    visit pattern bond (fun entry i isMirrored ->
                        Block.set
                            values
                            entry
                            0
                            (Block.get values entry 0
                             + block[i] * (if isMirrored then Complex.Conjugate turn else turn)))
                (SparseMatrix.onPattern pattern values))
        Array.map3
            (fun h s (point: KPoint) -> { H = h; S = s; Capacity = 2.0 * point.Weight })
            (matrices SlaterKoster.hopping (bonding.Densities |> Array.collect (SlaterKoster.levels >> Array.map fst)))
            (matrices SlaterKoster.overlap (Array.create pattern.Order 1.0))
            points

    /// The forces and the virial Σ ∂E/∂d ⊗ d over the bonds d, from dE = Tr Γ dH - Tr Γᴱ dS.
    let derivatives (threads: int) (bonding: Bonding) (points: KPoint[]) (matrices: Matrices[]) : Vec3[] * Mat3 =
        let pattern = bonding.Blocks.Entries
        let byDensity =
            bonding.Densities
            |> Array.mapi (fun atom density ->
                let held (orbital: int) =
                    matrices
                    |> Array.sumBy (fun own -> (Block.get own.Density pattern.Starts[Size * atom + orbital] 0).Real)
                SlaterKoster.levels density
                |> Array.indexed
                |> Array.sumBy (fun (orbital, (_, slope)) -> slope * held orbital))
        let gradient (bond: Bond) =
            let weights (part: Matrices -> Block<float>) =
                let sums = Array.zeroCreate<float>(Size * Size)
                for point, own in Array.zip points matrices do
                    let turn, values = phase point.Coordinates bond, part own
                    visit pattern bond (fun entry i isMirrored ->
                        let copies = if bond.From = bond.Upto && i % (Size + 1) = 0 then 1.0 else 2.0
                        let factor = if isMirrored then turn else Complex.Conjugate turn
                        sums[i] <- sums[i] + copies * (Block.get values entry 0 * factor).Real)
                sums
            let distance = Vec3.norm bond.Span
            SlaterKoster.gradient SlaterKoster.hopping bond.Span (weights _.Density)
            - SlaterKoster.gradient SlaterKoster.overlap bond.Span (weights _.EnergyDensity)
            + ((byDensity[bond.From] + byDensity[bond.Upto]) * snd (SlaterKoster.embedding distance) / distance)
              * bond.Span
        let gradients = Threads.init threads bonding.Bonds.Length (fun i -> gradient bonding.Bonds[i])
        let forces = Array.create bonding.Densities.Length Vec3.Zero
        for bond, own in Array.zip bonding.Bonds gradients do
            forces[bond.From] <- forces[bond.From] + own
            forces[bond.Upto] <- forces[bond.Upto] - own
        forces,
        Array.fold2 (fun sum (bond: Bond) own -> sum + Mat3.outer own bond.Span) Mat3.Zero bonding.Bonds gradients

    /// The atoms for a density solver, at the distances of their nearest images.
    let centres (structure: Structure) : Centres =
        let positions = structure.Atoms |> Array.map _.Position
        let near = images structure (2.0 * SlaterKoster.cutoff)
        {
            Firsts = Array.init (positions.Length + 1) ((*) Size)
            Distance =
                fun i j ->
                    near (positions[j] - positions[i])
                    |> Array.fold (fun least span -> min least (Vec3.norm span)) infinity
        }
