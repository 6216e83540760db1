/// Sets up, builds, tests and measures Ks. Run `dotnet fsi build.fsx` for the list of targets.
open System
open System.Diagnostics
open System.IO
open System.Runtime.InteropServices
open System.Text.RegularExpressions

let root: string = __SOURCE_DIRECTORY__
let inRoot (path: string) : string = Path.Combine(root, path)
let program: string = inRoot (if OperatingSystem.IsWindows() then "artifacts/ks/ks.exe" else "artifacts/ks/ks")

let start (folder: string) (captures: bool) (command: string list) : Process =
    let info = ProcessStartInfo(command.Head, command.Tail, WorkingDirectory = folder)
    info.RedirectStandardOutput <- captures
    info.RedirectStandardInput <- captures
    Process.Start info

/// Runs a command in a folder and returns its exit status.
let execute (folder: string) (command: string list) : int =
    use child = start folder false command
    child.WaitForExit()
    child.ExitCode

/// Runs a command, handing over each line that it prints, and returns its exit status and those lines.
let capture (folder: string) (onLine: string -> unit) (command: string list) : int * string =
    use child = start folder true command
    child.StandardInput.Close()
    let lines = Seq.initInfinite (fun _ -> child.StandardOutput.ReadLine()) |> Seq.takeWhile (isNull >> not)
    let text =
        String.Join(
            '\n',
            [
                for line in lines do
                    onLine line
                    line
            ]
        )
    child.WaitForExit()
    child.ExitCode, text

/// Runs `dotnet`, showing its output only if it fails, and then stops.
let dotnet (arguments: string list) : string =
    match capture root ignore ("dotnet" :: arguments) with
    | 0, text -> text
    | status, text ->
        eprintfn "%s\n'dotnet %s' failed." text (String.Join(' ', arguments))
        exit status

/// The Paket files name no feed, so that they also work behind a mirror: they take NuGet's first enabled source.
let feed: Lazy<string> =
    lazy
        (match Environment.GetEnvironmentVariable "NUGET_SOURCE" with
         | null
         | "" ->
             let listed =
                 Regex.Matches(dotnet [ "nuget"; "list"; "source"; "--format"; "short" ], @"(?m)^E\w* +(\S.*?)\s*$")
             let sources = [ for found in listed -> found.Groups[1].Value ]
             match sources |> List.sortBy (fun source -> not (source.StartsWith "http")) with
             | source :: _ -> source
             | [] ->
                 failwith "NuGet has no enabled source. Add one with 'dotnet nuget add source', or set NUGET_SOURCE."
         | given -> given)

let restoreTools () : unit =
    Environment.SetEnvironmentVariable("NUGET_SOURCE", feed.Value)
    dotnet [ "tool"; "restore" ] |> ignore

let restore () : unit =
    restoreTools ()
    dotnet [ "paket"; "restore" ] |> ignore

/// Resolves the packages again, and takes the feed's address back out of the lock file.
let updatePackages () : unit =
    restoreTools ()
    // On a cold cache, install alone omits transitive packages.
    let statuses = [ for verb in [ "install"; "update" ] -> execute root [ "dotnet"; "paket"; verb; "--silent" ] ]
    File.WriteAllText(inRoot "paket.lock", File.ReadAllText(inRoot "paket.lock").Replace(feed.Value, "%NUGET_SOURCE%"))
    if List.exists ((<>) 0) statuses then
        exit 1

