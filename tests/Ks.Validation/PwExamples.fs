/// The ground-state inputs among Quantum ESPRESSO's own examples whose potentials are norm-conserving and installed.
/// Each must match pw.x, or be refused with the name of a setting.
module Validation.PwExamples

open System.IO
open System.Text.RegularExpressions
open Ks
open Ks.Formats
open Peers

let private examples, potentials = "/usr/share/doc/quantum-espresso/examples", "/usr/share/espresso/pseudo"

/// The inputs in a file, which may be a script that writes them.
let private inputsIn (path: string) =
    let text =
        try
            (TextFile.read path).Content
        with :? InputException ->
            ""
    [
        for found in Regex.Matches(text, @"(?ims)^ *&control.*?(?=^EOF|\z)") do
            let input =
                Regex
                    .Replace(found.Value, @"(?i)(pseudo_dir|outdir) *= *['""][^'""]*['""]", "$1 = '.'")
                    .Replace("$diago", "david")
            let isGroundState = not (Regex.IsMatch(input, @"(?i)calculation *= *['""](?!scf)"))
            if
                isGroundState
                && Regex.IsMatch(input, "(?i)&electrons")
                && not (input.Contains '$')
                && not (path.Contains "/NEB/" || path.Contains "/CPV/")
            then
                Path.GetRelativePath(examples, path), input
    ]

let private filesOf (input: string) =
    let card = Regex.Match(input, @"(?i)ATOMIC_SPECIES.*\n(\s*[a-z]\S* +[\d.]+\S* +(?<file>\S+) *\n)+")
    [
        for file in card.Groups["file"].Captures do
            yield!
                [ file.Value; file.Value + ".gz" ]
                |> List.map (fun name -> file.Value, Path.Combine(potentials, name))
                |> List.filter (snd >> File.Exists)
    ],
    card.Groups["file"].Captures.Count

let private isNormConserving (path: string) =
    not (
        Regex.IsMatch(
            (TextFile.read path).Content,
            @"(?i)pseudo_type *= *""(US|PAW)|\n *(US|PAW) +(Ultrasoft|Proj)|is_ultrasoft *= *""\.?T"
        )
    )

/// pw.x leaves the inside of a mesh's first radius r out of the mean potential, which lowers its energy by 2π Z r² N/Ω
/// for each atom.
let private omitted (input: string) (result: ScfResult) =
    let labels =
        Regex
            .Match(input, @"(?i)ATOMIC_SPECIES.*\n(\s*(?<label>[a-z]\S*) +[\d.]+\S* +\S+ *\n)+")
            .Groups["label"].Captures
    let firstRadius (path: string) =
        float (Regex.Match((TextFile.read path).Content, @"<PP_R(\s[^>]*)?>\s*(?<r>\S+)").Groups["r"].Value)
    let radii =
        Seq.map2
            (fun (label: Capture) (_, path) -> label.Value.ToUpperInvariant(), firstRadius path)
            labels
            (fst (filesOf input))
        |> dict
    let basis = result.Last.Basis
    let charge =
        Seq.map2
            (fun (label: string) valence -> valence * radii[label.ToUpperInvariant()] ** 2.0)
            result.Structure.Labels
            basis.Problem.Valences
        |> Seq.sum
    2.0 * System.Math.PI * charge * basis.Problem.Electrons / float basis.Box.Volume

let private attempt (name: string, input: string) =
    Programs.inScratch (fun folder ->
        for file, source in fst (filesOf input) do
            File.WriteAllText(Path.Combine(folder, file), (TextFile.read source).Content)
        File.WriteAllText(Path.Combine(folder, "pw.in"), input)
        try
            let plan = Job.plan (Job.read (Path.Combine(folder, "pw.in")))
            let ours, peer = (Job.execute id ignore plan).Scf, Programs.groundStateByPw folder 1 1
            let atoms, error = float ours.Structure.Labels.Length, abs (float ours.Energy - peer.Energy)
            // Each code may be off by the input's own threshold.
            let unexplained = abs (float ours.Energy - peer.Energy - omitted input ours)
            let agrees = ours.Converged && unexplained < 1e-5 * atoms + 2.0 * plan.Options.Tolerance
            let whole, rest = Value.scientific (error / atoms), Value.scientific (unexplained / atoms)
            printfn
                "%s %s: %s Ha/atom, %s without the mean potential"
                (if agrees then "ok  " else "FAIL")
                name
                whole
                rest
            if agrees then "agree" else "differ"
        with :? InputException as refusal ->
            printfn "no   %s: %s" name refusal.Cause
            "are refused")

let run () =
    Programs.requirePw ()
    let outcomes =
        Directory.GetFiles(examples, "*", SearchOption.AllDirectories)
        |> Array.filter (fun path -> Regex.IsMatch(Path.GetFileName path, @"^run_example|\.in(\.gz)?$"))
        |> Seq.sort
        |> Seq.collect inputsIn
        |> Seq.filter (fun (_, input) ->
            let files, count = filesOf input in
            count > 0 && files.Length = count && List.forall (snd >> isNormConserving) files)
        |> Seq.distinctBy (fun (_, input) -> Regex.Replace(input, @"(?i)\s|,|prefix *= *\S+", ""))
        |> Seq.map attempt
        |> List.ofSeq
    for outcome, count in List.countBy id outcomes do
        printfn "%d %s" count outcome
    not outcomes.IsEmpty && not (List.contains "differ" outcomes)
