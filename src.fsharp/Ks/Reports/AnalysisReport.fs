/// Analyses of trajectories and tables as result keys, lines and figures. Tables are in ångström.
module internal Ks.Reports.AnalysisReport

open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Formats
open Ks.Jobs

let private angstrom: float = float Units.angstrom

let motionKeys
    (radii: float[], curves: (string * float[]) list)
    (spectrum: (float[] * float[]) option)
    : (string * Value) list =
    [
        "pairs",
        Value.Table(("distances", Value.numbers radii) :: [ for name, values in curves -> name, Value.numbers values ])
        for frequencies, densities in Option.toList spectrum do
            "spectrum", Value.Table [ "frequencies", Value.numbers frequencies; "density", Value.numbers densities ]
    ]

let private line (name: string) (scale: float) (unit: string) (estimate: Estimate) : string =
    (name.PadRight 24 + $"%12.5g{scale * estimate.Mean} ± %.2g{scale * estimate.Error} {unit}").TrimEnd()

let private value (entries: Entry list) (key: string) (decode: Entry -> 'T) (usual: 'T) : 'T =
    Entry.tryFind (Subject key) entries |> Option.fold (fun _ -> decode) usual

let private length (entry: Entry) : float<bohr> = Quantity.length entry

let massOf (entries: Entry list) : float =
    let mass = value entries "mass" Decode.number 1.007276
    Input.requirePositive (Subject "mass") "mass" mass
    mass * Units.dalton

let temperatureOf (entries: Entry list) : float<kelvin> =
    match value entries "temperature" Quantity.temperature -1.0 with
    | warmth when warmth >= 0.0 -> warmth * 1.0<hartree> / Units.boltzmann
    | _ ->
        Input.reject
            (Subject "temperature")
            "This analysis needs the sample's temperature."
            "Add --set temperature=\"270 K\"."

let private peakOf (across: float[]) (up: float[]) : float = across[System.Array.IndexOf(up, Array.max up)]

let trajectory (entries: Entry list) (path: string) : Section =
    let frames =
        Frames.read path
        |> Seq.indexed
        |> Seq.filter (fun (index, _) -> index >= value entries "skip" Decode.integer 0)
        |> Seq.map snd
    let pairs, vibrations, first = PairCounter 200, Vibrations 1024, frames |> Seq.truncate 2 |> List.ofSeq
    if first.IsEmpty then
        Input.reject (Subject "skip") "No frame is left." "Give a trajectory in XYZ, and skip fewer frames than it has."
    let stamped =
        match List.map snd first with
        | [ Some a; Some b ] when b > a -> Some((b - a) * float Units.femtosecond)
        | _ -> None
    let interval, start =
        value entries "interval" (Quantity.time >> float >> Some) stamped
        |> Option.filter (fun _ -> first.Length > 1),
        fst first.Head
    interval |> Option.iter (Input.requirePositive (Subject "interval") "time between frames")
    for frame, _ in frames do
        pairs.Add frame
        vibrations.Add(frame, Trajectory.massesOf frame)
    let (radii, curves), spectrum = pairs.Result, Option.map vibrations.Result interval
    let ice =
        [
            if IceRules.hasBonds start then
                IceRules.statistics (value entries "middle" length (0.05 * Units.angstrom)) (Seq.map fst frames)
        ]
    { Section.empty with
        Keys =
            motionKeys (radii, curves) spectrum
            @ [
                for own in ice ->
                    "protons",
                    Value.Table
                        [
                            "iceRule", Estimate.toValue own.IceRule
                            "neutral", Estimate.toValue own.Neutral
                            "central", Estimate.toValue own.Central
                            "ringBlocks", Value.List(List.map Estimate.toValue own.RingBlocks)
                            "correlation", Value.Number own.Correlation
                        ]
            ]
        Lines =
            [
                for name, values in curves do
                    $"g(r) of {name} peaks at %.3f{peakOf radii values / angstrom} Å."
                for frequencies, densities in Option.toList spectrum do
                    $"The spectrum peaks at %.0f{peakOf frequencies densities / float Units.wavenumber}/cm."
                for own in ice do
                    line "Ice rule obeyed" 1.0 "" own.IceRule
                    line "Neutral oxygens" 1.0 "" own.Neutral
                    line "Central protons" 1.0 "" own.Central
            ]
        Figures = Trajectory.pairFigure (radii, curves) :: List.map Trajectory.spectrumFigure (Option.toList spectrum)
        Cautions =
            [
                if spectrum.IsNone && first.Length > 1 then
                    "The frames have no times, so there is no spectrum; set interval."
            ]
    }

