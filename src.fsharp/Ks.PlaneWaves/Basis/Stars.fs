/// Symmetrizes fields in reciprocal space, where f(Wx + t) = f(x) reads c(Wᵀm) = c(m) exp(2πi m·t). Unlike an average
/// over grid points, this is exact on any grid.
module internal Ks.PlaneWaves.Stars

open System
open System.Collections.Generic
open System.Numerics
open Ks
open Ks.Numerics

/// The orbits of frequencies that the translations allow. Each has one entry per operation: the wave that the
/// operation leads to (its complement if the half sphere holds its negative), and the phase on the way.
[<NoComparison; NoEquality>]
type private Orbits = { Order: int; Targets: int[]; Phases: Complex[] }

let private orbitsOf (group: SpaceGroup) (waves: Waves) : Orbits =
    let shape = Waves.leastShape waves.Frequencies
    let slot (m: Vec3) =
        let h, k, l = int m.X + shape[0] / 2, int m.Y + shape[1] / 2, int m.Z + shape[2] / 2
        if min h (min k l) < 0 || h >= shape[0] || k >= shape[1] || l >= shape[2] then
            -1
        else
            (h * shape[1] + k) * shape[2] + l
    let asVector (m: Miller) = Vec3.create (float m.H) (float m.K) (float m.L)
    let lookup = Array.create (shape[0] * shape[1] * shape[2]) Int32.MinValue
    for g in 0 .. waves.Count - 1 do
        lookup[slot (-1.0 * asVector waves.Frequencies[g])] <- ~~~g
        lookup[slot (asVector waves.Frequencies[g])] <- g
    let seen, targets, phases = Array.zeroCreate<bool> waves.Count, List<int>(), List<Complex>()
    for g in 0 .. waves.Count - 1 do
        if not seen[g] then
            let m = asVector waves.Frequencies[g]
            let survives (shift: SymmetryOperation) = abs (Math.IEEERemainder(Vec3.dot m shift.Translation, 1.0)) < 0.1
            let image (operation: SymmetryOperation) =
                let at = slot (Mat3.combine m operation.Rotation)
                if at < 0 then Int32.MinValue else lookup[at]
            let images = Array.map image group.Operations
            // In a slightly distorted cell an orbit can straddle the surface of the sphere; it is dropped.
            if Array.forall survives group.Translations && not (Array.contains Int32.MinValue images) then
                for i in 0 .. images.Length - 1 do
                    seen[max images[i] ~~~images[i]] <- true
                    targets.Add images[i]
                    phases.Add(
                        Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * Vec3.dot m group.Operations[i].Translation)
                    )
    {
        Order = group.Operations.Length
        Targets = targets.ToArray()
        Phases = phases.ToArray()
    }

let private average (orbits: Orbits) (field: float[]) : float[] =
    let result, targets, phases = Array.zeroCreate<float> field.Length, orbits.Targets, orbits.Phases
    for first in 0 .. orbits.Order .. targets.Length - 1 do
        let mutable sum = Complex.Zero
        for i in first .. first + orbits.Order - 1 do
            let g, sign = if targets[i] < 0 then ~~~targets[i], -1.0 else targets[i], 1.0
            sum <- sum + Complex(field[2 * g], sign * field[2 * g + 1]) * Complex.Conjugate phases[i]
        for i in first .. first + orbits.Order - 1 do
            let g, sign = if targets[i] < 0 then ~~~targets[i], -1.0 else targets[i], 1.0
            let value = sum * phases[i] / float orbits.Order
            result[2 * g] <- value.Real
            result[2 * g + 1] <- sign * value.Imaginary
    result

/// The projection of fields onto those with the group's symmetry.
let symmetrizer (group: SpaceGroup) (waves: Waves) : float[] -> float[] =
    if group.Operations.Length = 1 && group.Translations.Length = 1 then
        id
    else
        average (orbitsOf group waves)
