/// Runs the manual's snippets and checks its links. docs/validation/README.md states the rules.
/// Usage: dotnet fsi tests/Manual/snippets.fsx FOLDER_WITH_KS_BINARIES [PAGE]...
#r "FSharp.Compiler.Service.dll"

open System
open System.Diagnostics
open System.IO
open System.Runtime.InteropServices
open System.Text.RegularExpressions
open System.Threading
open System.Threading.Tasks
open FSharp.Compiler.Diagnostics
open FSharp.Compiler.Interactive.Shell

/// A fenced block. `Line` is that of its opening fence, and `File` the name that follows `file=` there.
type Block = { Language: string; File: string option; Line: int; Code: string }

/// Nothing, or what the failure printed.
type Outcome = Result<unit, string>

let root: string = Path.GetFullPath(Path.Combine(__SOURCE_DIRECTORY__, "../.."))

/// F# snippets run in this process and take over the console, so the report keeps the real one.
let report: TextWriter = Console.Out

let binaries, pages =
    match List.ofArray fsi.CommandLineArgs[1..] with
    | [] ->
        eprintfn "Usage: dotnet fsi tests/Manual/snippets.fsx FOLDER_WITH_KS_BINARIES [PAGE]..."
        exit 2
    | [ folder ] ->
        let manual = Directory.GetFiles(Path.Combine(root, "docs"), "*.md", SearchOption.AllDirectories)
        Path.GetFullPath folder, Path.Combine(root, "README.md") :: List.sort (List.ofArray manual)
    | folder :: chosen -> Path.GetFullPath folder, List.map Path.GetFullPath chosen

let scratch: string = Directory.CreateTempSubdirectory("ks-manual-").FullName

let copyFolder (source: string) (target: string) : unit =
    for file in Directory.GetFiles(source, "*", SearchOption.AllDirectories) do
        let copy = Path.Combine(target, Path.GetRelativePath(source, file))
        Directory.CreateDirectory(Path.GetDirectoryName copy) |> ignore
        File.Copy(file, copy)

/// A copy of the binaries, beside which the C# programs are put.
let programs: string = Path.Combine(scratch, "bin")

copyFolder binaries programs

let libraries: string list =
    Directory.GetFiles(programs, "*.dll")
    |> List.ofArray
    |> List.filter (fun path -> Path.GetFileName path <> "Ks.Cli.dll")

// Reading a page

let fence: Regex =
    Regex(@"(?ms)^(?<indent> *)```(?<language>\w*)(?: +file=(?<file>\S+))? *\n(?<code>.*?)^ *``` *$")

let textOf (page: string) : string = File.ReadAllText(page).ReplaceLineEndings "\n"

let blocksOf (text: string) : Block list =
    [
        for found in fence.Matches text ->
            let part (name: string) = found.Groups[name].Value
            {
                Language = part "language"
                File = if part "file" = "" then None else Some(part "file")
                Line = text.Substring(0, found.Index).Split('\n').Length
                Code = Regex.Replace(part "code", "(?m)^" + part "indent", "")
            }
    ]

/// The blocks as one program, each on the lines that it has in the page, so that errors point there.
let programOf (blocks: Block list) : string =
    let append (text: string) (block: Block) =
        text + String('\n', block.Line + 1 - text.Split('\n').Length) + block.Code
    Regex.Replace(List.fold append "" blocks, """(?m)^#r "nuget: *(Ks|FsCheck)\b.*$""", "")

// Links

let proseOf (page: string) : string = fence.Replace(textOf page, "")

/// The anchors that GitHub gives a page's headings.
let anchorsOf (page: string) : string list =
    [
        for found in Regex.Matches(proseOf page, @"(?m)^#+ +(.*\S)") ->
            Regex
                .Replace(found.Groups[1].Value.ToLowerInvariant(), @"\]\(.*?\)|[^\p{L}\p{Nd}_ -]", "")
                .Replace(' ', '-')
    ]
    |> List.countBy id
    |> List.collect (fun (anchor, count) -> anchor :: [ for repeat in 1 .. count - 1 -> $"{anchor}-{repeat}" ])

