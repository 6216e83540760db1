/// What follows from the declarations of the keys.
module internal Tests.KeyTests

open System
open System.IO
open System.Text.RegularExpressions
open Expecto
open Ks
open Ks.Jobs

let private inRepository (path: string) = Path.Combine(__SOURCE_DIRECTORY__, "../../..", path)

let private idle structure keys =
    [
        for note in (Job.plan (jobOf structure keys)).Notes do
            for found in Regex.Matches(note, @"(\S+) has no effect") -> found.Groups[1].Value
    ]

let tests =
    testList
        "keys"
        [
            test "the manual lists them all" {
                if Environment.GetEnvironmentVariable "KS_WRITE_KEYS" = "1" then
                    File.WriteAllText(inRepository "docs/keys.md", Catalogue.manual ())
                Expect.equal
                    (File.ReadAllText(inRepository "docs/keys.md").ReplaceLineEndings "\n")
                    (Catalogue.manual ())
                    "docs/keys.md, which this test writes if KS_WRITE_KEYS is 1"
            }
            test "each is declared once, and no F# source names one by a string" {
                Expect.equal (List.distinct Catalogue.paths) Catalogue.paths "the paths"
                let quoted =
                    [
                        for path in Catalogue.paths do
                            if path.Contains '.' then
                                $"\"{path}\""
                    ]
                let named =
                    [
                        for file in Directory.GetFiles(inRepository "src.fsharp", "*.fs", SearchOption.AllDirectories) do
                            for line in File.ReadLines file do
                                if not (line.TrimStart().StartsWith "//") && quoted |> List.exists line.Contains then
                                    $"{Path.GetFileName file}: {line.Trim()}"
                    ]
                Expect.isEmpty named (String.concat "\n" named)
            }
            test "one without effect is reported, and one with effect is not" {
                let waves, molecule =
                    [ "basis.cutoff", "5 Ha" ], Structure.create None [ "H", Vec3.Zero; "H", Vec3.create 0.0 0.0 1.4 ]
                let gaussians = [ "basis.kind", "gaussian"; "basis.name", "sto-3g" ]
                let copper, binding = Crystal.fcc "Cu" 6.7<bohr>, [ "basis.kind", "tightbinding" ]
                for structure, keys, key, value, hasEffect in
                    [
                        diamond, waves, "dispersion.threeBody", "true", false
                        diamond, ("model.dispersion", "d3") :: waves, "dispersion.threeBody", "true", true
                        diamond, waves, "hubbard.projectors", "atomic", false
                        diamond, waves, "scf.eigensolver", "lobpcg", true
                        diamond, waves, "scf.preconditioner", "kerker", true
                        molecule, gaussians, "scf.eigensolver", "lobpcg", false
                        molecule, gaussians, "scf.preconditioner", "kerker", false
                        molecule, gaussians, "scf.mixer", "anderson", true
                        copper, binding, "scf.mixer", "anderson", false
                        copper, binding, "basis.kpoints", "[2, 2, 2]", true
                    ] do
                    Expect.equal
                        (idle structure (keys @ [ key, value ]))
                        (if hasEffect then [] else [ key ])
                        $"{key} with {keys}"
            }
            test "no example has one without effect" {
                for path in Directory.GetFiles(inRepository "examples", "*.toml") do
                    Expect.isEmpty ((Job.plan (Job.read path)).Notes |> List.filter _.Contains("no effect")) path
            }
        ]
