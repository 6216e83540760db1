/// The charge of electrons and ions averaged over lattice planes, and what follows from it for an isolated system.
module internal Ks.PlaneWaves.Planar

open System
open Ks

/// The waves, but for G = 0, that are constant on the planes across an axis; each with its Miller index.
let wavesAlong (waves: Waves) (axis: int) : (int * int)[] =
    [|
        for g in 1 .. waves.Count - 1 do
            let m = waves.Frequencies[g]
            let index =
                if axis = 0 then m.H
                elif axis = 1 then m.K
                else m.L
            if abs m.H + abs m.K + abs m.L = abs index then
                g, index
    |]

[<Literal>]
let private Slices = 256

/// The net charge in each slice of a cell, from a reduced coordinate on. All is blurred over half a bohr, which keeps the dipole.
let private slices (basis: Basis) (density: float[]) (axis: int) (start: float) : float[] =
    let valences, waves = basis.Problem.Valences, basis.Fields
    let charges = Array.create Slices ((Array.sum valences - basis.Volume * density[0]) / float Slices)
    let width = max 0.5 (5.0 / basis.FieldReach)
    for g, index in wavesAlong waves axis do
        let blur, turn = exp (-0.5 * waves.Squares[g] * width * width) / float Slices, 2.0 * Math.PI * float index
        for slice in 0 .. Slices - 1 do
            let x = start + (float slice + 0.5) / float Slices
            let ions =
                Array.fold2
                    (fun sum (z: float) (at: Vec3) -> sum + 2.0 * z * cos (turn * (x - at[axis])))
                    0.0
                    valences
                    basis.Positions
            let electrons =
                sqrt 2.0 * basis.Volume * (density[2 * g] * cos (turn * x) - density[2 * g + 1] * sin (turn * x))
            charges[slice] <- charges[slice] + blur * (ions - electrons)
    charges

/// What taking the nearest image misses, for charges that are more than half a cell apart along an axis of this length.
let private missedEnergy (length: float) (charges: float[]) : float =
    let mutable sum = 0.0
    for i in 0 .. Slices - 1 do
        for j in i + Slices / 2 .. Slices - 1 do
            let apart = float (j - i) / float Slices * length
            sum <- sum + charges[i] * charges[j] * (1.0 / apart - 1.0 / max 3.0 (length - apart))
    abs sum

/// The dipole moment about the origin, and a warning if the cell is too small to isolate the charges.
let ofIsolated (basis: Basis) (density: float[]) : Finding list * Lazy<string list> =
    let corner = Structure.cornerAround basis.Cell basis.Problem.Structure
    let profiles = lazy (Array.init 3 (fun axis -> slices basis density axis corner[axis]))
    let moment (axis: int) =
        Array.sum (
            profiles.Value[axis]
            |> Array.mapi (fun slice charge -> charge * (corner[axis] + (float slice + 0.5) / float Slices))
        )
    let warnings () =
        let error =
            Array.sum (profiles.Value |> Array.mapi (fun axis -> missedEnergy (fst (Slab.spacing basis.Cell axis))))
        [
            if error > 2e-4 then
                $"The cell is too small to isolate these charges, for an error of about {Value.scientific error} Ha; give one that is twice as wide as the density."
        ]
    [ Finding.deferred Features.dipole (lazy (Cell.toCartesian basis.Cell (Vec3.init moment))) ], lazy (warnings ())
