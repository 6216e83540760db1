namespace Ks.Keys

open Ks

module internal Hubbard =
    let private model: Table = Table("model", Traits.None)

    let energies: Key<float<hartree>> =
        model.Open(
            "hubbard",
            Quantity.energy,
            "The [Hubbard U](hubbard.md) by label or element, with the shell if it is not the usual one: `{ Ni = \"6 eV\", O-2p = \"3 eV\" }`",
            "None",
            Traits.ByLabel
        )

    let table: Table = Table("hubbard", Traits.None)

    let projectors: Key<string> =
        table.Key(
            "projectors",
            Decode.text,
            "`orthogonalized` or `atomic`, which pw.x calls `ortho-atomic` and `atomic`",
            Value.Text "orthogonalized"
        )

    let all: Key list = model.Keys @ table.Keys

namespace Ks

open System
open MathNet.Numerics.LinearAlgebra

/// The shells that have a Hubbard U. Start from `Hubbard.create`.
type HubbardOptions = internal { Corrections: (string * float) list; Orthogonalizes: bool }

/// The occupation of one shell of one atom.
[<Sealed>]
type HubbardShell internal (atom: int, shell: string, u: float, matrices: float[][]) =
    /// Counted from 0.
    member _.Atom: int = atom

    /// As in "3d".
    member _.Shell: string = shell

    /// The effective U.
    member _.U: float<hartree> = u * 1.0<hartree>

    /// For each spin, the matrix between real harmonics from m = -l to l. Without spin there is one, of either spin.
    member _.Matrices: Matrix<float> list =
        let size = int (round (sqrt (float matrices[0].Length)))
        [ for numbers in matrices -> CreateMatrix.DenseOfRowArrays(Array.splitInto size numbers) ]

    /// The electrons of both spins.
    member this.Electrons: float = this.Matrices.Head.Trace() + (List.last this.Matrices).Trace()

    /// Up minus down electrons.
    member this.Moment: float = this.Matrices.Head.Trace() - (List.last this.Matrices).Trace()

