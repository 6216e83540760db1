/// Phonons as result keys, lines of the summary and figures.
module internal Ks.Reports.PhononReport

open Ks

let private table (rows: float[] seq) : Value = Value.List [ for row in rows -> Value.numbers row ]

let private columns (decimals: int) (values: float seq) : string =
    values |> Seq.map (Summary.column 10 decimals) |> String.concat ""

let private ofFrequencies (found: PhononResult) : string list =
    [
        "Frequencies (1/cm)"
        for q, (frequencies, _) in Array.zip found.Wavevectors found.Solved do
            $"  q = {Localization.KMesh.show q}"
            let show (omega: float) =
                Summary.column 10 2 (abs omega / float Units.wavenumber)
                + (if omega < -0.005 * float Units.wavenumber then "i" else " ")
            for row in Array.chunkBySize 6 frequencies do
                (row |> Array.map show |> String.concat "").TrimEnd()
    ]

let private ofField (found: PhononResult) : string list =
    [
        for dielectric, charges in Option.toList found.Polar do
            "Dielectric tensor"
            for row in Mat3.rows dielectric do
                columns 4 (Vec3.toArray row)
            "Born charges (xx, yy, zz)"
            for atom, own in Array.indexed charges |> Array.truncate 24 do
                $"""{columns 4 [ for axis in 0..2 -> own[axis][axis] ]}  {found.Geometry.Atoms[atom].Label} {atom + 1}"""
    ]

/// Each property with its key, its name and the factor to its usual unit.
let private properties: (string * string * float * (ThermalProperties -> float)) list =
    let toMilli = 1e3 / float Units.electronVolt
    [
        "freeEnergy", "F (meV)", toMilli, fun own -> float own.FreeEnergy
        "energy", "U (meV)", toMilli, fun own -> float own.Energy
        "entropy", "S/k", 1.0, _.Entropy
        "heatCapacity", "Cv/k", 1.0, _.HeatCapacity
    ]

/// What needs the whole zone: the dispersion, the density of modes and the thermal properties.
let private ofZone (path: BandPath) (temperatures: float list) (found: PhononResult) : Section =
    let at (temperature: float) = found.Thermal(temperature * 1.0<kelvin>)
    let dispersion, thermal, (frequencies, densities) =
        Phonons.along path found, List.map at temperatures, List.unzip found.DensityOfStates
    let range = [ for i in 0..50 -> float i / 50.0 * List.fold max 300.0 temperatures ]
    let curves = List.map at range
    let figure
        (heading: string)
        (unit: string)
        (chosen: (string * string * float * (ThermalProperties -> float)) list)
        =
        Figure.create
            heading
            ("Temperature (K)", unit)
            [
                for _, name, factor, value in chosen ->
                    Figure.line name range [ for own in curves -> factor * value own ]
            ]
    { Section.empty with
        Keys =
            [
                for sampled, own in Option.toList dispersion do
                    "dispersion",
                    Value.Table
                        [
                            "labels",
                            Value.List
                                [
                                    for distance, label in sampled.Corners ->
                                        Value.List [ Value.Number distance; Value.Text label ]
                                ]
                            "distances", Value.numbers sampled.Distances
                            "q", table (Array.map Vec3.toArray sampled.Along)
                            "frequencies", table own
                        ]
                "dos",
                Value.Table
                    [ "frequencies", Value.numbers (List.map float frequencies); "total", Value.numbers densities ]
                "zeroPointEnergy", Value.Number(float (at 0.0).Energy)
                "thermal",
                Value.Table(
                    ("temperatures", Value.numbers temperatures)
                    :: [ for key, _, _, value in properties -> key, Value.numbers (List.map value thermal) ]
                )
            ]
        Lines =
            [
                "T (K)" :: [ for _, name, _, _ in properties -> name ] |> List.map _.PadLeft(10) |> String.concat ""
                for temperature, own in List.zip temperatures thermal do
                    columns 1 [ temperature ]
                    + columns 3 [ for _, _, factor, value in properties -> factor * value own ]
            ]
        Figures =
            Phonons.figures dispersion found
            @ [
                figure "Energy of vibration" "meV per cell" properties[..1]
                figure "Entropy and heat capacity" "k per cell" properties[2..]
            ]
    }

/// `isWhole` says that the wavevectors sample the zone, as a mesh or the Γ of a molecule or a large cell does.
let section (isWhole: bool) (path: BandPath) (temperatures: float list) (found: PhononResult) : Section =
    let zone = if isWhole then ofZone path temperatures found else Section.empty
    let parts (pick: System.Numerics.Complex -> float) =
        Value.List
            [
                for modes in found.Modes -> table (modes.EnumerateColumns() |> Seq.map (Seq.map pick >> Array.ofSeq))
            ]
    {
        Keys =
            [
                "phonons",
                Value.Table
                    [
                        "q", ResultFile.rows found.Points
                        "frequencies", ResultFile.rows found.Frequencies
                        "modes", Value.Table [ "real", parts _.Real; "imaginary", parts _.Imaginary ]
                        yield! zone.Keys
                    ]
                for dielectric in Option.toList found.DielectricTensor do
                    "dielectricTensor", ResultFile.rows dielectric
                    "bornCharges", Value.List(List.map ResultFile.rows found.BornCharges)
            ]
        Lines = ofFrequencies found @ ofField found @ zone.Lines
        Figures = zone.Figures
        Cautions = found.Warnings
        IsConverged = found.Converged
        Typed = [ found ]
    }