/// Installs OpenBLAS where that is safe to do unasked, and otherwise says how. Ks runs without it, only slower.
let ensureBlas () : unit =
    let libraries =
        [
            "libmkl_rt.so.2"
            "libmkl_rt.so"
            "mkl_rt.2.dll"
            "libopenblas.so.0"
            "libopenblas.dll"
            "libopenblas.dylib"
            "/opt/homebrew/opt/openblas/lib/libopenblas.dylib"
        ]
    let isChosen =
        [ "KS_BLAS"; "MKLROOT" ]
        |> List.exists (Environment.GetEnvironmentVariable >> String.IsNullOrEmpty >> not)
    let isDebian = File.Exists "/etc/debian_version"
    let install () =
        eprintfn "No native BLAS was found, so OpenBLAS is being installed: apt-get install libopenblas0-pthread"
        Environment.SetEnvironmentVariable("DEBIAN_FRONTEND", "noninteractive")
        capture root ignore [ "apt-get"; "update"; "-qq" ] |> ignore
        fst (capture root ignore [ "apt-get"; "install"; "-y"; "-qq"; "libopenblas0-pthread" ]) = 0
    if
        not (isChosen || List.exists (NativeLibrary.TryLoad >> fst) libraries)
        && not (isDebian && Environment.IsPrivilegedProcess && install ())
    then
        let command =
            if isDebian then "sudo apt-get install libopenblas0-pthread"
            elif OperatingSystem.IsMacOS() then "brew install openblas"
            elif OperatingSystem.IsWindows() then "winget install Intel.oneMKL"
            else "sudo dnf install openblas"
        eprintfn "No native BLAS was found, so Ks will use its managed kernels. For full speed: %s" command

let build (project: string) : unit =
    ensureBlas ()
    restore ()
    eprintfn "Building %s" project
    dotnet [ "build"; project; "-c"; "Release" ] |> ignore

let publish () : unit =
    ensureBlas ()
    restore ()
    eprintfn "Building artifacts/ks"
    let architecture = RuntimeInformation.OSArchitecture.ToString().ToLowerInvariant()
    let system =
        if OperatingSystem.IsWindows() then "win"
        elif OperatingSystem.IsMacOS() then "osx"
        else "linux"
    dotnet
        [
            "publish"
            "src.csharp/Ks.Cli"
            "-c"
            "Release"
            "-r"
            $"{system}-{architecture}"
            "--self-contained"
            "false"
            "-p:PublishReadyToRun=true"
            "-o"
            "artifacts/ks"
        ]
    |> ignore
    // The assembly cannot be called ks, as .NET would take it for the library Ks; so the launcher is renamed.
    File.Move(inRoot ("artifacts/ks/Ks.Cli" + Path.GetExtension program), program, true)

let pack () : unit =
    build "Ks.sln"
    dotnet [ "pack"; "Ks.sln"; "-c"; "Release"; "--no-build"; "-o"; "artifacts/packages" ] |> ignore

let runProject (project: string) (arguments: string list) : string list =
    [ "dotnet"; "run"; "--no-build"; "-c"; "Release"; "--project"; inRoot project; "--" ] @ arguments

/// Runs test commands and prints the sum of their counts. One that dies without a count is one failure.
let runTests (commands: string list list) : int =
    let counts (command: string list) =
        let status, output = capture root (printfn "%s") command
        let text = Regex.Replace(output, @"\e\[[0-9;?]*[A-Za-z]", "")
        let sum (pattern: string) =
            Regex.Matches(text, pattern)
            |> Seq.sumBy (fun found -> int (found.Groups["n"].Value.Replace(",", "")))
        let failed = sum @"(?<n>[\d,]+) (failed|errored)[,.]|Failed: +(?<n>\d+),"
        sum @"(?<n>[\d,]+) passed,|Passed: +(?<n>\d+),", (if status = 0 then failed else max 1 failed)
    let passed, failed = commands |> List.map counts |> List.unzip
    printfn "%d passed, %d failed" (List.sum passed) (List.sum failed)
    min 1 (List.sum failed)

let expecto (arguments: string list) : string list =
    runProject "tests/Ks.Tests" ([ "--colours"; "0"; "--no-spinner" ] @ arguments)

let test (arguments: string list) : int =
    build "Ks.sln"
    let facade = [ "dotnet"; "test"; "tests/Ks.CSharp.Tests"; "--no-build"; "-c"; "Release" ]
    runTests (expecto arguments :: (if arguments.IsEmpty then [ facade ] else []))

