/// A slab in a sawtooth potential: E = 2πp²/Ω - F p for its dipole p along the normal. The first part cancels the field of its
/// images (Bengtsson, Phys. Rev. B 59, 12301), and the second is that of an applied field F.
module internal Ks.PlaneWaves.DipoleCorrection

open System
open Ks

/// The sawtooth in units of the cell's height: its slope is 1 outside the drop, and its mean is zero.
let private valueAt (tooth: Sawtooth) (x: float) : float =
    let y = Slab.beyondStart tooth x
    if y < tooth.Width then
        (0.5 - y / tooth.Width) * (1.0 - tooth.Width)
    else
        y - 0.5 - 0.5 * tooth.Width

/// Two fields: the sawtooth, and the function that is 1 in its drop. The slope of the first is 1 - the second/width.
let private profiles (basis: Basis) (tooth: Sawtooth) : float[] * float[] =
    let saw, drop = Basis.zeroField basis, Basis.zeroField basis
    drop[0] <- tooth.Width
    for g, index in Planar.wavesAlong basis.Fields tooth.Axis do
        let turn = 2.0 * Math.PI * float index
        let size, angle =
            sqrt 2.0 * 2.0 * sin (0.5 * turn * tooth.Width) / turn, -turn * (tooth.Start + 0.5 * tooth.Width)
        drop[2 * g] <- size * cos angle
        drop[2 * g + 1] <- size * sin angle
        saw[2 * g] <- -drop[2 * g + 1] / (turn * tooth.Width)
        saw[2 * g + 1] <- drop[2 * g] / (turn * tooth.Width)
    saw, drop

let term (basis: Basis) (name: string) (tooth: Sawtooth) : Term =
    let (height, normal), (saw, drop), valences =
        Slab.spacing basis.Cell tooth.Axis, profiles basis tooth, basis.Problem.Valences
    let ofIons =
        Array.fold2
            (fun sum (z: float) (at: Vec3) -> sum + z * valueAt tooth at[tooth.Axis])
            0.0
            valences
            basis.Positions
    let stiffness, symmetric =
        (if tooth.CancelsDipole then 4.0 * Math.PI / basis.Volume else 0.0), basis.Symmetrize saw
    let momentOf (state: State) = height * (ofIons - Basis.integral basis saw state.Density[0])
    let at (state: State) =
        let p = momentOf state
        let field, self = tooth.Field - stiffness * p, 0.5 * stiffness * p * p
        { OperatorPart.ofField basis state (self - tooth.Field * p) [| Array.map ((*) (field * height)) symmetric |] with
            Forces = lazy (valences |> Array.map (fun z -> (z * field) * normal))
            Virial = lazy ((-field * p) * Mat3.outer normal normal + Mat3.diagonal -self)
        }
    let remark (state: State) =
        let p, perBohr = momentOf state, Basis.integral basis drop state.Density[0] / (tooth.Width * height)
        [ Finding.known Slab.dipole (p, 4.0 * Math.PI * p * height / basis.Volume) ],
        lazy
            [
                if perBohr * height / basis.Volume > 2e-5 then
                    $"The sawtooth potential drops where there are {Value.scientific perBohr} electrons per bohr, so the dipole is not well defined; add vacuum, move the drop or lower the field."
            ]
    { Term.create name at with Remark = remark }
