namespace Ks

/// One line of a figure, or its points alone. A NaN breaks the line.
[<NoComparison; NoEquality>]
type internal Series = { Legend: string; Across: float[]; Up: float[]; IsJoined: bool }

/// A plot, described apart from any library that draws it.
[<NoComparison; NoEquality>]
type internal Figure =
    {
        Heading: string
        AcrossTitle: string
        UpTitle: string
        IsLogarithmic: bool
        /// Named places along the horizontal axis, in place of numbers.
        Ticks: (float * string) list
        Series: Series list
    }

module internal Figure =
    let create (heading: string) (across: string, up: string) (series: Series list) : Figure =
        {
            Heading = heading
            AcrossTitle = across
            UpTitle = up
            IsLogarithmic = false
            Ticks = []
            Series = series
        }

    let line (legend: string) (across: float seq) (up: float seq) : Series =
        { Legend = legend; Across = Array.ofSeq across; Up = Array.ofSeq up; IsJoined = true }

    let points (legend: string) (across: float seq) (up: float seq) : Series =
        { line legend across up with IsJoined = false }

    let inElectronVolts (energy: float) : float = energy / float Units.electronVolt

    let convergence (history: ScfProgress list) : Figure =
        { create
              "SCF convergence"
              ("Step", "Error (Ha)")
              [ line "error" [ for step in history -> float step.Step ] [ for step in history -> step.Residual ] ] with
            IsLogarithmic = true
        }