let profile (entries: Entry list) (path: string) : Section =
    let rows, mass, temperature =
        NumberTable.read (3, 3) "y in 1/Å, J(y) and its error" path, massOf entries, temperatureOf entries
    let data = rows |> Array.map (fun row -> row[0] / angstrom, row[1] * angstrom, row[2] * angstrom) |> Array.sort
    let resolution = (value entries "resolution" Decode.number 0.0 / angstrom) ** 2.0 / (8.0 * log 2.0)
    let expected (item: Entry) =
        let parts =
            Decode.tuple 2 "wavenumbers with their uncertainties, as in [[2640, 100], [1160, 100], [780, 100]]" item
        Decode.number parts[0] * Units.wavenumber, Decode.number parts[1] * Units.wavenumber
    let fits =
        [
            "gaussHermite", NeutronProfile.gaussHermite mass resolution data
            for entry in Option.toList (Entry.tryFind (Subject "frequencies") entries) do
                "anisotropic",
                NeutronProfile.anisotropic
                    mass
                    temperature
                    resolution
                    [ for item in Decode.items "a list" entry -> expected item ]
                    data
        ]
    let unitOf (name: string) =
        if name = "sigma" then angstrom, "1/Å"
        elif name = "finalState" then angstrom ** 3.0, "1/Å³"
        elif name.StartsWith "omega" then 1.0 / float Units.wavenumber, "1/cm"
        else 1.0, ""
    let ys, distances = [| for y, _, _ in data -> y |], [ for i in 0..40 -> 0.01 * angstrom * float i ]
    // The resolution multiplies ñ by a Gaussian, whose slope is known.
    let forces =
        distances
        |> List.map (fun x ->
            MomentumDistribution.meanForce mass temperature [ for y, j, _ in data -> y, j ] x - resolution * x)
    let modelled (fit: ProfileFit) =
        List.map (MomentumDistribution.meanForce mass temperature [ for y in ys -> y, fit.Profile y ]) distances
    let inAngstrom (name: string) (values: float list) =
        Figure.line name [ for x in distances -> x / angstrom ] (List.map ((*) angstrom) values)
    { Section.empty with
        Keys =
            [
                for name, fit in fits do
                    name,
                    Value.Table(
                        ("reducedChiSquare", Value.Number fit.Misfit)
                        :: [ for key, own in ("kinetic", fit.Kinetic) :: fit.Parameters -> key, Estimate.toValue own ]
                    )
                "distances", Value.numbers distances
                "meanForce", Value.numbers forces
            ]
        Lines =
            [
                for name, fit in fits do
                    $"{name}: χ² per degree of freedom %.3g{fit.Misfit}"
                    line "  kinetic energy" (1e3 / float Units.electronVolt) "meV" fit.Kinetic
                    for key, own in fit.Parameters do
                        line ("  " + key) (fst (unitOf key)) (snd (unitOf key)) own
            ]
        Figures =
            [
                Figure.create
                    "Compton profile"
                    ("y (1/Å)", "J (Å)")
                    (Figure.points "data" (Array.map (Array.item 0) rows) (Array.map (Array.item 1) rows)
                     :: [
                         for name, fit in fits ->
                             Figure.line
                                 name
                                 (Descent.times angstrom ys)
                                 (ys |> Array.map (fun y -> fit.Fitted y / angstrom))
                     ])
                Figure.create
                    "Mean force"
                    ("Distance (Å)", "Force (1/Å)")
                    (inAngstrom "data" forces :: [ for name, fit in fits -> inAngstrom name (modelled fit) ])
            ]
    }

