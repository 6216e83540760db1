namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// The occupied orbitals of one channel.
[<NoComparison; NoEquality>]
type internal Occupied =
    {
        Vectors: Block<float>
        /// Their products with the nonlocal projectors, if known.
        Projections: Block<float> option
        /// The electrons in each, with the k-point's weight.
        Electrons: float[]
    }

/// The electrons, as energy terms see them.
[<NoComparison; NoEquality>]
type internal State =
    {
        /// As `Problem.Components` lists them.
        Density: float[][]
        Orbitals: int -> Occupied
    }

/// How a term acts on orbitals, if it does so other than through a potential.
[<RequireQualifiedAccess; NoComparison; NoEquality>]
type internal OrbitalOperator =
    /// A factor on each number of an orbital's coefficients.
    | Diagonal of (Waves -> float[])
    /// P D Pᴴ
    | Separable of AtomicFunctions * struct (int * int * float)[]

/// A term's values for one state. Forces and virial hold the plane-wave coefficients fixed and are not yet symmetrized.
[<NoComparison; NoEquality>]
type internal Contribution =
    {
        Energy: Lazy<float>
        /// δE/δρ for each component of the density; components that are left out are zero.
        Potential: Lazy<float[][]>
        Forces: Lazy<Vec3[]>
        /// ∂E/∂ε
        Virial: Lazy<Mat3>
    }

/// One term of the energy. A term without an orbital operator needs only the state's density.
[<NoComparison; NoEquality>]
type internal Term = { Name: string; Operator: OrbitalOperator option; At: State -> Contribution }

module internal Term =
    /// A state for the terms that need only the density.
    let ofDensity (density: float[][]) : State =
        {
            Density = density
            Orbitals = fun _ -> invalidOp "A term without an operator asked for orbitals."
        }

    /// A contribution with nothing in it, for terms to fill in.
    let nothing (basis: Basis) : Contribution =
        {
            Energy = lazy 0.0
            Potential = lazy [||]
            Forces = lazy (Array.create basis.Positions.Length Vec3.Zero)
            Virial = lazy Mat3.Zero
        }

    /// The sum of the contributions' potentials, for each component of the density.
    let totalPotential (basis: Basis) (contributions: Contribution list) : float[][] =
        Array.init basis.Problem.Components (fun part ->
            contributions
            |> List.choose (fun contribution -> Array.tryItem part contribution.Potential.Value)
            |> List.fold (fun sum field -> Vectors.sum 1.0 field 1.0 sum) (Basis.zeroField basis))
