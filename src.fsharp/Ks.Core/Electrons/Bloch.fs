namespace Ks

open Ks.Numerics

/// Complex functions Σ c(G) exp(i(k + G)·r)/√Ω as columns. The frequencies ascend.
[<NoComparison; NoEquality>]
type internal BlochBlock = { Frequencies: Miller[]; Coefficients: Block<float> }

/// The lowest states at one k-point, in plane waves whatever basis they were found in.
[<NoComparison; NoEquality>]
type internal BlochStates =
    {
        Levels: float[]
        Orbitals: BlochBlock
        /// The Bloch sums of the free atoms' orbitals.
        Atomic: unit -> BlochBlock
    }

/// What localization needs of a periodic ground state.
[<NoComparison; NoEquality>]
type internal BlochSource =
    {
        /// For each atomic orbital: its atom, and whether another of that angular momentum lies outside it.
        Owners: (int * bool)[]
        /// For a spin, a number of bands and some k-points.
        Solve: System.Threading.CancellationToken -> int -> int -> Vec3[] -> BlochStates[]
        /// The same with each atom's empty outer p shell, where the basis can add that.
        WithOuterP: Lazy<BlochSource> option
    }

/// One spin's orbitals of an isolated molecule.
[<NoComparison; NoEquality>]
type internal MolecularStates =
    {
        /// The matrices of x, y, z and r² between the orbitals.
        Moments: Block<float>[]
        /// Their coefficients C and S C, and the atom of each row.
        Expansion: Block<float> * Block<float>
        Rows: int[]
        /// A combination of the orbitals on a grid over the molecule's box.
        OnGrid: Block<float> -> int[] * float[]
    }

[<RequireQualifiedAccess; NoComparison; NoEquality>]
type internal OrbitalSource =
    | Periodic of Lazy<BlochSource>
    | Isolated of (int -> MolecularStates)

module internal BlochBlock =
    /// Σ_G conj a(G) b(G + shift)
    let overlap (engine: Engine) (a: BlochBlock) (b: BlochBlock) (shift: Miller) : Block<float> =
        let aligned, offset = Block.zeros<float> true a.Frequencies.Length b.Coefficients.Columns, shift.Key
        let mutable j = 0
        for i in 0 .. a.Frequencies.Length - 1 do
            let wanted = a.Frequencies[i].Key + offset
            while j < b.Frequencies.Length - 1 && b.Frequencies[j].Key < wanted do
                j <- j + 1
            if b.Frequencies[j].Key = wanted then
                for column in 0 .. aligned.Columns - 1 do
                    Block.set aligned i column (Block.get b.Coefficients j column)
        Columns.inner engine a.Coefficients aligned
