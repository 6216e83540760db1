module Validation.Program

[<EntryPoint>]
let main names =
    Peers.Programs.dispatch [ "planewave", PlaneWaves.run; "poles", PoleTables.run; "grid", GridDensities.run; "galerkin", AdaptiveBasis.run; "robustness", Robustness.run ] names
