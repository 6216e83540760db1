namespace Ks

open Ks.Numerics

[<RequireQualifiedAccess>]
type internal OrderingKind =
    | Automatic
    | Natural
    | MinimumDegree
    | Dissection
    | OwnDissection

/// A way to order the rows of a sparse matrix so that its factors stay sparse.
type Ordering = internal { Strategy: OrderingKind }

/// The orderings.
[<RequireQualifiedAccess>]
module Ordering =
    /// Minimum degree. Where the search pays, the best of that, nested dissection and the given order, which suits a thin tube.
    let automatic: Ordering = { Strategy = OrderingKind.Automatic }

    /// The rows as they are.
    let natural: Ordering = { Strategy = OrderingKind.Natural }

    /// Approximate minimum degree.
    let minimumDegree: Ordering = { Strategy = OrderingKind.MinimumDegree }

    /// Nested dissection: by METIS if it is installed, otherwise by Ks's own multilevel separators.
    let nestedDissection: Ordering = { Strategy = OrderingKind.Dissection }

    let internal names: (string * Ordering) list =
        [
            "auto", automatic
            "natural", natural
            "amd", minimumDegree
            "dissection", nestedDissection
            "own-dissection", { Strategy = OrderingKind.OwnDissection }
        ]

    /// Dissecting takes about as long as this many operations of a factorization per entry of the matrix, over
    /// the share of the work that it tends to save.
    [<Literal>]
    let private DissectionCost = 5000.0

    /// The symbolic work for a pattern that will be factored about `uses` times.
    let internal analyse (threads: int) (uses: int) (ordering: Ordering) (pattern: Pattern) : Symbolic =
        let graph = Graph.ofPattern pattern
        let tree (name: string) (vertices: int[]) = name, EliminationTree.create graph vertices
        let own () = tree "own-dissection" (Dissection.order threads graph)
        let natural () = tree "natural" (Array.init graph.Size id)
        let dissected () =
            Dissection.tryMetis graph |> Option.map (tree "metis") |> Option.defaultWith own
        let name, best =
            match ordering.Strategy with
            | OrderingKind.Natural -> natural ()
            | OrderingKind.MinimumDegree -> tree "amd" (MinimumDegree.order graph)
            | OrderingKind.Dissection -> dissected ()
            | OrderingKind.OwnDissection -> own ()
            | OrderingKind.Automatic ->
                let first = tree "amd" (MinimumDegree.order graph)
                let entries = float pattern.Rows.Length
                if
                    float uses * (snd first).Work > DissectionCost * entries
                    && float (snd first).Entries > 1.5 * entries
                then
                    List.minBy
                        (fun (_, candidate: EliminationTree) -> candidate.Work)
                        [ first; dissected (); natural () ]
                else
                    first
        Symbolic.create pattern name best
