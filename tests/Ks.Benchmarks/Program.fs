module Benchmarks.Program

[<EntryPoint>]
let main names =
    Peers.Programs.dispatch
        [
            "race", Race.run
            "example", Race.example
            "slabs", Growth.slabs
            "silicon", Growth.silicon
            "rates", Rates.run
            "fft", Fourier.run
            "selinv", Sparse.race
            "scaling", Sparse.scaling
            "galerkin", Chains.run
        ]
        names
