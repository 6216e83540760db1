/// task = "eos" and task = "convergence": the energy against the volume, the cutoff and the k-mesh.
module internal Ks.Tasks.Scans

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Reports

let private readStates (inputs: Inputs) : PreparedTask =
    let range, count = inputs.Given.Value Keys.Eos.range, inputs.Given.Value Keys.Eos.points
    let structure, cube = inputs.Ground.Problem.Structure, pown (float Units.angstrom) 3
    EquationOfState.check range count structure
    let run (context: TaskContext) (result: ScfResult) =
        let rec reporting (provider: ForceProvider) =
            let provide (scaled: Structure) =
                let found = provider.Provide scaled
                context.Say
                    $"Volume {Summary.column 0 3 (float scaled.Periodic.Value.Volume / cube)} Å³: {Summary.column 0 8 found.Energy} Ha"
                { found with Next = reporting found.Next }
            { provider with Provide = provide }
        let state = EquationOfState.scan range count structure (reporting (Task.provider context result))
        let scale = System.Math.Cbrt(state.Volume / structure.Periodic.Value.Volume)
        let keys =
            [
                "volume", Task.number state.Volume
                "scale", Value.Number scale
                "energy", Task.number state.Energy
                "bulkModulus", Task.number state.BulkModulus
                "bulkModulusSlope", Value.Number state.BulkModulusSlope
                "residual", Task.number state.Residual
                "volumes", Value.numbers (List.map fst state.Samples)
                "energies", Value.numbers (List.map snd state.Samples)
            ]
        let ifFinite (value: Value) =
            match value with
            | Value.Number number when not (System.Double.IsFinite number) -> Value.Nothing
            | _ -> value
        result,
        {
            Keys = [ "eos", Value.Table [ for key, value in keys -> key, ifFinite value ] ]
            Lines =
                [
                    if System.Double.IsFinite scale then
                        Task.line "Equilibrium volume" 4 (float state.Volume / cube) "Å³"
                        Task.line "Scale of the cell" 6 scale ""
                        Task.line "Bulk modulus" 2 (float state.BulkModulus / float Units.gigapascal) "GPa"
                        Task.line "Its pressure slope" 2 state.BulkModulusSlope ""
                    else
                        "The fit has no minimum."
                    Task.line "Largest misfit" 3 (1e3 * (state.Residual / Units.electronVolt)) "meV"
                ]
            Figures = [ EquationOfState.figure state ]
            Cautions = state.Warnings
            IsConverged = state.AllConverged
            Typed = [ state ]
        }
    [
        Setting.given Keys.Eos.range (Value.Number range)
        Setting.given Keys.Eos.points (Value.Number(float count))
    ],
    run

/// Runs each value of a key, from coarse to fine, and finds the first from which on the energy is within the tolerance of the last.
let private scan
    (inputs: Inputs)
    (context: TaskContext)
    (tolerance: float)
    (key: Key, axis: string)
    (values: (float * Value) list)
    : Section =
    let measure (_, value: Value) =
        let result = Scf.run { context.Loop with Observers = [] } (inputs.Vary [ key, value ])
        context.Say $"{key} = {Value.show value}: {Summary.column 0 8 result.Energy} Ha"
        float result.Energy / float inputs.Ground.Problem.Valences.Length, result.Converged
    let energies, outcomes = List.unzip (List.map measure values)
    let errors = energies |> List.map (fun energy -> abs (energy - List.last energies))
    let enough = 1 + defaultArg (List.tryFindIndexBack (fun error -> error > tolerance) errors) -1
    let found, allButLast =
        (if enough < values.Length - 1 then Some(snd values[enough]) else None), List.take (values.Length - 1)
    {
        Keys =
            [
                key.Path.Substring(Keys.Basis.table.Path.Length + 1),
                Value.Table
                    [
                        "values", Value.List(List.map snd values)
                        "energiesPerAtom", Value.numbers energies
                        "sufficient", defaultArg found Value.Nothing
                    ]
            ]
        Lines =
            [
                for value in Option.toList found ->
                    $"{key} = {Value.show value} is within the tolerance of {Value.show (snd (List.last values))}."
            ]
        Figures =
            [
                { Figure.create
                      $"Convergence of {key}"
                      (axis, "Distance from the last (meV per atom)")
                      [
                          Figure.line
                              "energy"
                              (allButLast (List.map fst values))
                              [
                                  for error in List.take (values.Length - 1) errors ->
                                      1e3 * Figure.inElectronVolts error
                              ]
                      ] with
                    IsLogarithmic = true
                }
            ]
        Cautions =
            [
                if found.IsNone then
                    $"The energy has not settled with {key}; give higher values in the table convergence."
            ]
        IsConverged = List.forall id outcomes
        Typed = []
    }

