module internal Tests.MemoryTests

open System
open System.Runtime.CompilerServices
open Expecto
open Ks
open Ks.Numerics

/// Claims bytes for a cache that is unreachable afterwards.
[<MethodImpl(MethodImplOptions.NoInlining)>]
let private claimAndDrop (budget: MemoryBudget) (bytes: float) = budget.Claim(0.5, obj ()).TryAdd bytes

let tests =
    testList
        "memory budget"
        [
            test "a lone cache gets its share and no more" {
                let cache = obj ()
                let claim = MemoryBudget(1000.0).Claim(0.25, cache)
                Expect.equal (List.map claim.TryAdd [ 200.0; 60.0; 49.0; 2.0 ]) [ true; false; true; false ] "granted"
                GC.KeepAlive cache
            }
            test "caches on several threads fill half of the machine together" {
                let budget, caches = MemoryBudget 1001.0, Array.init 4 (fun _ -> obj ())
                let fill (i: int) =
                    let claim = budget.Claim(0.25, caches[i])
                    Array.create 300 1.0 |> Array.filter claim.TryAdd |> Array.sum
                Expect.equal (Array.sum (Threads.init 4 4 fill)) 500.0 "bytes in all"
                GC.KeepAlive caches
            }
            test "a cache that shrinks makes room for another" {
                let budget, cache = MemoryBudget 1000.0, obj ()
                let first, second = budget.Claim(0.4, cache), budget.Claim(0.4, cache)
                Expect.equal
                    [ first.TryResize 300.0; second.TryResize 300.0; first.TryResize 100.0; second.TryResize 300.0 ]
                    [ true; false; true; true ]
                    "granted"
                GC.KeepAlive cache
            }
            test "a large array fits closely, and is lent to one borrower at a time" {
                let first = Pool.rent 2_100_000
                Pool.release first
                let lent = [ for length in [ 2_000_000; 2_000_000; 1_100_000 ] -> length, Pool.rent length ]
                for length, array in lent do
                    Expect.isTrue (array.Length >= length && 4 * array.Length <= 5 * length) "the length"
                Expect.isFalse (obj.ReferenceEquals(snd lent[0], snd lent[1])) "the same array twice"
            }
            test "unreachable caches give their bytes back" {
                let budget = MemoryBudget 1000.0
                for _ in 1..3 do
                    Expect.isTrue (claimAndDrop budget 400.0) "granted"
            }
        ]