let ends (entries: Entry list) (path: string) : Section =
    let vectors =
        angstrom
        * CreateMatrix.DenseOfRowArrays(NumberTable.read (3, 3) "end-to-end vectors x, y, z in Å" path)
    let mass, temperature = massOf entries, temperatureOf entries
    let covariance = vectors.TransposeThisAndMultiply vectors / float vectors.RowCount
    Input.requirePositive (Subject "") "determinant of the vectors' covariance" (covariance.Determinant())
    let principal = QuasiHarmonic.principalFrequencies mass temperature covariance
    let kinetic, name =
        float (QuasiHarmonic.kinetic temperature (List.map fst principal)),
        fun (omega: float<hartree>) -> $"%.0f{omega / Units.wavenumber}/cm"
    let against (omega: float<hartree>, axis: Vector<float>) =
        QuasiHarmonic.quantiles (vectors * axis / angstrom) |> List.unzip ||> Figure.points (name omega)
    { Section.empty with
        Keys =
            [
                "frequencies", Value.numbers [ for omega, _ in principal -> float omega ]
                "axes", Value.List [ for _, axis in principal -> Value.numbers axis ]
                "kinetic", Value.Number kinetic
            ]
        Lines =
            [
                "Principal frequencies: " + String.concat ", " (List.map (fst >> name) principal)
                $"Their kinetic energy: %.1f{1e3 * Figure.inElectronVolts kinetic} meV"
            ]
        Figures = [ Figure.create "Quantiles" ("Gaussian (Å)", "Sampled (Å)") (List.map against principal) ]
    }

let bond (entries: Entry list) (path: string) : Section =
    let pairs =
        NumberTable.read (2, 2) "both ends x, x′ of each path along the bond, in Å" path
        |> Array.map (fun row -> angstrom * row[0], angstrom * row[1])
    let width = value entries "width" length (0.015 * Units.angstrom)
    let matrix, step, lowest =
        Tunnelling.densityMatrix width pairs, float width, pairs |> Array.map (fun (a, b) -> min a b) |> Array.min
    let populations, size = Tunnelling.populations matrix, matrix.RowCount
    let positions, apart =
        List.init size (fun i -> (floor (lowest / step) + float i + 0.5) * step, matrix[i, i] / step),
        List.init size (fun d -> float d * step, Seq.sum (Seq.init (size - d) (fun i -> matrix[i, i + d])))
    let families = [ "cubic", Tunnelling.cubic; "quartic", Tunnelling.quartic; "three-state", Tunnelling.threeState ]
    let fitted =
        value
            entries
            "potential"
            (fun entry ->
                Tunnelling.fitPotential (Decode.choice "potential" families entry) (massOf entries) positions apart)
            []
    let curve (name: string) (scale: float) (points: (float * float) list) =
        Figure.line name [ for x, _ in points -> x / angstrom ] [ for _, y in points -> scale * y ]
    { Section.empty with
        Keys =
            [
                "populations", Value.numbers populations
                "entropy", Value.Number(Tunnelling.entropy populations)
                "potential", Value.Table [ for name, own in fitted -> name, Estimate.toValue own ]
            ]
        Lines =
            [
                "Largest populations: " + String.concat ", " [ for p in List.truncate 4 populations -> $"%.3f{p}" ]
                $"Entropy: %.3f{Tunnelling.entropy populations}"
                for name, own in fitted do
                    line name 1.0 "in atomic units" own
            ]
        Figures =
            [
                Figure.create
                    "Along the bond"
                    ("Distance (Å)", "Density")
                    [ curve "position (1/Å)" angstrom positions; curve "end to end" 1.0 apart ]
            ]
    }
