/// task = "relax", and what every task that moves atoms shares.
module internal Ks.Tasks.Relax

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Reports

/// The pairs of an atom and an axis in atoms.fixed, whose items are as in 3 or [3, "xy"].
let held (inputs: Inputs) : (int * int) list =
    let count = inputs.Ground.Problem.Valences.Length
    let one (item: Entry) =
        let parts =
            if item.Value.IsList then
                Decode.tuple 2 "an atom and its fixed axes, as in [3, \"xy\"]" item
            else
                [| item |]
        let axes = Array.tryItem 1 parts |> Option.fold (fun _ -> Decode.text) "xyz"
        [
            for axis in axes.ToLowerInvariant() ->
                Interpret.atom count parts[0],
                (if "xyz".Contains axis then
                     "xyz".IndexOf axis
                 else
                     Decode.expected item "axes among x, y and z")
        ]
    if count = 0 then
        Input.reject "task" "A quantum dot has no atoms to move." "Use a structure."
    Task.value
        inputs
        "atoms.fixed"
        (Decode.items "a list of atoms, as in [1, 2]" >> List.ofArray >> List.collect one)
        []

/// Adds each frame at once, so that those so far outlive any failure. Units are ASE's.
let frameWriter
    (path: string option)
    : (string * float) list -> (string * Vec3[]) list -> ForceResult option -> Structure -> unit =
    fun values columns found structure ->
        for own in Option.toList path do
            let unit = float Units.angstrom / float Units.electronVolt
            let forces = [ for result in Option.toList found -> "forces", result.Pulls |> Array.map ((*) unit) ]
            let energy = [ for result in Option.toList found -> "energy", Figure.inElectronVolts result.Potential ]
            TextFile.append own (Writers.frame (energy @ values) (forces @ columns) structure)

let scfSteps (found: ForceResult) : int = found.Ground |> Option.fold (fun _ own -> own.History.Length) 0

let private pressure (entry: Entry) : float<hartree / bohr^3> =
    let gigapascal = float Units.gigapascal
    Decode.quantity [ "GPa", gigapascal; "kbar", 0.1 * gigapascal; "bar", 1e-4 * gigapascal; "Ha/bohr^3", 1.0 ] entry
    * 1.0<hartree / bohr^3>

let private force (entry: Entry) : float<hartree / bohr> =
    let perAngstrom = float Units.electronVolt / float Units.angstrom
    Decode.quantity [ "eV/angstrom", perAngstrom; "eV/Å", perAngstrom; "Ha/bohr", 1.0; "Ry/bohr", 0.5 ] entry
    * 1.0<hartree / bohr>

/// The pressure that the cutoff of plane waves takes away.
let private pulayStress (inputs: Inputs) (basis: Discretization) : float option =
    Task.cutoff inputs
    |> Option.filter (fun _ -> Task.basisKind inputs = "planewave")
    |> Option.map (fun cutoff -> Picks.pulayStress basis.Engines cutoff (float basis.Box.Volume) basis.Problem)

