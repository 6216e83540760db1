namespace Ks.LocalBases.Molecule

open System
open Ks
open Ks.LocalBases
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// Points on a few spheres around one atom, with which they move.
[<NoComparison; NoEquality>]
type internal Batch = { Owner: int; Points: Vec3[]; Weights: float[] }

/// Atom-centred quadrature (Becke, J. Chem. Phys. 88, 2547).
module internal AtomGrid =
    /// Spheres at the radii of Treutler and Ahlrichs, J. Chem. Phys. 102, 346, within a limit. The density near a nucleus
    /// is nearly round, and needs few directions.
    let around (atom: int) (centre: Vec3) (spheres: int, order: int) (limit: float) : Batch[] =
        let directions = [| for n in [ min order 6; min order 11; order ] -> Collocation.sphere n |]
        [|
            for i in 1..spheres do
                let angle = Math.PI * float i / float (spheres + 1)
                let x = -cos angle
                let scale, logarithm = (1.0 + x) ** 0.6 / log 2.0, log (2.0 / (1.0 - x))
                let r, slope = scale * logarithm, scale * (0.6 * logarithm / (1.0 + x) + 1.0 / (1.0 - x))
                if r < limit then
                    for u, weight in
                        directions[(if r < 0.15 then 0
                                    elif r < 0.5 then 1
                                    else 2)] do
                        centre + r * u, weight * r * r * slope * sin angle * Math.PI / float (spheres + 1)
        |]
        |> Array.chunkBySize 400
        |> Array.map (fun own -> { Owner = atom; Points = Array.map fst own; Weights = Array.map snd own })

    /// Becke's shift of the border between two atoms, here for three sizes: hydrogen, the second period, and the rest.
    let private shift (a: Atom) (b: Atom) : float =
        let size (atom: Atom) =
            if atom.Number <= 2 then 0.6
            elif atom.Number <= 10 then 0.83
            else 1.05
        let u = (size a - size b) / (size a + size b)
        u / (u * u - 1.0)

    /// The step s(μ) that takes a point from one atom to another, and its slope.
    let private step (adjustment: float) (mu: float) : struct (float * float) =
        let mutable value, slope = mu + adjustment * (1.0 - mu * mu), 1.0 - 2.0 * adjustment * mu
        for _ in 1..3 do
            slope <- slope * 1.5 * (1.0 - value * value)
            value <- 0.5 * value * (3.0 - value * value)
        struct (0.5 * (1.0 - value), -0.5 * slope)

    /// For pairs of atoms: the inverse distance and the shift.
    let private geometry (atoms: Atom[]) : struct (float * float)[,] =
        Array2D.init atoms.Length atoms.Length (fun a b ->
            struct (1.0 / Vec3.norm (atoms[a].Position - atoms[b].Position), shift atoms[a] atoms[b]))

    /// How far each atom takes part at these distances, and the slope of that. It fades out over the last bohr within `margin` of the nearest.
    let private fades (margin: float) (distances: float[]) : struct (float * float)[] =
        let nearest = Array.min distances
        distances
        |> Array.map (fun distance ->
            let x = Math.Clamp(margin + nearest - distance, 0.0, 1.0)
            struct (x * x * (3.0 - 2.0 * x), -6.0 * x * (1.0 - x)))

    let private cells
        (pairs: struct (float * float)[,])
        (parts: struct (float * float)[])
        (distances: float[])
        : float[] =
        let result = parts |> Array.map (fun (struct (part, _)) -> part)
        for a in 0 .. distances.Length - 1 do
            for b in 0 .. a - 1 do
                let struct (inverse, adjustment) = pairs[a, b]
                let struct (value, _) = step adjustment ((distances[a] - distances[b]) * inverse)
                let struct (ofA, _) = parts[a]
                let struct (ofB, _) = parts[b]
                result[a] <- result[a] * (1.0 - ofB + ofB * value)
                result[b] <- result[b] * (1.0 - ofA * value)
        result

    /// Each atom's points, weighed by its share there. `shareIn` takes the atom and the point.
    let private partitioned (threads: int) (atoms: Atom[]) (order: int) (shareIn: int -> Vec3 -> float) : Batch[] =
        let whole =
            atoms
            |> Array.mapi (fun i atom ->
                around
                    i
                    atom.Position
                    (3 * order
                     + (if atom.Number <= 2 then 0
                        elif atom.Number <= 10 then 15
                        else 35),
                     order)
                    infinity)
            |> Array.concat
        Threads.init threads whole.Length (fun index ->
            let batch = whole[index]
            let share = shareIn batch.Owner
            let points, weights =
                Array.map2 (fun point weight -> point, weight * share point) batch.Points batch.Weights
                |> Array.filter (fun (_, weight) -> weight > 1e-16)
                |> Array.unzip
            { batch with Points = points; Weights = weights })
        |> Array.filter (fun batch -> batch.Points.Length > 0)

    let private shareOf
        (margin: float)
        (atoms: Atom[])
        (pairs: struct (float * float)[,])
        (owner: int)
        (point: Vec3)
        : float =
        let distances = atoms |> Array.map (fun atom -> Vec3.norm (point - atom.Position))
        let sizes = cells pairs (fades margin distances) distances
        sizes[owner] / Array.sum sizes

    /// A quadrature over all space.
    let create (threads: int) (atoms: Atom[]) (order: int) : Batch[] =
        partitioned threads atoms order (shareOf infinity atoms (geometry atoms))

    /// Adds -Σ e ∂w/∂R at points that stay where they are, given e w at each (Johnson, Gill and Pople, J. Chem. Phys. 98, 5612).
    let private addForcesWithin
        (margin: float)
        (atoms: Atom[])
        (batch: Batch)
        (energies: float[])
        (forces: Vec3[])
        : unit =
        let pairs = geometry atoms
        for point, energy in Array.zip batch.Points energies |> Array.filter (fun (_, energy) -> abs energy > 1e-14) do
            let distances = atoms |> Array.map (fun atom -> Vec3.norm (point - atom.Position))
            let parts = fades margin distances
            let sizes, units =
                cells pairs parts distances,
                Array.map2 (fun (atom: Atom) (r: float) -> (1.0 / r) * (point - atom.Position)) atoms distances
            let total = Array.sum sizes
            // How the logarithm of the weight depends on that of an atom's cell.
            let influence (atom: int) = (if atom = batch.Owner then 1.0 else 0.0) - sizes[atom] / total
            let byPart = parts |> Array.mapi (fun atom (struct (part, _)) -> influence atom / max 1e-14 part)
            for a in 0 .. atoms.Length - 1 do
                for b in 0 .. a - 1 do
                    let struct (inverse, adjustment) = pairs[a, b]
                    let mu = (distances[a] - distances[b]) * inverse
                    let struct (value, slope) = step adjustment mu
                    let struct (ofA, _) = parts[a]
                    let struct (ofB, _) = parts[b]
                    let forA, forB =
                        influence a / max 1e-14 (1.0 - ofB + ofB * value), influence b / max 1e-14 (1.0 - ofA * value)
                    byPart[a] <- byPart[a] - forB * value
                    byPart[b] <- byPart[b] - forA * (1.0 - value)
                    let factor = energy * inverse * slope * (forA * ofB - forB * ofA)
                    let along = (mu * inverse) * (atoms[a].Position - atoms[b].Position)
                    forces[a] <- forces[a] + factor * (units[a] + along)
                    forces[b] <- forces[b] - factor * (units[b] + along)
            let nearest = Array.IndexOf(distances, Array.min distances)
            for atom, struct (_, slope) in
                Array.indexed parts |> Array.filter (fun (_, struct (_, slope)) -> slope <> 0.0) do
                forces[atom] <- forces[atom] + (energy * byPart[atom] * slope) * units[atom]
                forces[nearest] <- forces[nearest] - (energy * byPart[atom] * slope) * units[nearest]

    /// The same for the quadrature over all space.
    let addWeightForces (atoms: Atom[]) : Batch -> float[] -> Vec3[] -> unit = addForcesWithin infinity atoms

    /// In a crystal, the atoms within so many bohr more than the nearest share a point.
    [<Literal>]
    let private Margin = 4.0

    /// A quadrature over one cell of a crystal, and its `addWeightForces`.
    let periodic
        (threads: int)
        (cell: Cell)
        (atoms: Atom[])
        (order: int)
        : Batch[] * (Batch -> float[] -> Vec3[] -> unit) =
        let farthest = 12.0
        let search = Neighbours(Some cell, atoms |> Array.map _.Position, 2.0 * farthest + Margin)
        let around =
            atoms
            |> Array.map (fun atom ->
                search.Around atom.Position
                |> Array.sortBy (fun image -> Vec3.norm image.Apart)
                |> Array.map (fun image -> image.Of, { atoms[image.Of] with Position = atom.Position + image.Apart }))
        // The images that share a point with its owner, which is the first of them; none if it is too far from that.
        let sharing (owner: int) (point: Vec3) =
            let own, distance =
                Vec3.norm (point - atoms[owner].Position), fun (_, atom: Atom) -> Vec3.norm (point - atom.Position)
            let near =
                around[owner]
                |> Array.takeWhile (fun (_, atom) ->
                    own < farthest && Vec3.norm (atom.Position - atoms[owner].Position) < 2.0 * own + Margin)
            let limit = Margin + (near |> Array.fold (fun least image -> min least (distance image)) own)
            near |> Array.filter (fun image -> own < limit && distance image < limit) |> Array.unzip
        let shareIn (owner: int) (point: Vec3) =
            match snd (sharing owner point) with
            | [||] -> 0.0
            | images -> shareOf Margin images (geometry images) 0 point
        let addForces (batch: Batch) (energies: float[]) (forces: Vec3[]) =
            for point, energy in Array.zip batch.Points energies do
                let homes, images = sharing batch.Owner point
                let own = Array.create images.Length Vec3.Zero
                addForcesWithin Margin images { batch with Owner = 0; Points = [| point |] } [| energy |] own
                Array.iter2 (fun atom force -> forces[atom] <- forces[atom] + force) homes own
        partitioned threads atoms order shareIn, addForces