/// DFT+U as E = (U/2) Σ Tr(n - n²) over atoms and spins (Dudarev et al., Phys. Rev. B 57, 1505), in plane waves.
[<RequireQualifiedAccess>]
module Hubbard =
    /// A U for each label or element. The shell is the d of a transition metal, the f of a lanthanide or an actinide and otherwise
    /// the outermost one, unless it is named as in "Ga-3d". The projectors are orthogonalized.
    let create (energies: (string * float<hartree>) seq) : HubbardOptions =
        for label, u in energies do
            if not (u >= 0.0<hartree> && u <= 50.0 * Units.electronVolt) then
                Input.reject
                    (Keys.Hubbard.energies.At label)
                    $"The U of {label} is %.4g{u / Units.electronVolt} eV."
                    "Give 0 to 50 eV."
        { Corrections = [ for label, u in energies -> label, float u ]; Orthogonalizes = true }

    /// Projects on the pseudo-atoms' orbitals as they are, which counts twice what two of them share.
    let withAtomicProjectors (options: HubbardOptions) : HubbardOptions = { options with Orthogonalizes = false }

    let private eigenvalues (matrix: Matrix<float>) : float[] =
        matrix.Evd(Symmetricity.Symmetric).EigenValues |> Seq.map _.Real |> Seq.sort |> Array.ofSeq

    let private encode (shell: HubbardShell) : Value =
        Value.Table
            [
                "atom", Value.Number(float (shell.Atom + 1))
                "shell", Value.Text shell.Shell
                "u", Value.Number(float shell.U)
                "electrons", Value.Number shell.Electrons
                "moment", Value.Number shell.Moment
                "occupations",
                Value.List
                    [
                        for matrix in shell.Matrices ->
                            Value.List [ for row in matrix.ToRowArrays() -> Value.numbers row ]
                    ]
            ]

    let private summary (shells: HubbardShell list) : SummaryLine list =
        [
            SummaryLine.Text "Hubbard shells: electrons and moment, and the eigenvalues of each spin's occupations"
            for shell in List.truncate 16 shells do
                SummaryLine.Numbers($"  atom {shell.Atom + 1} {shell.Shell}", 3, [ shell.Electrons; shell.Moment ])
                for spin, matrix in List.indexed shell.Matrices do
                    let name =
                        if shell.Matrices.Length = 1 then "each"
                        elif spin = 0 then "up"
                        else "down"
                    SummaryLine.Numbers($"    {name}", 3, List.ofArray (eigenvalues matrix))
            if shells.Length > 16 then
                SummaryLine.Text "  …"
        ]

    let internal occupations: Feature<HubbardShell list> =
        Feature.reported "hubbard" (List.map encode >> Value.List) summary

    /// U favours whole occupations, which the symmetry of the start can forbid.
    let private degeneracies (shells: HubbardShell list) : string list =
        let isShared (matrix: Matrix<float>) =
            Array.pairwise (eigenvalues matrix)
            |> Array.exists (fun (a, b) -> b - a < 2e-3 && abs (a - 0.5) < 0.22)
        [
            for shell in
                shells
                |> List.filter (fun one ->
                    one.U > Units.electronVolt && abs one.Moment > 0.5 && List.exists isShared one.Matrices)
                |> List.truncate 1 do
                $"Degenerate {shell.Shell} orbitals of atom {shell.Atom + 1} are partly filled, so a state with orbital order may lie lower; distort the structure to let it form."
        ]

    let private dudarev (u: float) (size: int) (n: float[]) : float * float[] =
        let diagonal (i: int) = if i % (size + 1) = 0 then 1.0 else 0.0
        0.5 * u * Array.sum (n |> Array.mapi (fun i x -> x * (diagonal i - x))),
        n |> Array.mapi (fun i x -> u * (0.5 * diagonal i - x))

    let private resolve (options: HubbardOptions) (context: TermContext) : ModelTerm =
        let shells =
            AtomicShells.select Keys.Hubbard.energies.At options.Corrections (fun u size -> dudarev u size, u) context
        let describe (matrices: float[][][]) =
            let found =
                [
                    for ((name, u), shell), bySpin in Array.zip shells matrices ->
                        HubbardShell(shell.OnAtom, name, u, bySpin)
                ]
            [ Finding.known occupations found ], degeneracies found
        let used =
            [
                for species in context.Species do
                    for shell, _, u in AtomicShells.ofSpecies options.Corrections species ->
                        $"{species.Name}-{AtomicShells.nameOf shell}",
                        Value.quantity (Math.Round(u / float Units.electronVolt, 10)) "eV"
            ]
        let term =
            {
                OccupiedShells = Array.map snd shells
                IsOrthogonalized = options.Orthogonalizes
                Describe = describe
            }
        { ModelTerm.create "hubbard" Keys.Hubbard.energies (TermKind.OfOccupations term) with
            Echo =
                [
                    Setting.given Keys.Hubbard.energies (Value.Table used)
                    Setting.given
                        Keys.Hubbard.projectors
                        (Value.Text(if options.Orthogonalizes then "orthogonalized" else "atomic"))
                ]
            Remarks =
                [
                    if shells.Length = 0 then
                        $"{Keys.Hubbard.energies} names no element of this structure, so it has no effect."
                ]
        }

    let internal term (options: HubbardOptions) : EnergyTerm =
        { Called = "hubbard"; NeedsAxes = false; Resolve = resolve options }

    let private read (given: Given) : EnergyTerm option =
        for entry in Option.toList (given.Entry Keys.Hubbard.energies) do
            if entry.Value <> Value.Text "none" then
                Decode.expected entry "a table by label, as in { Ni = \"6 eV\" }, or \"none\""
        match given.Labelled Keys.Hubbard.energies with
        | [] -> None
        | table ->
            create [ for name, entry in table -> name, Keys.Hubbard.energies.Decode entry ]
            |> given.Choose(
                Keys.Hubbard.projectors,
                "kind of projectors",
                [ "orthogonalized", id; "atomic", withAtomicProjectors; "ortho-atomic", id ]
            )
            |> term
            |> Some

    let internal reader: TermReader =
        {
            Keys = Keys.Hubbard.all
            Read = read
            Citations = [ Keys.Hubbard.energies, "", "DFT+U: Dudarev et al., Phys. Rev. B 57, 1505 (1998)" ]
        }
