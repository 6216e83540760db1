/// A user's own term, summed over the points of the fields' grid.
module internal Ks.PlaneWaves.Custom

open Ks
open Ks.Numerics

let term (basis: Basis) (name: string) (perVolume: Vec3 -> float -> float * float) : Term =
    let support, n = basis.Fields.Support, basis.Fields.Support.Grid.Shape
    let slots = Grid.naturalOrder support.Grid (Array.init support.Grid.Points id)
    let position (i: int) =
        Cell.toCartesian
            basis.Cell
            (Vec3.create
                (float (i % n[0]) / float n[0])
                (float (i / n[0] % n[1]) / float n[1])
                (float (i / (n[0] * n[1])) / float n[2]))
    let at (state: State) =
        let values = basis.Engines.Run(fun engine -> (Fft.toPoints engine support state.Density[..0])[0])
        let energies, slopes = slots |> Array.mapi (fun i slot -> perVolume (position i) values[slot]) |> Array.unzip
        Input.requireFinite Keys.Model.table $"term '{name}'" [ Array.sum energies; Array.sum slopes ]
        let potential =
            basis.Symmetrize(
                basis.Engines.Run(fun engine ->
                    (Fft.toFrequencies engine support [| Array.permute (Array.get slots) slopes |])[0])
            )
        let energy = basis.Volume * Array.average energies
        { OperatorPart.ofField basis state energy [| potential |] with
            Virial = lazy (Mat3.diagonal (energy - Basis.integral basis potential state.Density[0]))
        }
    Term.create name at
