/// Runs the properties of the test suite from a fresh seed, or from KS_SEED if that is set.
module Validation.Properties

open System
open Peers

let run () =
    let seed =
        match Environment.GetEnvironmentVariable "KS_SEED" with
        | null
        | "" -> string (Random.Shared.Next())
        | given -> given
    printfn "The seed is %s. To replay it: KS_SEED=%s dotnet fsi build.fsx test --properties" seed seed
    let tests =
        Programs.execute
            Environment.CurrentDirectory
            [ "KS_SEED", seed ]
            ([ "dotnet"; "run"; "-c"; "Release"; "--project"; "tests/Ks.Tests"; "--" ]
             @ [ "--properties"; "--colours"; "0"; "--no-spinner" ])
    printfn "%s" (tests.Output.TrimEnd())
    Programs.check $"The properties hold from the seed {seed}" (tests.Status = 0)
