namespace Ks

open System
open Ks.Formats

/// Reads pseudopotentials.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Pseudopotential =
    let internal parse (file: TextFile) : Pseudopotential =
        let mentions (text: string) = file.Content.Contains(text, StringComparison.OrdinalIgnoreCase)
        let hasCodes () =
            file.Lines |> Array.tryItem 2 |> Option.bind (_.Text >> Words.split >> Array.tryHead) = Some "10"
        if mentions "<PP_" && not (mentions "<qe_pp:pseudo") then
            Upf.read file
        elif file.Path.Contains(".gth", StringComparison.OrdinalIgnoreCase) || hasCodes () then
            GthFile.read file
        else
            Input.rejectAt
                file.Place
                "This is not a pseudopotential in a format that Ks reads."
                "Give a norm-conserving UPF file of version 1 or 2, or a .gth file."

    /// A norm-conserving pseudopotential from a UPF file (version 1 or 2) or a .gth file.
    let read (path: string) : Pseudopotential = parse (TextFile.read path)
