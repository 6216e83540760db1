/// task = "dos": the density of states alone, in any basis that has bands or sparse matrices.
module internal Ks.Tasks.Dos

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Reports

let ofStates (states: DensityOfStates) : string * Value =
    let bySpin (curves: #seq<float> list) = Value.List [ for curve in curves -> Value.numbers curve ]
    "dos",
    Value.Table
        [
            "kpoints", Value.integers states.Sampling
            "energies", Value.numbers states.Grid
            "total", bySpin states.Total
            "projections",
            Value.List
                [
                    for atom, l, curves in states.Projections ->
                        Value.Table
                            [
                                "atom", Value.Number(float (atom + 1))
                                "l", Value.Number(float l)
                                "states", bySpin curves
                            ]
                ]
        ]

/// Refuses an impossible mesh at the line of its key.
let checkMesh (inputs: Inputs) (key: Key<int[]>) (mesh: int[]) : unit =
    Input.locating (fun _ -> (inputs.Given.Entry key).Value.Place) (fun () -> KPoints.ofMesh mesh Vec3.Zero |> ignore)

let private read (inputs: Inputs) : PreparedTask =
    let given, ground = inputs.Given, inputs.Ground
    let count, mesh = given.TryFind Keys.Dos.count, given.TryFind Keys.Dos.kpoints
    let resolution = given.TryFind Keys.Dos.resolution |> Option.map float
    count |> Option.iter (float >> Input.requirePositive Keys.Dos.count "number of bands")
    for width in Option.toList resolution do
        if not (width >= 1e-5 && width <= 1.0) then
            Input.reject Keys.Dos.resolution $"The bins are {width} Ha wide." "Give 1e-5 to 1 Ha."
        Given.forbid given [ Keys.Dos.kpoints ] "levels that are counted at the k-points of the ground state"
    for divisions in Option.toList mesh do
        checkMesh inputs Keys.Dos.kpoints divisions
        Requests.require ground Features.bands (Keys.Dos.kpoints, "A mesh of its own")
        BandStructure.requireRoom Keys.Dos.kpoints ground
    if resolution.IsSome then
        Requests.require ground Features.pencils (Keys.Dos.resolution, "Counting levels")
    elif not (List.contains (Features.bands :> Feature) ground.Features) then
        Requests.require ground Features.pencils (Keys.Run.task, "The task dos")
    let run (context: TaskContext) (result: ScfResult) =
        context.Say "Density of states"
        let states =
            match resolution with
            | Some width -> DensityOfStates.byCounts context.Token count width result
            | None -> DensityOfStates.solve context.Token count mesh result
        result,
        { Section.empty with
            Keys = [ ofStates states ]
            Figures = [ DensityOfStates.figure states.Level states ]
            Typed = [ box states ]
        }
    Task.echo inputs Keys.Dos.table [], run

let task: Task = Task.create Keys.Dos.table [] read
