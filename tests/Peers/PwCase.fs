/// pw.x inputs that both programs can run.
module Peers.PwCase

open System
open System.IO

type Case =
    {
        Name: string
        System: string
        Electrons: string
        /// Labels with their pseudopotentials: a file, or a built-in one such as "gth-pbe" or "gth-lda-q1". With "upf"
        /// for "gth" it is tabulated, because pw.x 6.7's shear stress from .gth files is not the slope of its energy.
        Species: (string * string) list
        Atoms: string list
        PositionUnit: string
        /// The remaining cards.
        Cards: string
        Stress: bool
    }

let private install (folder: string) (label: string, source: string) =
    let symbol = Ks.Elements.symbol (Ks.Elements.tryOfLabel label).Value
    if source.StartsWith "gth-" || source.StartsWith "upf-" then
        let parts = source.Split '-'
        let valence = Array.tryItem 2 parts |> Option.map (fun q -> int (q.Substring 1))
        let text =
            if parts[0] = "gth" then
                GthWriter.text parts[1] symbol valence
            else
                UpfWriter.text 1 parts[1] symbol valence None
        File.WriteAllText(Path.Combine(folder, $"{symbol}.{parts[0]}"), text)
        $"{label} 1.0 {symbol}.{parts[0]}"
    else
        File.Copy(source, Path.Combine(folder, Path.GetFileName source), true)
        $"{label} 1.0 {Path.GetFileName source}"

/// Writes pw.in and its pseudopotentials.
let write (folder: string) (case: Case) =
    let lines =
        [
            "&control"
            $"  pseudo_dir = '.', disk_io = 'none', tprnfor = .true., tstress = .{case.Stress}."
            "/\n&system"
            $"  nat = {case.Atoms.Length}, ntyp = {case.Species.Length}"
            "  " + case.System
            "/\n&electrons"
            "  " + case.Electrons
            "/\nATOMIC_SPECIES"
            yield! List.map (install folder) case.Species
            "ATOMIC_POSITIONS " + case.PositionUnit
            yield! case.Atoms
            case.Cards
        ]
    File.WriteAllLines(Path.Combine(folder, "pw.in"), lines)

let isGammaOnly (case: Case) = case.Cards.Contains("K_POINTS gamma", StringComparison.Ordinal)
