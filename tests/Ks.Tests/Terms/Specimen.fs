namespace Tests

open Ks

/// A small change of the electrons along a fixed direction, of the cell, and of the atoms on top of that.
type internal Change = { OfElectrons: float; Strain: Mat3; Moves: Vec3[] }

/// An energy, with what a basis says its derivatives are. One that it does not have is None.
[<NoComparison; NoEquality>]
type internal Specimen =
    {
        Atoms: int
        EnergyAfter: Change -> float
        /// The derivative by the electrons, from the operator.
        ByElectrons: Lazy<float> option
        AtomForces: Lazy<Vec3[]> option
        ByStrain: Lazy<Mat3> option
    }

module internal Change =
    let structure (change: Change) (given: Structure) =
        let stretch = Mat3.diagonal 1.0 + change.Strain
        { given with
            Periodic = given.Periodic |> Option.map (fun cell -> Cell.ofLattice (Mat3.multiply cell.Lattice stretch))
            Atoms =
                (given.Atoms, change.Moves)
                ||> Array.map2 (fun atom move -> { atom with Position = Mat3.apply stretch atom.Position + move })
        }
