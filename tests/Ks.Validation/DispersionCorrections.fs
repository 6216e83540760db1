/// D3's energies, forces and virials against simple-dftd3.
module Validation.DispersionCorrections

open System.IO
open System.Text.Json
open Ks
open Peers

let private script =
    """
import json, numpy as np
from dftd3.interface import DispersionModel, RationalDampingParam, ZeroDampingParam
def run(job):
    lattice = np.reshape(job['Lattice'], (3, 3)) if job['Lattice'] else None
    periodic = None if lattice is None else np.array([True] * 3)
    model = DispersionModel(np.array(job['Numbers']), np.reshape(job['Positions'], (-1, 3)), lattice, periodic)
    damping = ZeroDampingParam if job['IsZero'] else RationalDampingParam
    result = model.get_dispersion(damping(method=job['Functional'], atm=job['ThreeBody']), grad=True)
    return [[float(result['energy'])], (-result['gradient']).ravel().tolist(), result['virial'].ravel().tolist()]
print(json.dumps([run(job) for job in json.load(open('jobs.json'))]))
"""

/// For each job: the energy, the forces and the virial, flattened.
let private bySimpleDftd3 (jobs: (Grimme.Scheme * string * bool * Structure) list) : float[][][] =
    let describe (scheme: Grimme.Scheme, functional: string, threeBody: bool, structure: Structure) =
        {|
            IsZero = scheme.IsD3
            Functional = functional
            ThreeBody = threeBody
            Numbers = structure.Atoms |> Array.map _.Number
            Positions = structure.Atoms |> Array.map _.Position |> Vec3.flatten
            Lattice = Option.toArray structure.Cell |> Array.collect (_.Lattice >> Mat3.rows) |> Vec3.flatten
        |}
    let run =
        Programs.inScratch (fun folder ->
            File.WriteAllText(Path.Combine(folder, "jobs.json"), JsonSerializer.Serialize(List.map describe jobs))
            Programs.execute folder [] [ "python3"; "-W"; "ignore"; "-c"; script ])
    if run.Status <> 0 then
        eprintfn "%s\nThis needs simple-dftd3 for the python3 on the path: pip install dftd3 numpy" run.Output
        exit 2
    JsonSerializer.Deserialize<float[][][]> run.Output

let private agrees (name: string, jobs: (Grimme.Scheme * string * bool * Structure) list) : bool =
    let errorsOf (scheme, functional, threeBody, structure) (expected: float[][]) =
        let energy, forces, virial = DispersionCases.evaluate scheme functional threeBody structure
        let actual = [| [| energy |]; Vec3.flatten forces; Vec3.flatten (Mat3.rows virial) |]
        Array.map2 Programs.largestDifference expected actual
    let errors = Seq.map2 errorsOf jobs (bySimpleDftd3 jobs) |> Seq.reduce (Array.map2 max)
    Programs.check
        $"%-24s{name} energy %.1e{errors[0]} Ha, forces %.1e{errors[1]} Ha/bohr, virial %.1e{errors[2]} Ha"
        (errors |> Array.forall (fun error -> error < 1e-8))

/// Each element once, on a distorted grid.
let private periodicTable () : Structure =
    let place (z: int) =
        let site = Vec3.create (float (z % 5)) (float (z / 5 % 5)) (float (z / 25))
        6.5 * site + Vec3.init (fun axis -> sin (float (z * (axis + 2))))
    Structure.create None [ for z in 1 .. Grimme.heaviestElement Grimme.Scheme.D3 -> Elements.symbol z, place z ]

let run () : bool =
    let schemes = [ Grimme.Scheme.D3; Grimme.Scheme.D3BJ ]
    let variants (structure: Structure) =
        [
            for scheme in schemes do
                for threeBody in [ false; true ] -> scheme, "pbe", threeBody, structure
        ]
    let functionals =
        [
            for scheme in schemes do
                for functional in Grimme.functionals scheme -> scheme, functional, false, snd DispersionCases.all[1]
        ]
    printfn "Largest errors with zero and Becke-Johnson damping, with and without the three-body part:"
    [
        for name, structure in DispersionCases.all -> name, variants structure
        yield "all elements", variants (periodicTable ())
        yield "all functionals", functionals
    ]
    |> List.map agrees
    |> List.forall id
