module Validation.Program

[<EntryPoint>]
let main names =
    Peers.Programs.dispatch
        [
            "planewave", PlaneWaves.run
            "poles", PoleTables.run
            "grid", GridDensities.run
            "galerkin", AdaptiveBasis.energies
            "galerkin-forces", AdaptiveBasis.forces
            "nanotubes", Nanotubes.run
            "isdf", DensityFitting.tables
            "hybrids", DensityFitting.silicon
            "robustness", Robustness.run
            "readers", OtherReaders.run
            "pw-examples", PwExamples.run
            "browser", Browser.run
            "packages", Packages.run
        ]
        names
