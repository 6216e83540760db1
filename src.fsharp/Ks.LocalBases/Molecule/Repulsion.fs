namespace Ks.LocalBases.Molecule

open System
open Ks
open Ks.Numerics

/// A shell on an atom, and its first function in the basis.
[<NoComparison; NoEquality>]
type internal Placed = { On: int; At: Vec3; First: int; Shell: Shell }

/// The products of two shells, the later one first, and Schwarz's bound on them.
[<NoComparison; NoEquality>]
type internal ShellPair =
    {
        Left: Placed
        Right: Placed
        Products: Charges
        Size: float
    }

    /// How often it stands in a sum over all ordered pairs.
    member this.Count: float = if this.Left.First = this.Right.First then 1.0 else 2.0

/// The repulsion integrals of a basis. Those of a pair with all larger pairs are kept while the memory allows.
[<NoComparison; NoEquality>]
type internal Repulsion = { Pairs: ShellPair[]; Screening: float; Kept: float[] option[]; Threads: int }

/// Coulomb and exchange matrices and their forces, with the screening of Häser and Ahlrichs, J. Comput. Chem. 10, 104.
module internal Repulsion =
    /// Integrals below this are left out.
    [<Literal>]
    let private Floor = 1e-12

    let private plain (own: Placed) : Vec3 * Shell * Hermite.Fronts = own.At, own.Shell, Hermite.plain own.Shell

    /// The pairs that matter, by falling bound.
    let pairs (threads: int) (shells: Placed[]) : ShellPair[] =
        let row (coulomb: Coulomb) (index: int) =
            [|
                for other in shells[..index] do
                    let products = Hermite.products (plain shells[index]) (plain other)
                    let bounded =
                        products.Clouds
                        |> Array.map (fun cloud ->
                            { cloud with Bound = coulomb.BoundOf { products with Clouds = [| cloud |] } })
                    if bounded.Length > 0 then
                        {
                            Left = shells[index]
                            Right = other
                            Products = { products with Clouds = Array.sortByDescending _.Bound bounded }
                            Size = coulomb.BoundOf products
                        }
            |]
        Threads.init threads shells.Length (fun index -> row (Coulomb 0.0) index)
        |> Array.concat
        |> Array.sortByDescending _.Size

    /// The pairs up to this one that it must meet.
    let private partners (all: ShellPair[]) (index: int) : int =
        all
        |> Array.tryFindIndex (fun other -> other.Size * all[index].Size < Floor)
        |> Option.fold min (index + 1)

    let private lengthOf (all: ShellPair[]) (index: int) : int =
        all[index].Products.Count * (all |> Seq.take (partners all index) |> Seq.sumBy _.Products.Count)

    let private compute (coulomb: Coulomb) (all: ShellPair[]) (index: int) : float[] =
        let result, bra = Array.zeroCreate<float>(lengthOf all index), all[index].Products
        let mutable at = 0
        for other in 0 .. partners all index - 1 do
            coulomb.Between(bra, all[other].Products, 0.01 * Floor, result.AsSpan at)
            at <- at + bra.Count * all[other].Products.Count
        result

    /// Runs a task on every pair. Each thread has its own accumulator and a fixed share, so sums repeat.
    let private overPairs (repulsion: Repulsion) (start: unit -> 'T) (task: Coulomb -> 'T -> int -> unit) : 'T[] =
        Threads.init repulsion.Threads repulsion.Threads (fun worker ->
            let coulomb, own = Coulomb repulsion.Screening, start ()
            for index in worker .. repulsion.Threads .. repulsion.Pairs.Length - 1 do
                task coulomb own index
            own)

    let create (threads: int) (budget: MemoryBudget) (screening: float) (all: ShellPair[]) : Repulsion =
        let repulsion =
            {
                Pairs = all
                Screening = screening
                Kept = Array.create all.Length None
                Threads = threads
            }
        let claim = budget.Claim(1.0 / 4.0, repulsion.Kept)
        let granted =
            Array.init all.Length (fun index -> 8.0 * float (lengthOf all index))
            |> Array.takeWhile claim.TryAdd
        overPairs repulsion ignore (fun coulomb () index ->
            if index < granted.Length then
                repulsion.Kept[index] <- Some(compute coulomb all index))
        |> ignore
        repulsion

    /// Adds one block of integrals to unsymmetrized J and K.
    let private digest
        (n: int)
        (bra: ShellPair, ket: ShellPair, scale: float)
        (values: float[], start: int)
        (p: float[])
        (j: float[], k: float[])
        : unit =
        let nb, nd, width = bra.Right.Shell.Size, ket.Right.Shell.Size, ket.Products.Count
        for ab in 0 .. bra.Products.Count - 1 do
            let a, b = n * (bra.Left.First + ab / nb), n * (bra.Right.First + ab % nb)
            let pab = p[a + bra.Right.First + ab % nb]
            let mutable at, sum = start + ab * width, 0.0
            for c in ket.Left.First .. ket.Left.First + ket.Left.Shell.Size - 1 do
                for d in ket.Right.First .. ket.Right.First + nd - 1 do
                    let v = scale * values[at]
                    at <- at + 1
                    sum <- sum + v * p[c * n + d]
                    j[c * n + d] <- j[c * n + d] + v * pab
                    k[a + c] <- k[a + c] + v * p[b + d]
                    k[b + d] <- k[b + d] + v * p[a + c]
                    k[a + d] <- k[a + d] + v * p[b + c]
                    k[b + c] <- k[b + c] + v * p[a + d]
            j[a + bra.Right.First + ab % nb] <- j[a + bra.Right.First + ab % nb] + sum

    /// J_ab = Σ (ab|cd) P_cd and K_ac = Σ (ab|cd) P_bd, for each of some symmetric matrices of order n.
    let matrices (repulsion: Repulsion) (n: int) (densities: float[][]) : (float[] * float[])[] =
        let all = repulsion.Pairs
        let parts =
            overPairs
                repulsion
                (fun () ->
                    densities |> Array.map (fun _ -> Array.zeroCreate<float>(n * n), Array.zeroCreate<float>(n * n)))
                (fun coulomb sums index ->
                    let values = repulsion.Kept[index] |> Option.defaultWith (fun () -> compute coulomb all index)
                    let mutable at = 0
                    for other in 0 .. partners all index - 1 do
                        for spin in 0 .. densities.Length - 1 do
                            digest
                                n
                                (all[index],
                                 all[other],
                                 all[index].Count * all[other].Count * (if other = index then 1.0 else 2.0))
                                (values, at)
                                densities[spin]
                                sums[spin]
                        at <- at + all[index].Products.Count * all[other].Products.Count)
        let symmetrized (scale: float) (pick: (float[] * float[])[] -> float[]) =
            let sum = parts |> Array.map pick |> Array.reduce (fun a b -> Vectors.sum 1.0 a 1.0 b)
            Array.init (n * n) (fun i -> scale * (sum[i] + sum[i / n + n * (i % n)]))
        Array.init densities.Length (fun spin ->
            symmetrized 0.25 (fun own -> fst own[spin]), symmetrized 0.125 (fun own -> snd own[spin]))

    /// For each end of a pair: its atom, and the products with that end's gradient, as (axis, own function, other's function).
    let slopes (pair: ShellPair) : (Placed * Placed * Charges) list =
        [
            for own, other in [ pair.Left, pair.Right; pair.Right, pair.Left ] ->
                own, other, Hermite.products (own.At, own.Shell, Hermite.slopes (Hermite.plain own.Shell)) (plain other)
        ]

    /// The forces of ½ Σ (ab|cd) (coulomb · P_ab P_cd - exchange · Σ_σ P^σ_ac P^σ_bd), from the matrices of both spins.
    let forces
        (repulsion: Repulsion)
        (n: int)
        (atoms: int)
        (coulombShare: float, exchangeShare: float)
        (up: float[], down: float[])
        : Vec3[] =
        let all, total = repulsion.Pairs, Vectors.sum 1.0 up 1.0 down
        let pull (own: Placed, other: Placed) (ket: ShellPair) (values: float[]) =
            let count, width, nd = own.Shell.Size * other.Shell.Size, ket.Products.Count, ket.Right.Shell.Size
            let mutable x, y, z = 0.0, 0.0, 0.0
            for ab in 0 .. count - 1 do
                let a, b = own.First + ab / other.Shell.Size, other.First + ab % other.Shell.Size
                for cd in 0 .. width - 1 do
                    let c, d = ket.Left.First + cd / nd, ket.Right.First + cd % nd
                    let inline exchanged (p: float[]) = p[a * n + c] * p[b * n + d] + p[a * n + d] * p[b * n + c]
                    let weight =
                        coulombShare * total[a * n + b] * total[c * n + d]
                        - 0.5 * exchangeShare * (exchanged up + exchanged down)
                    x <- x + weight * values[ab * width + cd]
                    y <- y + weight * values[(count + ab) * width + cd]
                    z <- z + weight * values[(2 * count + ab) * width + cd]
            Vec3.create x y z
        overPairs repulsion (fun () -> Array.create atoms Vec3.Zero) (fun coulomb sums index ->
            for own, other, unbounded in slopes all[index] do
                // Forces need fewer digits than energies. A slope is bounded through its exponent.
                let size (cloud: Cloud) =
                    (cloud.Coefficients |> Array.fold (fun most c -> max most (abs c)) 0.0)
                    * (Math.PI / cloud.Exponent) ** 1.25
                    * (1.0 + cloud.Exponent) ** (0.5 * float unbounded.Order)
                let bra, values =
                    { unbounded with
                        Clouds = unbounded.Clouds |> Array.map (fun cloud -> { cloud with Bound = size cloud })
                    },
                    Array.zeroCreate<float>(81 * unbounded.Count)
                for ket in all |> Array.takeWhile (fun ket -> ket.Size * all[index].Size >= 100.0 * Floor) do
                    coulomb.Between(bra, ket.Products, 100.0 * Floor, Span values)
                    sums[own.On] <- sums[own.On] + (all[index].Count * ket.Count) * pull (own, other) ket values)
        |> Array.reduce (Array.map2 (+))
