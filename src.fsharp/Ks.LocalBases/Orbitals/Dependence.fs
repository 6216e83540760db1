/// Removes near-linear dependence by leaving functions out, which keeps matrices sparse and forces exact (Lehtola, J. Chem.
/// Phys. 151, 241102).
module internal Ks.LocalBases.Orbitals.Dependence

open System.Numerics
open Ks
open Ks.Numerics

/// The functions to keep, ascending: each has at least `floor` of its square norm outside the span of those chosen before it.
let independent (engine: Engine) (floor: float) (overlap: SparseMatrix) : int[] =
    // A sparse factorization tells whether any eigenvalue is that small, which spares a large basis the dense search.
    let isSafe () =
        let analysis =
            Analysis.create engine.Threads (1, engine.Threads) Ordering.automatic overlap.IsComplex overlap.Pattern
        let shifted =
            SparseMatrix.shifted overlap.Values (Complex(floor, 0.0)) (SparseMatrix.identityOn overlap.Pattern).Values
        Multifrontal.negatives (
            Multifrontal.pivotsOf
                engine
                System.Threading.CancellationToken.None
                Inversion.Lenient
                analysis.Structure
                (Analysis.expand analysis shifted)
        )
            =
            0
    if overlap.Order > 500 && isSafe () then
        [| 0 .. overlap.Order - 1 |]
    else
        Memory.require
            Keys.Basis.name
            "Use a basis with less overlap."
            (40.0 * float overlap.Order ** 2.0)
            (2.0 * float overlap.Order ** 2.0)
        Array.sort (PivotedCholesky.ofMatrix engine floor (SparseMatrix.toDense overlap.IsComplex overlap))

let warnings (removed: int) : string list =
    [
        if removed > 0 then
            $"The basis is nearly linearly dependent, so up to {removed} of its functions were left out; {Keys.Basis.dependence} sets the threshold."
    ]

/// The pattern among the kept functions, and the entry of the whole pattern that each of its own is.
let private restrict (pattern: Pattern) (kept: int[]) : Pattern * int[] =
    let renumbered = Array.create pattern.Order -1
    kept |> Array.iteri (fun i old -> renumbered[old] <- i)
    let entries =
        kept
        |> Array.map (fun column ->
            [| pattern.Starts[column] .. pattern.Starts[column + 1] - 1 |]
            |> Array.filter (fun entry -> renumbered[pattern.Rows[entry]] >= 0))
    {
        Starts = entries |> Array.scan (fun at own -> at + own.Length) 0
        Rows = Array.concat entries |> Array.map (fun entry -> renumbered[pattern.Rows[entry]])
    },
    Array.concat entries

/// A solver that sees only the kept functions of each k-point.
let within (pattern: Pattern) (kept: int[][]) (solver: DensitySolver) : DensitySolver =
    let parts, fewest = lazy (Array.map (restrict pattern) kept), kept |> Array.map Array.length |> Array.min
    let rec wrap (inner: DensitySolver) =
        let solve (request: DensityRequest) =
            let shrink (i: int) (matrix: SparseMatrix) =
                let own, entries = parts.Value[i % kept.Length]
                { matrix with
                    Pattern = own
                    Values =
                        Block.init matrix.IsComplex entries.Length 1 (fun entry _ ->
                            Block.get matrix.Values entries[entry] 0)
                }
            let grow (i: int) (values: Block<float>) =
                let whole = Block.zeros values.IsComplex pattern.Rows.Length 1
                snd parts.Value[i % kept.Length]
                |> Array.iteri (fun entry place -> Block.set whole place 0 (Block.get values entry 0))
                whole
            let answer =
                inner.Solve
                    { request with
                        Pencils =
                            request.Pencils
                            |> Array.mapi (fun i pencil -> { pencil with H = shrink i pencil.H; S = shrink i pencil.S })
                    }
            { answer with
                Matrices =
                    answer.Matrices
                    |> Array.mapi (fun i own ->
                        {
                            Density = grow i own.Density
                            EnergyDensity = grow i own.EnergyDensity
                            FreeEnergy = grow i own.FreeEnergy
                        })
                States =
                    answer.States
                    |> Option.map (
                        Array.map (fun (levels, fractions) ->
                            Array.truncate fewest levels, Array.truncate fewest fractions)
                    )
                Notes =
                    { answer.Notes with
                        Independent = Some(Array.init request.Pencils.Length (fun i -> kept[i % kept.Length]))
                    }
                Successor = wrap answer.Successor
            }
        { Title = inner.Title; Solve = solve }
    if fewest = pattern.Order then solver else wrap solver
