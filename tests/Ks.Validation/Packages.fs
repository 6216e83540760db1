/// Runs silicon from the packed packages, in an empty folder outside the checkout and with an empty package cache.
module Validation.Packages

open System
open System.IO
open Ks
open Peers

let private project =
    """<Project Sdk="Microsoft.NET.Sdk">
  <PropertyGroup><OutputType>Exe</OutputType><TargetFramework>net10.0</TargetFramework><TreatWarningsAsErrors>true</TreatWarningsAsErrors></PropertyGroup>
  <ItemGroup><PackageReference Include="Ks.CSharp" Version="VERSION" /></ItemGroup>
</Project>"""

let private program =
    """using Ks.CSharp;
var result = Calculation.Create(Structure.Diamond("Si", 5.431 * Units.Angstrom), new() { KMesh = (4, 4, 4) }).Run();
System.Console.WriteLine(result.ToHtml().Length > 0 ? result.Summary : "");"""

let private script (package: string) (shown: string) =
    $"""#r "nuget: {package}, VERSION"
open Ks
let result = Crystal.diamond "Si" (5.431 * Units.angstrom) |> Job.ofStructure |> Job.set "basis.kpoints" "[4, 4, 4]" |> Job.run
printfn "%%s" ({shown})"""

let run () =
    let packages, version = Path.GetFullPath "artifacts/packages", Ks.Reports.Product.version
    let sources =
        $"""<configuration><packageSources><add key="ks" value="{packages}" /></packageSources></configuration>"""
    Programs.inScratch (fun folder ->
        let write (name: string) (text: string) =
            Directory.CreateDirectory(Path.GetDirectoryName(Path.Combine(folder, name))) |> ignore
            File.WriteAllText(Path.Combine(folder, name), text.Replace("VERSION", version))
        let execute = Programs.execute folder [ "NUGET_PACKAGES", Path.Combine(folder, "cache") ]
        write "nuget.config" sources
        write "app/app.csproj" project
        write "app/Program.cs" program
        write "core.fsx" ($"#i \"nuget: {packages}\"\n" + script "Ks" "result.Summary")
        write "plots.fsx" ($"#i \"nuget: {packages}\"\n" + script "Ks.Plots" "Report.html result")
        Structure.write (Path.Combine(folder, "POSCAR")) (Crystal.diamond "Si" (5.431 * Units.angstrom))
        let installed =
            execute
                [
                    "dotnet"
                    "tool"
                    "install"
                    "Ks.Cli"
                    "--version"
                    version
                    "--tool-path"
                    "bin"
                    "--source"
                    packages
                ]
        let hasDocs (name: string) =
            use package = Compression.ZipFile.OpenRead(Path.Combine(packages, $"{name}.{version}.nupkg"))
            package.Entries |> Seq.exists (fun entry -> entry.Name = name + ".xml")
        [
            "a C# project", execute [ "dotnet"; "run"; "--project"; "app" ]
            "an F# script", execute [ "dotnet"; "fsi"; "core.fsx" ]
            "an F# script with plots", execute [ "dotnet"; "fsi"; "plots.fsx" ]
            "the tool",
            (if installed.Status = 0 then
                 execute [ Path.Combine(folder, "bin", "ks"); "run"; "POSCAR"; "--set"; "basis.kpoints=[4,4,4]" ]
             else
                 installed)
        ]
        |> List.map (fun (what, run) ->
            let holds = run.Status = 0 && Text.RegularExpressions.Regex.IsMatch(run.Output, @"Free energy +-8\.4223")
            printfn
                "%s %s"
                (if holds then "ok  " else run.Output.Substring(0, min 3000 run.Output.Length) + "\nFAIL")
                what
            holds)
        |> List.forall id
        && List.forall hasDocs [ "Ks"; "Ks.Core"; "Ks.CSharp"; "Ks.Plots" ])

/// Installs from a clone, as a user with a home folder of their own, and runs the README's examples there.
let install () =
    Programs.inScratch (fun home ->
        let clone, settings = Path.Combine(home, "ks"), Path.Combine(".nuget", "NuGet", "NuGet.Config")
        // The user's own settings may name a mirror.
        let known = Path.Combine(Environment.GetFolderPath Environment.SpecialFolder.UserProfile, settings)
        if File.Exists known then
            Directory.CreateDirectory(Path.Combine(home, Path.GetDirectoryName settings)) |> ignore
            File.Copy(known, Path.Combine(home, settings))
        let variables =
            [
                "HOME", home
                "DOTNET_CLI_HOME", home
                "XDG_DATA_HOME", Path.Combine(home, "data")
                "NUGET_PACKAGES", Path.Combine(home, "cache")
                "PATH", $"""{Path.Combine(home, ".dotnet", "tools")}:{Environment.GetEnvironmentVariable "PATH"}"""
            ]
        let block (language: string) =
            Text.RegularExpressions.Regex
                .Match(File.ReadAllText "README.md", $"(?s)```{language}\n(.*?)```")
                .Groups[1].Value
        let passes (what: string, folder: string, command: string list, expected: string) =
            let run = Programs.execute folder variables command
            let holds = run.Status = 0 && run.Output.Contains expected
            printfn "%s %s" (if holds then "ok  " else run.Output + "\nFAIL") what
            holds
        let commands =
            block("sh").Split '\n' |> Array.filter (_.Contains("build.fsx test") >> not) |> String.concat "\n"
        File.WriteAllText(Path.Combine(home, "readme.fsx"), block "fsharp")
        File.WriteAllText(Path.Combine(home, "Program.cs"), block "csharp")
        let project =
            "dotnet new console -o ../app && cp ../Program.cs ../app && dotnet add ../app package Ks.CSharp && dotnet run --project ../app"
        [
            "git clone", home, [ "git"; "clone"; Uri(Path.GetFullPath ".").AbsoluteUri; clone ], ""
            "the README's commands", clone, [ "bash"; "-ec"; commands ], "Band gap"
            "the README's F#", home, [ "dotnet"; "fsi"; "readme.fsx" ], "-8.4"
            "the README's C#", clone, [ "bash"; "-ec"; project ], "Converged in"
        ]
        |> List.forall passes)
