namespace Ks.Testing

open System
open FsCheck
open FsCheck.FSharp
open Ks
open Ks.Testing.Sampling

/// Generators for `Law.forAll`. Every case is valid, and stays so as it shrinks. Sizes do not grow with the run.
[<RequireQualifiedAccess>]
module Generate =
    /// Skewed cells of either hand, about `edge` across. They shrink toward a cube.
    let cells (edge: float<bohr>) : Arbitrary<Case<Cell>> =
        requirePositive (nameof edge) (float edge)
        Case.ofSeed (Random >> Geometries.cell (float edge))

    let private structures
        (edge: float option)
        (elements: string list)
        (closest: float<bohr>)
        (largest: int)
        : Arbitrary<Case<Structure>> =
        requireAtLeast 1 (nameof elements) elements.Length
        requireAtLeast 1 (nameof largest) largest
        if not (closest >= 0.5<bohr> && closest <= 1000.0<bohr>) then
            invalidArg (nameof closest) $"Give 0.5 to 1000 bohr, not {closest}."
        Case.ofSeed (Random >> Geometries.structure edge elements (float closest) largest)

    /// Molecules of two to `largest` atoms. No two are nearer than `closest`, and each has a neighbour within 1.5 times
    /// that. They shrink toward few atoms of the first element, at round coordinates.
    let molecules (elements: string list) (closest: float<bohr>) (largest: int) : Arbitrary<Case<Structure>> =
        structures None elements closest largest

    /// Such atoms, as far as they find room, in a skewed cell about `edge` across. Some lie outside the cell.
    let crystals
        (edge: float<bohr>)
        (elements: string list)
        (closest: float<bohr>)
        (largest: int)
        : Arbitrary<Case<Structure>> =
        if not (edge >= closest && edge <= 1e4<bohr>) then
            invalidArg (nameof edge) $"Give {closest} to 10,000 bohr, not {edge}."
        structures (Some(float edge)) elements closest largest

    /// A structure with each coordinate moved by up to `size`. It shrinks by putting atoms back.
    let shaken (size: float<bohr>) (structure: Structure) : Arbitrary<Case<Structure>> =
        requirePositive (nameof size) (float size)
        Case.ofSeed (Random >> Geometries.shaken (float size) structure)

    /// Indefinite sparse matrices up to the order `largest`, on diagonal, dense, scattered, disconnected, star, grid and
    /// ring patterns. One in three has a tiny diagonal, which forces pivoting. They shrink by losing rows and entries.
    let matrices (scalars: Scalars) (largest: int) : Arbitrary<Case<SparseMatrix>> =
        requireAtLeast 1 (nameof largest) largest
        Case.ofSeed (Random >> Pencils.matrix scalars largest)

    /// Such an H, with an S on a pattern of its own whose eigenvalues lie between 0.2 and 1.8.
    let pencils (scalars: Scalars) (largest: int) : Arbitrary<Case<SparseMatrix * SparseMatrix>> =
        requireAtLeast 1 (nameof largest) largest
        Case.ofSeed (Random >> Pencils.pencil scalars largest)

    let private systems
        (draw: float -> int -> Random -> Case<ElectronSystem>)
        (temperatures: float<hartree> list)
        (largest: int)
        : Arbitrary<Case<ElectronSystem>> =
        requireAtLeast 1 (nameof temperatures) temperatures.Length
        requireAtLeast 2 (nameof largest) largest
        Case.ofSeed (Random >> fun random -> draw (float (pick random temperatures)) largest random)

    /// Pencils with ‖H‖ ≤ 1.1 Ha that are 5 to 95% filled, at one of these temperatures.
    let metals (scalars: Scalars) (temperatures: float<hartree> list) (largest: int) : Arbitrary<Case<ElectronSystem>> =
        systems (Pencils.metal scalars) temperatures largest

    /// Pencils with ‖H‖ ≤ 1.2 Ha that are filled up to a gap of at least 0.38 Ha, at one of these temperatures.
    let insulators
        (scalars: Scalars)
        (temperatures: float<hartree> list)
        (largest: int)
        : Arbitrary<Case<ElectronSystem>> =
        systems (Pencils.insulator scalars) temperatures largest

    /// Up to `largest` levels of a metal or an insulator, many of them degenerate. They reach 0.01 to 1000 Ha from zero;
    /// the gap is down to 1e-4 of that, and the temperature down to 3e-6.
    let spectra (largest: int) : Arbitrary<Case<Spectrum>> =
        requireAtLeast 2 (nameof largest) largest
        Case.ofSeed (Random >> Spectra.spectrum largest)

    /// A `System.Random` for a test that makes its own input. Its integer draws, which pick sizes and cases, shrink toward
    /// their lower bounds, and then its first 16 real ones toward the middle of their range. Draw from one thread.
    let draws: Arbitrary<Case<Random>> = Case.ofSeed (Draws.case >> Case.limit 200)

    /// Pairs. The first shrinks before the second.
    let zip (first: Arbitrary<Case<'A>>) (second: Arbitrary<Case<'B>>) : Arbitrary<Case<'A * 'B>> =
        Case.arbitrary (Gen.map2 Case.zip first.Generator second.Generator)

    /// The cases of any of these generators.
    let oneOf (generators: Arbitrary<Case<'T>> list) : Arbitrary<Case<'T>> =
        requireAtLeast 1 (nameof generators) generators.Length
        Case.arbitrary (Gen.oneof [ for generator in generators -> generator.Generator ])

    /// Lowers the number of cases that are tried in shrinking a failure. It is 2000, and 200 for `draws`.
    let withShrinkLimit (attempts: int) (generator: Arbitrary<Case<'T>>) : Arbitrary<Case<'T>> =
        requireAtLeast 0 (nameof attempts) attempts
        Case.arbitrary (Gen.map (Case.limit attempts) generator.Generator)
