/// Finds native libraries.
module internal Ks.Numerics.Libraries

open System
open System.IO

/// Where libraries lie that the system's loader does not find: a conda environment's and Homebrew's folders.
let withFolders (files: string list) : string list =
    let folders =
        [
            for root in Option.toList (Option.ofObj (Environment.GetEnvironmentVariable "CONDA_PREFIX")) do
                Path.Combine(root, "lib")
                Path.Combine(root, "Library", "bin")
            for root in [ "/opt/homebrew"; "/usr/local"; "/home/linuxbrew/.linuxbrew" ] do
                $"{root}/lib"
                $"{root}/opt/openblas/lib"
        ]
    files
    @ ([ for folder, file in List.allPairs folders files -> Path.Combine(folder, file) ]
       |> List.filter File.Exists)
