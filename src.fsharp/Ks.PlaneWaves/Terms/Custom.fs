/// Users' own terms in plane waves.
module internal Ks.PlaneWaves.Custom

open Ks
open Ks.Numerics

/// A sum over the points of the fields' grid.
let ofDensity (basis: Basis) (name: string) (perVolume: Vec3 -> float -> float * float) : Term =
    let n, grid = basis.Fields.Support.Grid.Shape, Basis.fourierGrid basis basis.Fields
    let position (i: int) = grid.PositionOf(i % n[0], i / n[0] % n[1], i / (n[0] * n[1]))
    let at (state: State) =
        let energies, slopes =
            (Basis.valuesOf basis state.Density[..0])[0] |> Array.mapi (position >> perVolume) |> Array.unzip
        let potential = basis.Symmetrize((Basis.fieldsOf basis [| slopes |])[0])
        let energy = basis.Volume * Array.average energies
        { OperatorPart.ofField basis state energy [| potential |] with
            Virial = lazy (Mat3.diagonal (energy - Basis.integral basis potential state.Density[0]))
        }
    Term.create name at

let ofSpinDensities (basis: Basis) (name: string) (compute: FourierGrid -> float[][] -> float * float[][]) : Term =
    let grid, spins = Basis.fourierGrid basis basis.Fields, basis.Problem.Spin.Fields
    let halves (fields: float[][]) = if spins = 2 then ExchangeCorrelation.halves fields else fields
    let at (state: State) =
        let densities = Basis.valuesOf basis (halves (Array.take spins state.Density))
        let energy, potentials = compute grid densities
        let deformed (by: Mat3) =
            let dilution = 1.0 / Mat3.determinant by
            fst (compute (grid.Deformed by) (Array.map (Array.map ((*) dilution)) densities))
        { OperatorPart.ofField
              basis
              state
              energy
              (Basis.fieldsOf basis potentials |> halves |> Array.map basis.Symmetrize) with
            Virial = lazy (ModelTerm.virialByDifferences deformed)
        }
    Term.create name at

let ofOrbitals (basis: Basis) (name: string) (operator: FourierGrid -> int -> Block<float> -> Block<float>) : Term =
    let onWaves (deform: FourierGrid -> FourierGrid) (waves: Waves) (spin: int) =
        WholeSphere.restrict (operator (deform (Basis.fourierGrid basis waves)) spin)
    let at (state: State) =
        let energy (deform: FourierGrid -> FourierGrid) =
            let ofChannel (_: Engine) (channel: int) =
                let orbitals = state.Orbitals channel
                let images = onWaves deform (basis.WavesOf channel) (basis.SpinOf channel) orbitals
                state.Electrons channel
                |> Array.mapi (fun band held -> held * Vectors.dot (orbitals.Column band) (images.Column band))
                |> Array.sum
            Array.sum (basis.Engines.Spread(basis.Channels, ofChannel))
        { Contribution.zero with
            Energy = lazy (energy id)
            Operator = lazy [ OperatorPart.OnWaves(onWaves id) ]
            Virial = lazy (ModelTerm.virialByDifferences (fun by -> energy _.Deformed(by)))
        }
    Term.create name at
