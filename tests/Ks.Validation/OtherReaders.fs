/// Ks's structure files against ASE, and its symmetry against spglib.
module Validation.OtherReaders

open System
open System.IO
open System.Text.Json
open Ks
open Ks.Formats
open Peers

let private python (folder: string) (script: string) =
    File.WriteAllText(Path.Combine(folder, "script.py"), "import json, numpy as np\n" + script)
    let run =
        Programs.execute
            folder
            []
            [
                (if File.Exists "/usr/bin/python3" then "/usr/bin/python3" else "python3")
                "-W"
                "ignore"
                "script.py"
            ]
    if run.Status <> 0 then
        eprintfn "%s\nThis needs ASE and spglib: apt-get install python3-ase python3-spglib" run.Output
        exit 2
    JsonDocument.Parse(run.Output).RootElement.EnumerateArray() |> List.ofSeq

let private numbers (element: JsonElement) = [| for item in element.EnumerateArray() -> item.GetDouble() |]
let private vectors (element: JsonElement) =
    [| for row in element.EnumerateArray() -> Vec3.init (Array.get (numbers row)) |]

let private report (what: string) (outcomes: (string * bool) list) =
    let failed = outcomes |> List.filter (snd >> not) |> List.map fst
    printfn
        "%s %s: %d of %d agree %s"
        (if failed.IsEmpty then "ok  " else "FAIL")
        what
        (outcomes.Length - failed.Length)
        outcomes.Length
        (String.Join(' ', List.truncate 20 failed))
    failed.IsEmpty && not outcomes.IsEmpty

let private samples =
    """
from ase import Atoms, io
from ase.build import bulk, molecule, fcc111
from ase.spacegroup import crystal
from ase.constraints import FixAtoms
rng = np.random.default_rng(1)
slab = fcc111('Pt', (2, 1, 3), vacuum=6, periodic=True)
slab.set_constraint(FixAtoms([0, 1]))
skewed = Atoms('FeOFeH', scaled_positions=rng.random((4, 3)), cell=5 * np.eye(3) + rng.random((3, 3)), pbc=True)
left = Atoms('SiC', scaled_positions=rng.random((2, 3)), cell=[[0, 4, 0], [4.2, 0, 0.3], [0, 0, 5]], pbc=True)
samples = dict(si=bulk('Si'), cubic=bulk('NaCl', 'rocksalt', 5.64, cubic=True), zno=bulk('ZnO', 'wurtzite', 3.25, c=5.2), slab=slab,
    skewed=skewed, left=left, ethanol=molecule('CH3CH2OH'),
    quartz=crystal(['Si', 'O'], [(0.4697, 0, 2/3), (0.4135, 0.2669, 0.7858)], spacegroup=154, cellpar=[4.916, 4.916, 5.405, 90, 90, 120]))
def describe(name):
    a = io.read(name)
    return dict(file=name, symbols=a.get_chemical_symbols(), cell=a.cell[:].tolist() if a.pbc.any() else [], positions=a.positions.tolist())
"""

/// Equal elements, cell vectors, and positions up to lattice vectors.
let private matches (folder: string) (seen: JsonElement) =
    let name = seen.GetProperty("file").GetString()
    let ours, scale = Structure.read (Path.Combine(folder, name)), float Units.angstrom
    let cell, fold =
        vectors (seen.GetProperty "cell"), ours.Cell |> Option.fold (fun _ own -> Lattice.folding own.Lattice) id
    name,
    ours.Labels = [ for symbol in seen.GetProperty("symbols").EnumerateArray() -> symbol.GetString() ]
    && ours.Cell.IsSome = (cell.Length > 0)
    && Seq.forall2
        (fun (a: Vec3) b -> Vec3.norm (scale * a - b) < 1e-5)
        cell
        (ours.Cell |> Option.fold (fun _ own -> Mat3.rows own.Lattice) [||])
    && Seq.forall2
        (fun (r: Vec3) (atom: Atom) -> Vec3.norm (fold (scale * r - atom.Position)) < 1e-5)
        (vectors (seen.GetProperty "positions"))
        ours.Atoms