let private readScans (inputs: Inputs) : PreparedTask =
    Given.forbid inputs.Given [ Keys.Basis.densityCutoff; Keys.Basis.fftGrid ] "a convergence scan"
    let ground, tolerance = inputs.Ground, float (inputs.Given.Value Keys.Convergence.tolerance)
    let cutoff = (Task.cutoff inputs).Value
    let cutoffs =
        inputs.Given.TryFind Keys.Convergence.cutoffs
        |> Option.map (List.map float)
        |> Option.defaultValue [ for factor in [ 0.6; 0.8; 1.0; 1.3; 1.6; 2.0; 2.5 ] -> round (factor * cutoff) ]
    let meshAt (spacing: float) =
        KPoints.divisions (spacing / float Units.angstrom) ground.Box ground.Problem.Structure
    let usual =
        if ground.Problem.Structure.Periodic.IsNone then
            []
        else
            List.map meshAt [ 0.5; 0.35; 0.27; 0.2; 0.16; 0.13 ]
    let meshes = defaultArg (inputs.Given.TryFind Keys.Convergence.kpoints) usual
    cutoffs |> List.iter (Input.requirePositive Keys.Convergence.cutoffs "cutoff")
    meshes
    |> List.iter (Array.min >> float >> Input.requirePositive Keys.Convergence.kpoints "size of a mesh")
    let scans =
        [
            (Keys.Basis.cutoff :> Key, "Cutoff (Ha)"),
            [ for value in List.sort cutoffs -> value, Value.quantity value "Ha" ]
            (Keys.Basis.kpoints, "k-points in the zone"),
            [ for mesh in meshes -> mesh |> Array.fold (fun n m -> n * float m) 1.0, Value.integers mesh ]
            |> List.sortBy fst
        ]
        |> List.map (fun (key, values) -> key, List.distinct values)
        |> List.filter (fun (_, values) -> values.Length > 1)
    let run (context: TaskContext) (result: ScfResult) =
        let parts = [ for key, values in scans -> scan inputs context tolerance key values ]
        result,
        { Section.empty with
            Keys = [ "convergence", Value.Table(parts |> List.collect _.Keys) ]
            Lines = parts |> List.collect _.Lines
            Figures = parts |> List.collect _.Figures
            Cautions = parts |> List.collect _.Cautions
            IsConverged = parts |> List.forall _.IsConverged
        }
    [
        Setting.given Keys.Convergence.tolerance (Value.quantity tolerance "Ha")
        Setting.given Keys.Convergence.cutoffs (Value.List [ for value in cutoffs -> Value.quantity value "Ha" ])
        Setting.given Keys.Convergence.kpoints (Value.List(List.map Value.integers meshes))
    ],
    run

let equationOfState: Task =
    { Task.create Keys.Eos.table [ Features.forces ] readStates with
        Papers = [ "Equation of state: Birch, Phys. Rev. 71, 809 (1947)" ]
    }

let convergence: Task =
    { Task.create Keys.Convergence.table [ PlaneWaves.GroundState.feature ] readScans with
        NeedsGivenAxes = true
        NeedsFinalMesh = true
    }
