module Benchmarks.Program

[<EntryPoint>]
let main names =
    Peers.Programs.dispatch
        [
            "race", Race.run
            "example", Race.example
            "fft", Fourier.run
            "selinv", Sparse.race
            "scaling", Sparse.scaling
            "galerkin", Chains.run
        ]
        names
