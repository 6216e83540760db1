/// Small inputs that together use every feature of pw.x's input that Ks supports.
module Peers.PwFeatures

open System.IO
open Peers.PwCase

let private silicon =
    {
        Name = ""
        System = "ibrav = 2, celldm(1) = 10.3, ecutwfc = 16"
        Electrons = "conv_thr = 1d-11"
        Species = [ "Si", "upf-lda" ]
        Atoms = [ "Si 0.01 0.00 0.02"; "Si 0.24 0.27 0.25" ]
        PositionUnit = "alat"
        Cards = "K_POINTS automatic\n2 2 2 0 0 0"
        Stress = true
    }

let private smeared = "occupations = 'smearing', degauss = 0.05"

let private lattices =
    [
        for ibrav in [ 1; 2; 3; -3; 4; 5; -5; 6; 7; 8; 9; -9; 91; 10; 11; 12; -12; 13; -13; 14 ] do
            let size =
                if ibrav % 2 = 0 then
                    "celldm(1) = 8.6, celldm(2) = 1.1, celldm(3) = 1.2, celldm(4) = 0.2, celldm(5) = 0.1, celldm(6) = -0.15"
                else
                    "A = 4.5, B = 4.9, C = 5.3, cosAB = 0.2, cosAC = 0.1, cosBC = -0.15"
            { silicon with
                Name = $"ibrav {ibrav}"
                System = $"ibrav = {ibrav}, {size}, ecutwfc = 12, {smeared}, nbnd = 12"
                Cards = "K_POINTS automatic\n2 2 2 1 1 0"
            }
    ]

let private units =
    let cell unit (scale: float) =
        $"CELL_PARAMETERS {unit}\n0 {scale} {scale}\n{scale} 0.01 {scale}\n{scale} {scale} 0\n"
    let list unit = $"K_POINTS {unit}\n2\n0.25 0.25 0.25 1\n0.25 0.25 0.75 3"
    let free = "ibrav = 0, ecutwfc = 16"
    [
        { silicon with
            Name = "cell in bohr, tpiba list"
            System = free
            Atoms = [ "Si 0 0 0"; "Si 0.35 0.35 0.36" ]
            Cards = cell "bohr" 5.1 + list "tpiba"
        }
        { silicon with
            Name = "cell in alat, crystal list"
            System = free + ", A = 5.4"
            PositionUnit = "crystal"
            Atoms = [ "Si 0 0 0"; "Si 1/4 1/4 1/2^2" ]
            Cards = cell "alat" 0.5 + list "crystal"
        }
        { silicon with
            Name = "cell in angstrom, gamma"
            System = free
            PositionUnit = "(bohr)"
            Atoms = [ "Si 0 0 0"; "Si 2.5 2.6 2.7" ]
            Cards = cell "{angstrom}" 2.7 + "K_POINTS gamma"
        }
        { silicon with Name = "list standing for its stars"; Cards = list "" }
        { silicon with
            Name = "nosym"
            System = silicon.System + ", nosym = .true., nr1 = 24, nr2 = 24, nr3 = 24"
            Cards = "K_POINTS automatic\n2 2 2 1 1 1"
        }
        { silicon with
            Name = "mesh without the lattice's symmetry"
            Cards = "K_POINTS automatic\n3 2 1 0 1 0"
        }
        { silicon with
            Name = "ecutrho"
            System = silicon.System + ", ecutrho = 110, input_dft = 'pbe'"
        }
    ]

