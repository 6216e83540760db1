namespace Ks.LocalBases.Orbitals

open Ks
open Ks.LocalBases
open Ks.Numerics

/// A spin's exchange operator between the Bloch sums at any k-point.
type internal ExchangeAnywhere = int -> Engine -> Vec3 -> Block<float>

/// Atomic orbitals in a cell, with every term but exact exchange.
[<NoComparison; NoEquality>]
type internal BlochBasis =
    {
        System: Problem
        Engines: Engines
        Points: KPoint[]
        Overlaps: SparseMatrix[]
        /// The independent functions at each k-point.
        Kept: int[][]
        /// For an input density: the pencils, the offset of the energy, and the outcome of their density matrices.
        Assemble:
            float[] -> Pencil[][] * float * (ExchangeAnywhere option -> Matrices[][] -> float -> float[] * Results)
        Screening: ScreeningModel -> float * Lazy<float> -> float[] -> float[] -> float[]
    }

    /// The most functions that any k-point leaves out.
    member this.Removed: int = this.Overlaps[0].Order - (this.Kept |> Array.map Array.length |> Array.min)

module internal BlochBasis =
    /// The Kohn-Sham map.
    let map (solver: DensitySolver) (crystal: BlochBasis) : KohnShamMap =
        let assemble (input: float[]) =
            let pencils, offset, outcome = crystal.Assemble input
            pencils, offset, outcome None
        LocalScf.map
            {
                Problem = crystal.System
                Engines = crystal.Engines
                Hamiltonian = LocalScf.fixedMap assemble
                Screen = crystal.Screening
            }
            (Dependence.within crystal.Overlaps[0].Pattern crystal.Kept solver)