/// Runs the tests on a real MKL: the given library, or else the one inside PyTorch's CPU package (128 MB).
let testMkl (arguments: string list) : int =
    let download () =
        let folder = Directory.CreateDirectory(inRoot "artifacts/mkl").FullName
        let item = """<PackageDownload Include="libtorch-cpu-linux-x64" Version="[2.10.0]" />"""
        File.WriteAllText(
            Path.Combine(folder, "Mkl.csproj"),
            $"""<Project Sdk="Microsoft.NET.Sdk"><ItemGroup>{item}</ItemGroup></Project>"""
        )
        dotnet [ "restore"; folder; "--packages"; Path.Combine(folder, "packages") ] |> ignore
        Directory.GetFiles(folder, "libtorch_cpu.so", SearchOption.AllDirectories) |> Array.exactlyOne
    build "tests/Ks.Tests"
    Environment.SetEnvironmentVariable("KS_BLAS", List.tryHead arguments |> Option.defaultWith download)
    Environment.SetEnvironmentVariable("KS_TEST_KERNELS", "MKL")
    // Some tests compare runs bit for bit, and without this MKL's rounding depends on where arrays lie.
    Environment.SetEnvironmentVariable("MKL_CBWR", "AUTO")
    runTests [ expecto [] ]

let fsharpSources: string list = [ "src.fsharp"; "tests"; "examples"; "build.fsx" ]

let lint () : int =
    build "Ks.sln"
    let csharp = [ "src.csharp/"; "tests/Ks.CSharp.Tests/" ]
    [
        [ "dotnet"; "fantomas"; "--check" ] @ fsharpSources
        // File by file: given projects, it checks every reference again from source, which takes four times as long.
        [ "dotnet"; "dotnet-fsharplint"; "lint"; "src.fsharp/**/*.fs" ]
        [ "dotnet"; "dotnet-fsharplint"; "lint"; "tests/**/*.fs" ]
        [ "dotnet"; "dotnet-fsharplint"; "lint"; "build.fsx" ]
        [ "dotnet"; "format"; "Ks.sln"; "--verify-no-changes"; "--no-restore"; "--include" ] @ csharp
    ]
    |> List.sumBy (fun command ->
        let status, output = capture root ignore command
        if status <> 0 then
            printfn "%s\n'%s' failed." output (String.Join(' ', command))
        min 1 (abs status))

let format () : unit =
    restore ()
    dotnet ("fantomas" :: fsharpSources) |> ignore
    dotnet [ "format"; "whitespace"; "Ks.sln" ] |> ignore

/// Runs every notebook and example script on the packed packages, in a scratch folder and with an empty package cache. The notebooks'
/// copies with outputs go to artifacts/notebooks.
let notebooks () : int =
    pack ()
    let outputs, scratch =
        Directory.CreateDirectory(inRoot "artifacts/notebooks").FullName, Directory.CreateTempSubdirectory "ks"
    let copied (folder: string) (pattern: string) =
        [
            for path in Array.sort (Directory.GetFiles(inRoot folder, pattern)) do
                File.Copy(path, Path.Combine(scratch.FullName, Path.GetFileName path))
                $"{folder}/{Path.GetFileName path}", Path.GetFileName path
        ]
    let source = $"""<add key="ks" value="{inRoot "artifacts/packages"}" />"""
    File.WriteAllText(
        Path.Combine(scratch.FullName, "nuget.config"),
        $"<configuration><packageSources>{source}</packageSources></configuration>"
    )
    File.Copy(inRoot ".config/dotnet-tools.json", Path.Combine(scratch.FullName, "dotnet-tools.json"))
    Environment.SetEnvironmentVariable("NUGET_PACKAGES", Path.Combine(scratch.FullName, "cache"))
    let run (title: string, command: string list) =
        let status, output = capture scratch.FullName ignore ("dotnet" :: command)
        Console.WriteLine(if status = 0 then $"ok   {title}" else $"{output}\nFAIL {title}")
        min 1 (abs status)
    let runs =
        [|
            for title, name in copied "notebooks" "*.ipynb" do
                title, [ "repl"; "--run"; name; "--exit-after-run"; "--output-path"; Path.Combine(outputs, name) ]
            for title, name in copied "examples" "*.fsx" do
                title, [ "fsi"; name ]
            for title, name in copied "examples" "*.cs" do
                title, [ "run"; name ]
        |]
    try
        Async.Parallel([ for one in runs -> async { return run one } ], Environment.ProcessorCount)
        |> Async.RunSynchronously
        |> Array.sum
    finally
        scratch.Delete true