let private electrons =
    let aluminium =
        { silicon with
            Species = [ "Al", "gth-pbe" ]
            Atoms = [ "Al 0 0 0" ]
            Cards = "K_POINTS automatic\n6 6 6 1 1 1"
        }
    let radical =
        { silicon with
            Species = [ "Si", "upf-pbe"; "H", "upf-pbe" ]
            Atoms = [ "Si 0 0 0"; "H 0.3 0.1 0"; "H -0.1 0.3 0.1"; "H -0.1 -0.2 0.25" ]
            Cards = "K_POINTS gamma"
        }
    let box = "ibrav = 1, celldm(1) = 8, ecutwfc = 25"
    [
        for name in [ "pz"; "pw"; "sla+vwn"; "pbe"; "pbesol"; "blyp" ] do
            { silicon with Name = name; System = $"{silicon.System}, input_dft = '{name}'" }
            { radical with
                Name = name + " with spin"
                System = $"{box}, nspin = 2, tot_magnetization = 1, input_dft = '{name}'"
            }
        for name in [ "fd"; "gaussian"; "mp"; "mv" ] do
            { aluminium with
                Name = "smearing " + name
                System = $"ibrav = 2, celldm(1) = 7.6, ecutwfc = 16, {smeared}, smearing = '{name}'"
            }
        { radical with Name = "cation"; System = box + ", tot_charge = 1" }
        { radical with Name = "anion"; System = box + ", tot_charge = -1" }
        { silicon with
            Name = "fractional charge and moment"
            System = $"{silicon.System}, {smeared}, tot_charge = 0.3, nspin = 2, tot_magnetization = 0.8"
        }
        { silicon with
            Name = "antiferromagnet"
            System =
                $"ibrav = 1, celldm(1) = 5.9, ecutwfc = 40, {smeared}, nbnd = 14, nspin = 2, starting_magnetization(1) = 0.5, starting_magnetization(2) = -0.5"
            Species = [ "Mn1", "gth-lda-q7"; "Mn2", "gth-lda-q7" ]
            Atoms = [ "Mn1 0 0 0"; "Mn2 0.5 0.5 0.5" ]
            Cards = "K_POINTS automatic\n4 4 4 1 1 1"
        }
        { aluminium with
            Name = "f projectors"
            System = $"ibrav = 2, celldm(1) = 10, ecutwfc = 40, {smeared}, nbnd = 16"
            Species = [ "La", "upf-lda" ]
            Atoms = [ "La 0 0 0" ]
            Cards = "K_POINTS automatic\n2 2 2 1 1 1"
        }
    ]

/// The norm-conserving files of Debian's quantum-espresso-data, where that is installed.
let private files =
    [
        for symbol, name in
            [
                "C", "C.UPF"
                "C", "C.pbe-mt_gipaw.UPF"
                "Si", "Si.pbe-rrkj.UPF"
                "Si", "Si_r.upf"
                "Si", "Si.rel-pbe-rrkj.UPF"
                "Mg", "Mg.pz-n-vbc.UPF"
                "As", "As.pz-bhs.UPF"
                "O", "O.blyp-mt.UPF"
                "H", "H.pz-vbc.UPF"
                "H", "H.coulomb-ae.UPF"
                "Fe", "Fe.pbe-mt_fhi.UPF"
            ] do
            let path = Path.Combine("/usr/share/espresso/pseudo", name)
            // pw.x leaves the inside of a mesh's first radius r out of the potential's mean, which costs it 2π Z r² N/Ω
            // per atom. H.pz-vbc starts as far out as 0.018 bohr, so it needs a larger cell.
            let edge = if name = "H.pz-vbc.UPF" then 14 else 9
            if File.Exists path then
                { silicon with
                    Name = name
                    System = $"ibrav = 2, celldm(1) = {edge}, ecutwfc = 30, {smeared}, nbnd = 16"
                    Species = [ symbol, path ]
                    // The centre of inversion is on the grid: pw.x drops the operations that are not, and with
                    // these low cutoffs its forces then have an error without that symmetry.
                    Atoms = [ $"{symbol} -0.115 -0.135 -0.115"; $"{symbol} 0.115 0.135 0.115" ]
                }
    ]

let private corrections =
    let withPbe name more =
        { silicon with Name = name; System = $"{silicon.System}, input_dft = 'pbe', {more}" }
    let hydride =
        { silicon with
            Species = [ "Al", "upf-lda"; "H", "upf-lda" ]
            Atoms = [ "Al 6.0 6.1 6.0"; "H 6.3 6.0 9.1" ]
            PositionUnit = "bohr"
            Cards = "K_POINTS gamma"
            Stress = false
        }
    [
        withPbe "D2" "vdw_corr = 'grimme-d2'"
        withPbe "D3" "vdw_corr = 'grimme-d3'"
        withPbe
            "D3 with Becke and Johnson's damping"
            "vdw_corr = 'dft-d3', dftd3_version = 4, dftd3_threebody = .false."
        { hydride with
            Name = "isolated"
            System = "ibrav = 1, celldm(1) = 20, ecutwfc = 14, assume_isolated = 'mt', tot_charge = 2"
        }
    ]

let all = lattices @ units @ electrons @ corrections @ files
