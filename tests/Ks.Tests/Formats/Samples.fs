/// Small valid files of every kind.
module internal Tests.Samples

let pwInput =
    """&CONTROL
  calculation = 'scf', pseudo_dir = '.'
/
&SYSTEM
  ibrav = 2, celldm(1) = 10.26, nat = 2, ntyp = 1
  ecutwfc = 10
/
&ELECTRONS
  conv_thr = 1.d-9
/
ATOMIC_SPECIES
Si 28.086 Si.gth
ATOMIC_POSITIONS alat
Si 0.00 0.00 0.00
Si 0.25 0.25 0.25
K_POINTS automatic
2 2 2 0 0 0
"""

let toml =
    """[structure]
unit = "10.26 bohr"
cell = [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
atoms = [
  ["Si", 0, 0, 0],
  ["Si", 0.25, 0.25, 0.25],
]
[model]
xc = "lda"
temperature = "0 K"
[basis]
cutoff = "10 Ry"
kpoints = [2, 2, 2]
"""

let xyz = "2\nLattice=\"0 2 2 2 0 2 2 2 0\" Properties=species:S:1:pos:R:3\nGa 0 0 0\nAs 1 1 1\n"

let poscar = "GaAs\n4.0\n0 0.5 0.5\n0.5 0 0.5\n0.5 0.5 0\nGa As\n1 1\nDirect\n0 0 0\n0.25 0.25 0.25\n"

let gth = Peers.GthWriter.text "lda" "Si" None

/// The model core of the UPF samples: a Gaussian of this height and width.
let coreHeight, coreWidth = 0.05, 0.8

let upf version = Peers.UpfWriter.text version "lda" "Si" None (Some(coreHeight, coreWidth))