let read (inputs: Inputs) : Task =
    let entries, problem = inputs.Entries, inputs.Ground.Problem
    let freedom (entry: Entry) =
        match entry.Value with
        | Value.Flag moves -> if moves then Some CellFreedom.all else None
        | _ -> Some(Decode.choice "freedom of the cell" CellFreedom.names entry)
    let cell = Task.value inputs "relax.cell" freedom None
    let options =
        { Relaxation.defaults with
            Held = held inputs
            EnergyTolerance = Task.value inputs "relax.energy" (Decode.energy >> float) infinity
        }
        |> Keys.apply
            entries
            "relax.optimizer"
            (Decode.choice "optimizer" [ for one in Optimizer.firstOrder -> one.Name, one ])
            Relaxation.withOptimizer
        |> Option.foldBack
            (fun own -> Relaxation.withCell own (Task.value inputs "relax.pressure" pressure 0.0<_>))
            cell
        |> Keys.apply entries "accuracy" Interpret.accuracy Relaxation.withAccuracy
        |> Keys.apply entries "relax.force" force Relaxation.withForceTolerance
        |> Keys.apply entries "relax.stress" pressure Relaxation.withStressTolerance
        |> Keys.apply entries "relax.maxSteps" Decode.integer Relaxation.withMaxSteps
    Input.requirePositive "relax.energy" "tolerance of the energy" (min 1.0 options.EnergyTolerance)
    Relaxation.check options problem.Structure |> ignore
    if cell.IsNone then
        Keys.forbid entries [ "relax.pressure"; "relax.stress" ] "a relaxation without relax.cell"
    elif problem.Xc.IsHybrid || not (List.contains (Task.basisKind inputs) [ "planewave"; "tightbinding" ]) then
        Input.reject
            "relax.cell"
            "The cell needs the stress, which only tight binding and plane waves with a semilocal functional have."
            "Use those, or the task eos."
    let path = Task.outputPath inputs "relax.trajectory"
    let run (means: Means) (result: ScfResult) =
        path |> Option.iter (fun own -> TextFile.write own ignore)
        let write, provider = frameWriter path, Task.provider means result
        let report (step: RelaxationStep) =
            let enthalpy, largest, stress = step.Descended.Head
            let inCell =
                if cell.IsSome then
                    $", stress {Value.scientific (stress / float Units.gigapascal)} GPa"
                else
                    ""
            if step.Stopped.IsNone then
                write [] [] (Some step.Found) step.Structure
                means.Say
                    $"Move {step.Step}: {Summary.column 0 8 enthalpy} Ha, force {Value.scientific largest} Ha/bohr{inCell}, {scfSteps step.Found} SCF steps"
            step
        let last =
            Nuclei.Replay.provider means.Journal cell.IsSome provider
            |> Relaxation.steps options problem.Structure
            |> Seq.map report
            |> Seq.last
        let row (label: string) (v: Vec3) =
            label.PadRight 12
            + String.concat "" [ for x in Vec3.toArray v -> Summary.column 14 6 (x / float Units.angstrom) ]
        let ground = Task.groundOf provider (last.Structure, last.Found)
        let pulay = if cell.IsSome then pulayStress inputs ground.Last.Basis else None
        let rise =
            if last.Converged then
                float (List.last last.Enthalpies - List.min last.Enthalpies)
            else
                0.0
        ground,
        {
            Keys =
                [
                    "relax",
                    Value.Table
                        [
                            "steps", Value.Number(float last.Step)
                            "enthalpies", Value.numbers (List.map float last.Enthalpies)
                            "largestForce", Task.number last.LargestForce
                            for stress in Option.toList pulay do
                                "pulayStress", Value.Number stress
                        ]
                ]
            Lines =
                [
                    $"""{if last.Converged then "Relaxed in" else "NOT RELAXED after"} {last.Step} moves. The structure in Å:"""
                    for own in Option.toList last.Structure.Periodic do
                        yield! Mat3.rows own.Lattice |> Array.map (row "  cell")
                    for atom in last.Structure.Atoms do
                        row ("  " + atom.Label) atom.Position
                    for stress in Option.toList pulay do
                        Task.line "Pulay stress ≈" 2 (stress / float Units.gigapascal) "GPa"
                ]
            Figures = [ Relaxation.figure last ]
            Cautions =
                [
                    match last.Failure with
                    | Some cause -> $"The relaxation stopped. {cause}"
                    | None when last.Converged -> ()
                    | None ->
                        $"The relaxation did not converge in {last.Step} moves; go on from this structure, or raise relax.maxSteps."
                    for stress in Option.toList pulay do
                        if stress > float Units.gigapascal then
                            $"The cutoff leaves a Pulay stress of about %.1f{stress / float Units.gigapascal} GPa, so the cell is too small; raise basis.cutoff or accuracy."
                    // Plane waves come and go with the cell, which makes small steps in the energy.
                    if rise > 1e-4 * float problem.Valences.Length then
                        $"The enthalpy ended {Value.scientific rise} Ha above its lowest value, so the forces or the stress are not its slope; raise basis.cutoff or accuracy."
                ]
            IsConverged = last.Converged
            Typed = [ last ]
        }
    Task.echo inputs "atoms" []
    @ Task.echo
        inputs
        "relax"
        [
            "optimizer", Value.Text "lbfgs"
            "force", Value.quantity options.ForceTolerance "Ha/bohr"
            "cell", Value.Flag false
        ],
    run

/// In place of a job's task: answers a driver at an address.
let serve (address: string) (means: Means) (result: ScfResult) : ScfResult * Section =
    means.Say $"Connecting to {address}"
    let report (found: ForceResult) =
        means.Say $"Served {Summary.column 0 8 found.Energy} Ha after {scfSteps found} SCF steps"
    let session = IPi.serve address report means.Token result.Structure (Task.provider means result)
    session.Last |> Option.fold (fun _ found -> found.Ground.Value) result,
    { Section.empty with
        Keys = [ "ipi", Value.Table [ "steps", Value.Number(float session.Steps) ] ]
        Lines = [ $"Served {session.Steps} structures." ]
        Cautions = Option.toList session.Failure @ session.Warnings
        IsConverged = session.Failure.IsNone
    }
