/// task = "hypercontraction": the electron-repulsion tensor of the bands in factored form.
module internal Ks.Tasks.Integrals

open Ks
open Ks.Formats
open Ks.Reports

let private read (inputs: Inputs) : PreparedTask =
    let threshold = inputs.Given.Value Keys.Hypercontraction.threshold
    let spin = inputs.Given.Choose(Keys.Hypercontraction.spin, "spin", [ "up", 0; "down", 1 ])
    Hypercontraction.check threshold spin inputs.Ground
    let run (context: TaskContext) (result: ScfResult) =
        context.Say "Fitting the products of the bands"
        let tensor, held = Hypercontraction.ofGroundState threshold spin result, result.Occupations[spin].Row 0
        // The density of these bands at the points is Σ f_i X_μi².
        let density = tensor.AtPoints.PointwisePower 2.0 * held
        let hartree = 0.5 * (density * (tensor.Between * density))
        result,
        { Section.empty with
            Keys =
                [
                    "hypercontraction",
                    Value.Table
                        [
                            "rank", Value.Number(float tensor.Rank)
                            "hartree", Value.Number hartree
                            "factors", ResultFile.rows tensor.AtPoints
                            "core", ResultFile.rows tensor.Between
                        ]
                ]
            Lines =
                [
                    Task.line "Bands" 0 (float held.Count) ""
                    Task.line "Interpolation points" 0 (float tensor.Rank) ""
                    Task.line "Their Hartree energy" 8 hartree "Ha"
                ]
            Typed = [ tensor ]
        }
    Task.echo inputs Keys.Hypercontraction.table [ Setting.usual Keys.Hypercontraction.threshold ], run

let task: Task =
    { Task.create Keys.Hypercontraction.table [ PlaneWaves.GroundState.feature ] read with
        NeedsGivenAxes = true
        Papers = [ "Tensor hypercontraction: Lu and Ying, J. Comput. Phys. 302, 329 (2015)" ]
    }
