/// task = "md".
module internal Ks.Tasks.Motion

open Ks
open Ks.Nuclei
open Ks.Reports
open Ks.Tasks.Trajectories

let private read (inputs: Inputs) : PreparedTask =
    let final = inputs.Given.TryFind Keys.Md.finalTemperature
    let given, settings = readRun inputs (Keys.Md.table, Keys.Md.shared) (if final.IsSome then "langevin" else "none")
    let anneal (last: float<kelvin>) =
        Dynamics.withAnnealing last (float given.Steps * given.Options.TimeStep * 1.0<atomicTime>)
    let run = { given with Options = Option.foldBack anneal final given.Options }
    Integrator.mechanics run.Options inputs.Ground.Problem.Structure |> ignore
    let go (context: TaskContext) (result: ScfResult) =
        let pairs, vibrations, averages = PairCounter 200, Vibrations 1024, Blocking()
        let steps, log =
            trajectory run context result [ "pairs", pairs; "vibrations", vibrations; "averages", averages ]
        let gather (step: DynamicsStep) =
            let isDue = step.Step >= run.Skipped && step.Step > log.Resumed && step.Halt.IsNone
            if isDue || ((step.Halt.IsSome || step.Step = run.Steps) && averages.Count = 0) then
                pairs.Add step.Structure
                vibrations.Add(step.Structure, step.Mechanics.AtomMasses)
                averages.Add [| float step.Temperature; float step.Potential |]
            step
        let last = Seq.last (Seq.map gather steps)
        let (radii, curves), (frequencies, densities), found =
            pairs.Result, vibrations.Result run.Options.TimeStep, averages.Estimates
        section
            run
            log
            last
            ([
                "temperature", Estimate.toValue found[0]
                "potential", Estimate.toValue found[1]
                yield! AnalysisReport.motionKeys (radii, curves) (Some(frequencies, densities))
             ],
             [ estimateLine "Mean temperature" 1.0 "K" found[0] ],
             [ Trajectory.pairFigure (radii, curves); Trajectory.spectrumFigure (frequencies, densities) ])
    settings, go

let task: Task =
    { Task.create Keys.Md.table [ Features.forces ] read with
        MovesAtoms = true
        IsResumable = true
    }