let private files (folder: string) =
    let written =
        python
            folder
            (samples
             + """
names = []
for key, a in samples.items():
    forms = [('cif', 'cif', {}), ('extxyz', 'extxyz', {}), ('xsf', 'xsf', {}), ('plain.xyz', 'xyz', {})]
    if a.pbc.any():
        forms += [('direct.vasp', 'vasp', dict(direct=True)), ('vasp', 'vasp', {}), ('cif.gz', 'cif', {})]
    for ending, form, options in forms:
        names.append(key + '.' + ending)
        io.write(names[-1], a, format=form, **options)
print(json.dumps([describe(name) for name in names]))""")
    let own =
        [
            for path in Directory.GetFiles(folder, "*.extxyz") do
                let structure = Structure.read path
                for ending in [ ".ks.cif"; ".ks.xyz" ] @ (if structure.Cell.IsSome then [ ".ks.vasp" ] else []) do
                    Structure.write (path + ending) structure
                    Path.GetFileName path + ending
        ]
    let read =
        python folder (samples + $"print(json.dumps([describe(name) for name in {JsonSerializer.Serialize own}]))")
    report "files that ASE wrote" (List.map (matches folder) written)
    |> (&&) (report "files that Ks wrote" (List.map (matches folder) read))

let private sameOperations (ours: (Mat3 * Vec3) seq) (seen: JsonElement) =
    let theirs =
        Seq.zip (seen.GetProperty("rotations").EnumerateArray()) (vectors (seen.GetProperty "translations"))
        |> Seq.map (fun (m, t) -> Mat3.ofRows (Array.get (vectors m)), t)
        |> List.ofSeq
    let mine = List.ofSeq ours
    mine.Length = theirs.Length
    && theirs
       |> List.forall (fun (m, t) ->
           mine |> List.exists (fun (own, shift) -> own = m && Vec3.norm (Vec3.wrap (shift - t)) < 1e-4))

/// One crystal for each space group: as built, left-handed and skewed, with noise below the tolerance, and with noise above it.
let private symmetry (folder: string) =
    let found =
        python
            folder
            """
import spglib
from ase.geometry import cellpar_to_cell
rng, out, done = np.random.default_rng(2), [], set()
listed = lambda s: dict(rotations=s['rotations'].tolist(), translations=s['translations'].tolist())
for hall in range(1, 531):
    s, kind = spglib.get_symmetry_from_database(hall), spglib.get_spacegroup_type(hall)
    out.append(dict(name=str(hall), hall=kind['hall_symbol'], **listed(s)))
    if kind['number'] in done: continue
    done.add(kind['number'])
    shape = cellpar_to_cell([21, 24, 27, 81, 97, 103])
    cell = np.linalg.cholesky(np.mean([r.T @ shape @ shape.T @ r for r in s['rotations']], axis=0))
    x = np.concatenate([s['rotations'] @ rng.random(3) + s['translations'] for _ in range(2)])
    kinds = np.repeat([1, 2], len(x) // 2)
    variant = ['plain', 'left', 'quiet', 'loud'][kind['number'] % 4]
    if variant == 'left':
        change = np.array([[0, 1, 0], [1, 0, 0], [1, 0, 1]])
        cell, x = change @ cell, x @ np.linalg.inv(change)
    x += dict(quiet=1e-6, loud=1e-2).get(variant, 0) * rng.uniform(-1, 1, x.shape) @ np.linalg.inv(cell)
    out.append(dict(name=f"{kind['number']}-{variant}", cell=cell.tolist(), x=x.tolist(), kinds=kinds.tolist(), **listed(spglib.get_symmetry((cell, x, kinds), symprec=2e-5))))
print(json.dumps(out))"""
    let symbols, crystals = found |> List.partition (fun seen -> fst (seen.TryGetProperty "hall"))
    let ofSymbol (seen: JsonElement) =
        [
            for map in (SpaceGroups.tryHall (seen.GetProperty("hall").GetString())).Value -> map.Turn, map.Shift
        ]
    let ofCrystal (seen: JsonElement) =
        let cell = Cell.ofLattice (Mat3.ofRows (Array.get (vectors (seen.GetProperty "cell"))))
        let group =
            Symmetry.find cell (Array.map int (numbers (seen.GetProperty "kinds"))) (vectors (seen.GetProperty "x"))
        [
            for operation in group.Operations do
                for shift in group.Translations -> operation.Rotation, operation.Translation + shift.Translation
        ]
    let compare ours =
        List.map (fun (seen: JsonElement) -> seen.GetProperty("name").GetString(), sameOperations (ours seen) seen)
    report "Hall symbols" (compare ofSymbol symbols)
    |> (&&) (report "operations of crystals" (compare ofCrystal crystals))

let run () = Programs.inScratch files |> (&&) (Programs.inScratch symmetry)
