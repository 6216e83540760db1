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
