namespace Ks.Testing

open System
open System.Text.RegularExpressions
open FsCheck
open FsCheck.FSharp

/// A generated value that knows its simpler relatives, and prints as the F# that rebuilds it.
[<NoComparison; ReferenceEquality>]
type Case<'T> =
    internal
        {
            Build: unit -> 'T
            Write: unit -> string
            Simpler: Case<'T> seq
            /// Whether an exception is the failure that is being shrunk.
            IsSameFailure: exn -> bool
        }

    /// The value, built anew.
    member this.Value: 'T = this.Build()

    /// An F# expression for the value. It needs `open Ks`, `open Ks.Testing` and `open System.Numerics`.
    member this.Source: string = this.Write()

    /// `Source`, cut short after 30 lines.
    override this.ToString() : string =
        let lines = this.Source.Split '\n'
        if lines.Length <= 30 then
            this.Source
        else
            String.Join('\n', lines[..29]) + $"\n// and {lines.Length - 30} more lines"

module internal Case =
    /// The case of a recipe, and those of all that `simpler` leads to.
    let rec unfold (build: 'R -> 'T) (write: 'R -> string) (simpler: 'R -> 'R seq) (recipe: 'R) : Case<'T> =
        {
            Build = fun () -> build recipe
            Write = fun () -> write recipe
            Simpler = Seq.delay (fun () -> simpler recipe) |> Seq.map (unfold build write simpler)
            IsSameFailure = fun _ -> true
        }

    /// A search that tries the simpler cases in order, and goes on from the first that fails, ends within `attempts`.
    let rec limit (attempts: int) (case: Case<'T>) : Case<'T> =
        { case with
            Simpler = case.Simpler |> Seq.truncate attempts |> Seq.mapi (fun tried -> limit (attempts - tried - 1))
        }

    /// Shrinks the first, and then the second.
    let rec zip (first: Case<'A>) (second: Case<'B>) : Case<'A * 'B> =
        {
            Build = fun () -> first.Value, second.Value
            Write = fun () -> $"({first.Source}),\n({second.Source})"
            Simpler =
                seq {
                    for simpler in first.Simpler -> zip simpler second
                    for simpler in second.Simpler -> zip { first with Simpler = [] } simpler
                }
            IsSameFailure = fun _ -> true
        }

    /// The type of an exception and the first line of its message, without the numbers.
    let private kindOf (error: exn) : string =
        let line = error.Message.TrimStart().Split('\n')[0]
        error.GetType().Name + Regex.Replace(line, @"-?\d[\d.]*([eE][+-]?\d+)?", "")

    /// Makes the simpler cases disown exceptions unlike that of this one, so that shrinking stays with one bug.
    let private asOriginal (case: Case<'T>) : Case<'T> =
        let thrown = ref None
        let rec follow (simpler: Case<'T>) =
            { simpler with
                Simpler = Seq.map follow simpler.Simpler
                IsSameFailure = fun error -> thrown.Value = Some(kindOf error)
            }
        let remember (error: exn) =
            thrown.Value <- Some(kindOf error)
            true
        { follow case with IsSameFailure = remember }

    let arbitrary (cases: Gen<Case<'T>>) : Arbitrary<Case<'T>> = Arb.fromGenShrink (Gen.map asOriginal cases, _.Simpler)

    /// Cases that are drawn from a generated seed, whatever FsCheck's size, so that even a few runs meet large ones.
    let ofSeed (draw: int -> Case<'T>) : Arbitrary<Case<'T>> =
        Gen.choose (0, Int32.MaxValue - 1) |> Gen.map (draw >> limit 2000) |> arbitrary
