/// Energies that pw.x 6.7, or for the last four 7.5, gave for some inputs of `build.fsx validate planewave`.
module internal Tests.PeerTests

open System.IO
open Expecto
open Ks
open Peers

let private recorded =
    [
        "ibrav -5", -7.71261080
        "ibrav 7", -7.74704997
        "ibrav -13", -7.77971811
        "ibrav 14", -7.68212135
        "cell in bohr, tpiba list", -7.97135697
        "cell in alat, crystal list", -7.91446044
        "cell in angstrom, gamma", -7.27830826
        "list standing for its stars", -7.90963205
        "nosym", -7.90864673
        "mesh without the lattice's symmetry", -7.83071249
        "ecutrho", -7.83517178
        "pw", -7.81689136
        "sla+vwn with spin", -5.42650871
        "pbe with spin", -5.48624295
        "pbesol", -7.81505900
        "blyp with spin", -5.46190869
        "smearing fd", -2.08376126
        "smearing gaussian", -2.07417087
        "smearing mp", -2.07242914
        "smearing mv", -2.07234384
        "cation", -5.43389222
        "fractional charge and moment", -7.89275036
        "antiferromagnet", -26.63110183
        "f projectors", -31.75300557
        "D2", -7.85160765
        "D3", -7.84505178
        "D3 with Becke and Johnson's damping", -7.85815273
        "isolated", -1.61773192
    ]

let tests =
    testList
        "pw_x's energy"
        [
            for name, energy in recorded do
                test name {
                    let case = PwFeatures.all |> List.find (fun case -> case.Name = name)
                    let result =
                        withFiles [] (fun folder ->
                            PwCase.write folder { case with Stress = false }
                            Job.run (Job.read (Path.Combine(folder, "pw.in"))))
                    // pw.x builds PBE on the rounded constants of PW92, which moves the energy by 1e-7 Ha per electron.
                    near
                        (if result.Scf.Last.Basis.Problem.Xc.UsesGradient then 1e-6 else 2e-7)
                        "energy"
                        energy
                        (float result.Scf.Energy)
                }
        ]