let checkLinks (page: string) : Outcome =
    let prose = Regex.Replace(proseOf page, "`[^`\n]*`", "")
    let broken =
        [
            for found in Regex.Matches(prose, @"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)") do
                let file, anchor = found.Groups[1].Value, found.Groups[2].Value
                let target = if file = "" then page else Path.Combine(Path.GetDirectoryName page, file)
                if not (Path.Exists target) then
                    $"There is no file {file}."
                elif anchor <> "" && not (List.contains anchor (anchorsOf target)) then
                    $"There is no heading {file}#{anchor}."
        ]
    if broken.IsEmpty then Ok() else Error(String.Join('\n', List.distinct broken))

// Running

// Pages run side by side, so each calculation gets one thread.
Environment.SetEnvironmentVariable("KS_THREADS", "1")
Environment.SetEnvironmentVariable(
    "PATH",
    $"""{programs}{Path.PathSeparator}{Environment.GetEnvironmentVariable "PATH"}"""
)

let processors: SemaphoreSlim = new SemaphoreSlim(Environment.ProcessorCount)

let onProcessor (work: unit -> Outcome) : Outcome =
    processors.Wait()
    try
        work ()
    finally
        processors.Release() |> ignore

let execute (folder: string) (command: string list) : Outcome =
    onProcessor (fun () ->
        let info = ProcessStartInfo(command.Head, command.Tail, WorkingDirectory = folder)
        info.RedirectStandardOutput <- true
        info.RedirectStandardError <- true
        use child = Process.Start info
        let output, errors = child.StandardOutput.ReadToEndAsync(), child.StandardError.ReadToEndAsync()
        if not (child.WaitForExit(TimeSpan.FromMinutes 5.0)) then
            child.Kill true
            child.WaitForExit()
        if child.ExitCode = 0 then
            Ok()
        else
            Error $"{output.Result}{errors.Result}The exit status was {child.ExitCode}.")

let planJob (folder: string) (block: Block) : Outcome =
    let file = defaultArg block.File $"line-{block.Line}.toml"
    File.WriteAllText(Path.Combine(folder, file), block.Code)
    execute folder [ Path.Combine(programs, "ks"); "plan"; file ]

/// Drops a line that builds or needs a cluster. Plans an example job, which can be long, and a run for a driver.
let affordable (line: string) : string =
    if Regex.IsMatch(line, @"^\s*(dotnet|git|mpirun|srun|sbatch)\b") then
        ""
    elif Regex.IsMatch(line, @"^ks run (examples/\S+\.toml|.* --ipi )") then
        Regex.Replace("ks plan" + line.Substring "ks run".Length, @" --(?!set |json )[a-z-]+ +(""[^""]*""|\S+)", "")
    else
        line

let runShell (folder: string) (block: Block) : Outcome =
    if block.Code.StartsWith "#!" then
        execute folder [ "bash"; "-n"; "-c"; block.Code ]
    else
        let lines = block.Code.Replace("\\\n", " ").Split '\n' |> Array.map affordable
        execute folder [ "bash"; "-e"; "-x"; "-o"; "pipefail"; "-c"; String.Join('\n', lines) ]

let session: Lazy<FsiEvaluationSession> =
    lazy
        (let references =
            [
                for path in libraries do
                    if Path.GetFileName path <> "FSharp.Core.dll" then
                        $"-r:{path}"
            ]
         FsiEvaluationSession.Create(
             FsiEvaluationSession.GetDefaultConfiguration(),
             Array.ofList ([ "fsi"; "--noninteractive"; "--quiet"; "--simpleresolution" ] @ references),
             TextReader.Null,
             TextWriter.Null,
             TextWriter.Null
         ))

/// Loads a page's F# as a module of its own. The pages take turns, as they share the current folder.
let runFSharp (folder: string) (blocks: Block list) : Outcome =
    let script = Path.Combine(folder, Path.GetFileName folder + ".fsx")
    File.WriteAllText(script, programOf blocks)
    let evaluate () =
        use output = new StringWriter()
        Console.SetOut output
        Console.SetError output
        Environment.CurrentDirectory <- folder
        let result, diagnostics = session.Value.EvalScriptNonThrowing script
        let errors =
            [
                for found in diagnostics do
                    if found.Severity = FSharpDiagnosticSeverity.Error then
                        $"Line {found.StartLine}: {found.Message}"
            ]
        match result with
        | _ when not errors.IsEmpty -> Error(String.Join('\n', errors))
        | Choice1Of2() -> Ok()
        | Choice2Of2 failure -> Error $"{output}{failure}"
    lock session (fun () -> onProcessor evaluate)