/// The program's folder, with the one library that the program does not use.
let allAssemblies () : string =
    publish ()
    let folder = inRoot "artifacts/all"
    dotnet [ "publish"; "src.fsharp/Ks.Testing"; "-c"; "Release"; "-o"; folder ] |> ignore
    for path in Directory.GetFiles(inRoot "artifacts/ks") do
        File.Copy(path, Path.Combine(folder, Path.GetFileName path), true)
    folder

let manualScript (name: string) (arguments: string list) : int =
    execute root ([ "dotnet"; "fsi"; $"tests/Manual/{name}.fsx"; allAssemblies () ] @ arguments)

/// Installs the tool, and makes the packages known to NuGet. They are copied, as a source that has gone would fail every restore.
let install () : unit =
    pack ()
    let data =
        Environment.GetFolderPath(
            Environment.SpecialFolder.LocalApplicationData,
            Environment.SpecialFolderOption.Create
        )
    let folder = Directory.CreateDirectory(Path.Combine(data, "Ks", "packages")).FullName
    let cache = (dotnet [ "nuget"; "locals"; "global-packages"; "--list" ]).Split(':', 2).[1].Trim()
    for path in Directory.GetFiles(inRoot "artifacts/packages", "*.nupkg") do
        File.Copy(path, Path.Combine(folder, Path.GetFileName path), true)
        // NuGet would keep an earlier build of the same version.
        let parts = Regex.Match(Path.GetFileName(path).ToLowerInvariant(), @"^(\D+)\.(\d.*)\.nupkg$").Groups
        let unpacked = DirectoryInfo(Path.Combine(cache, parts[1].Value, parts[2].Value))
        if unpacked.Exists then
            unpacked.Delete true
    if not ((dotnet [ "nuget"; "list"; "source"; "--format"; "short" ]).Contains folder) then
        dotnet [ "nuget"; "add"; "source"; folder; "--name"; "Ks" ] |> ignore
    if (dotnet [ "tool"; "list"; "--global" ]).Contains "ks.cli" then
        dotnet [ "tool"; "uninstall"; "--global"; "Ks.Cli" ] |> ignore
    printfn "%s" (dotnet [ "tool"; "install"; "--global"; "Ks.Cli"; "--source"; folder ])
    printfn "The packages are in %s, which is NuGet's source 'Ks'." folder

let usage: string =
    """dotnet fsi build.fsx TARGET
  install                install the tool ks, and the packages for scripts, notebooks and projects
  run INPUT [OPTION]...  set up, build and run a job
  test [EXPECTO OPTION]  set up, build and test
  publish                build the program artifacts/ks/ks
  lint | format          check or fix the style
  pack                   build the NuGet packages in artifacts/packages
  notebooks              run the notebooks and example scripts on those packages
  manual [PAGE]...       run the manual's snippets and check its links
  api                    write the API reference to artifacts/api
  bench [NAME]...        measure the speed beside other codes
  validate [NAME]...     compare results with other codes
  mkl [LIBRARY]          run the tests on a real MKL
  restore | update       fetch the locked packages, or resolve them anew"""

let succeeds (action: unit -> unit) : int =
    action ()
    0

let study (project: string) (arguments: string list) : int =
    publish ()
    build project
    execute root (runProject project arguments)

exit (
    match List.ofArray fsi.CommandLineArgs[1..] with
    | "run" :: arguments ->
        publish ()
        execute Environment.CurrentDirectory (program :: "run" :: arguments)
    | "test" :: arguments -> test arguments
    | "mkl" :: arguments -> testMkl arguments
    | "bench" :: names -> study "tests/Ks.Benchmarks" names
    | "validate" :: names ->
        if names.IsEmpty || List.contains "packages" names then
            pack ()
        study "tests/Ks.Validation" names
    | [ "publish" ] -> succeeds publish
    | [ "restore" ] -> succeeds restore
    | [ "update" ] -> succeeds updatePackages
    | [ "format" ] -> succeeds format
    | [ "lint" ] -> lint ()
    | [ "notebooks" ] -> notebooks ()
    | "manual" :: pages -> manualScript "snippets" pages
    | [ "api" ] -> manualScript "api" [ inRoot "artifacts/api" ]
    | [ "install" ] -> succeeds install
    | [ "pack" ] -> succeeds pack
    | other ->
        eprintfn "%s" usage
        if other.IsEmpty then 0 else 2
)
