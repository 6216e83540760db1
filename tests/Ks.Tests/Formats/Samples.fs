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

let cif =
    """# A made-up hexagonal crystal.
data_global
_publ_section_title
;
 It's a text field, with data_words and _tags in it.
;
data_one
_cell_length_a 3.209(2)
_cell_length_b 3.209(2)
_cell_length_c 5.211
_cell_angle_alpha 90.
_cell_angle_beta 90
_cell_angle_gamma 120.00(1)
_symmetry_space_group_name_H-M P -3
loop_
_symmetry_equiv_pos_site_id
_symmetry_equiv_pos_as_xyz
1 x,y,z
2 '-y, x-y, z'
3 "-x+y,-x,+z"
4 -x,-y,-z
5 y,-x+y,-z
6 x-y,x,-z
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Mg0 Mg2+ 0.3333 0.6667 0.25(1) 1.0(0) # a comment
O1 O2- 0 0 0 .
"""

let xsf = "# GaAs\nCRYSTAL\nPRIMVEC\n0 2 2\n2 0 2\n2 2 0\nPRIMCOORD\n2 1\n31 0 0 0 0.1 0 0\nAs 1 1 1 -0.1 0 0\n"

/// The built-in parameters of carbon and silicon in CP2K's layout.
let cp2k =
    let entry symbol number =
        let counted (radius: float) (count: int) (values: float[]) =
            $"""{radius} {count} {System.String.Join(' ', values)}"""
        let _, own = Ks.Gth.lookUp "lda" None number
        [
            $"{symbol} GTH-PADE-q4 GTH-LDA\n2 2"
            counted own.LocalRadius own.Coefficients.Length own.Coefficients
            string own.Channels.Length
            for channel in own.Channels do
                counted channel.Radius (int (sqrt (2.0 * float channel.Triangle.Length))) channel.Triangle
        ]
    String.concat "\n" (entry "C" 6 @ [ "# next" ] @ entry "Si" 14)

/// Carbon's built-in potential, which has one projector, tabulated in real space.
let psp8 =
    let _, own = Ks.Gth.lookUp "lda" None 6
    let rows (f: float -> float) = [ for i in 0..399 -> $"{i + 1} {0.01 * float i} {f (0.01 * float i)}" ]
    let gaussian (radius: float) (r: float) = exp (-0.5 * (r / radius) ** 2.0)
    let local (r: float) =
        -4.0 * MathNet.Numerics.SpecialFunctions.Erf(max r 1e-9 / (sqrt 2.0 * own.LocalRadius)) / max r 1e-9
        + gaussian own.LocalRadius r
          * (own.Coefficients[0] + own.Coefficients[1] * (r / own.LocalRadius) ** 2.0)
    let s = own.Channels[0]
    [ "C\n6.0 4.0 0 zatom\n8 2 0 4 400 0\n0 0 0\n1 0\n0"; $"0 {s.Triangle[0]}" ]
    @ rows (fun r -> 2.0 * r * gaussian s.Radius r / (s.Radius ** 1.5 * System.Math.PI ** 0.25))
    @ "4" :: rows local
    |> String.concat "\n"

let private primitives = "3.42525091 0.15432897\n0.62391373 0.53532814\n1.6885540D-01 0.44463454\n"
let nwchem = "# STO-3G\nBASIS \"ao basis\" SPHERICAL PRINT\nH S\n" + primitives + "END\n"
let cp2kBasis = "H STO-3G\n1\n1 0 0 3 1\n" + primitives