/// Puts C# in the order that a program needs: using directives, then statements, then types.
let inProgramOrder (code: string) : string =
    let directive = Regex(@"(?m)^using (static )?[\w.]+( *= *[\w.]+)?;")
    let modifiers = "((public|internal|sealed|static|readonly) )*"
    let declaration = Regex("(?ms)^" + modifiers + @"(class|record|struct|interface|enum) ([^\n]*[;}]$|.*?^})")
    let gather (pattern: Regex) = String.Join('\n', pattern.Matches code |> Seq.map _.Value |> Seq.distinct)
    let statements =
        declaration.Replace(directive.Replace(code, ""), (fun (found: Match) -> Regex.Replace(found.Value, ".", "")))
    let implicitUsings =
        [ ""; ".Collections.Generic"; ".IO"; ".Linq"; ".Threading"; ".Threading.Tasks" ]
        |> List.map (fun name -> $"global using System{name};")
    String.Join('\n', implicitUsings @ [ gather directive; "#line 1"; statements; gather declaration ])

/// Calls the SDK's compiler directly, which is several times as fast as building a project.
let runCSharp (folder: string) (blocks: Block list) : Outcome =
    let source = Path.Combine(folder, "Program.cs")
    let program = Path.Combine(programs, Path.GetFileName folder + ".dll")
    File.WriteAllText(source, inProgramOrder (programOf blocks))
    let compiler = Path.Combine(AppContext.BaseDirectory, "../Roslyn/bincore/csc.dll")
    let framework = Directory.GetFiles(RuntimeEnvironment.GetRuntimeDirectory(), "*.dll") |> List.ofArray
    let references = [ for path in framework @ libraries -> $"-r:{path}" ]
    let settings = Path.Combine(programs, "Ks.Cli.runtimeconfig.json")
    execute folder ([ "dotnet"; compiler; "-nologo"; "-nullable:enable"; $"-out:{program}"; source ] @ references)
    |> Result.bind (fun () -> execute folder [ "dotnet"; "exec"; "--runtimeconfig"; settings; program ])

/// Runs a page's blocks in order in a folder of their own. A program runs at its first block.
let runBlocks (name: string) (blocks: Block list) : (string * Outcome) list =
    let folder = Path.Combine(scratch, "Page_" + Regex.Replace(name, @"\W", "_"))
    copyFolder (Path.Combine(root, "examples")) (Path.Combine(folder, "examples"))
    for block in blocks do
        block.File |> Option.iter (fun file -> File.WriteAllText(Path.Combine(folder, file), block.Code))
    [
        for block in blocks do
            let program = blocks |> List.filter (fun other -> other.Language = block.Language)
            match block.Language with
            | "toml" -> "TOML", planJob folder block
            | "sh" -> "sh", runShell folder block
            | "fsharp" when block = program.Head -> "F#", runFSharp folder program
            | "csharp" when block = program.Head -> "C#", runCSharp folder program
            | "fsharp"
            | "csharp"
            | "text" -> ()
            | _ -> "fences", Error $"The block at line {block.Line} must be fsharp, csharp, toml, sh or text."
    ]

/// Checks a page, prints a line for each language and one for the links, and returns whether all passed.
let check (page: string) : bool =
    let name = Path.GetRelativePath(root, page).Replace('\\', '/')
    // That page quotes the internals, which no script can reach.
    let blocks = if name = "docs/architecture.md" then [] else blocksOf (textOf page)
    let outcomes = runBlocks name blocks @ [ ("links", checkLinks page) ]
    lock report (fun () ->
        for kind, group in List.groupBy fst outcomes do
            for _, outcome in group do
                outcome |> Result.mapError (fun output -> report.WriteLine output) |> ignore
            let verdict = if List.forall (snd >> Result.isOk) group then "ok  " else "FAIL"
            report.WriteLine $"{verdict} {name} ({kind})")
    List.forall (snd >> Result.isOk) outcomes

let passed: bool =
    try
        pages
        |> List.map (fun page -> Task.Factory.StartNew((fun () -> check page), TaskCreationOptions.LongRunning))
        |> List.map _.Result
        |> List.forall id
    finally
        Environment.CurrentDirectory <- root
        Directory.Delete(scratch, true)

exit (if passed then 0 else 1)
