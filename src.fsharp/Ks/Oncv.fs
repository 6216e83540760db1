namespace Ks

open Ks.Formats
open Ks.Generator
open Ks.Reports

/// A pseudopotential that Ks has generated, with its tests.
[<NoComparison; ReferenceEquality>]
type OncvPotential =
    internal
        {
            Made: Generated
            /// The scalar-relativistic form, which is `Made` itself without spin-orbit coupling.
            Scalar: Pseudopotential
            Cutoffs: (Accuracy * float) list
            GhostLevels: (int * float) list
            Figures: Lazy<Figure list>
            Notes: string list
        }

    /// The scalar-relativistic pseudopotential, as `Model.withPseudopotential` takes it.
    member this.Pseudopotential: Pseudopotential = this.Scalar

    /// The cutoff that Ks picks for it at normal accuracy.
    member this.Cutoff: float<hartree> = snd this.Cutoffs[1] * 1.0<hartree>

    /// The angular momentum and the energy of each state, up to 10 eV above the highest occupied one, that the all-electron atom lacks.
    member this.Ghosts: (int * float<hartree>) list = [ for l, level in this.GhostLevels -> l, level * 1.0<hartree> ]

    /// Anything that needs a second look.
    member this.Warnings: string list = this.Notes

    member internal this.Title: string = $"{this.Scalar.Element}: ONCV pseudopotential for {this.Made.Xc.Name}"

    /// The recipe, the levels, the cutoffs and the ghost test, as `ks pseudo` prints them.
    member this.Summary: string =
        let made, recipe = this.Made, this.Made.Recipe
        let name (shell: Elements.Subshell) = $"""{shell.N}{"spdf"[shell.L]}"""
        String.concat
            "\n"
            [
                this.Title
                + (if made.Atom.Relativity.IsDirac then ", fully relativistic" else ", scalar-relativistic")
                $"Method: Hamann, Phys. Rev. B 88, 085117 (2013). Radii: {Recipe.source recipe}."
                ""
                $"{recipe.Charge} valence electrons"
                for state in made.Valence do
                    let label = name state.Shell + (if state.J > 0.0 then $" {2.0 * state.J}/2" else "")
                    $"  {label.PadRight 8}{Summary.column 8 3 state.Shell.Electrons}{Summary.column 14 6 state.Energy} Ha"
                ""
                "Radii (bohr): "
                + String.concat
                    ", "
                    [
                        for l, channel in Array.indexed recipe.Channels ->
                            $"""{"spdf"[l]} {Summary.column 0 2 channel.Radius}"""
                    ]
                + $", local {Summary.column 0 2 recipe.LocalRadius}"
                $"""Model core: {if made.ModelCore.IsSome then "yes" else "no"}"""
                "Cutoffs (Ha): "
                + String.concat ", " [ for accuracy, cutoff in this.Cutoffs -> $"{accuracy.Name} {cutoff}" ]
                "Ghost states up to 10 eV above the highest occupied level: "
                + (if this.GhostLevels.IsEmpty then "none" else string this.GhostLevels.Length)
            ]

    /// The text of a UPF 2 file, as pw.x and Ks read it.
    member this.ToUpf() : string =
        UpfWriter.text this.Summary (float this.Cutoff) this.Made (RadialTables.ofGenerated this.Made)

    override this.ToString() : string = this.Summary

/// Makes optimized norm-conserving pseudopotentials (Hamann, Phys. Rev. B 88, 085117) for the elements from H to Rn.
[<RequireQualifiedAccess>]
module Oncv =
    let private figures (engines: Engines) (made: Generated) : Figure list =
        let lowest = made.Valence |> Array.map _.Energy |> Array.min
        let energies = [| floor lowest - 0.5 .. 0.01 .. 3.0 |]
        let name (l: int, j: float) = string ("spdf"[l]) + (if j > 0.0 then $" {2.0 * j}/2" else "")
        // A pole takes the curve from the bottom of the plot to its top, which is no line.
        let broken (phases: float[]) =
            phases |> Array.mapi (fun i phase -> if i > 0 && phase - phases[i - 1] > 0.3 then nan else phase)
        let radii = [| 0.01..0.02..5.0 |]
        let along (values: float[]) = Array.map (LogMesh.valueAt made.Atom.Mesh values) radii
        [
            for channel in Scattering.channels made do
                let exact, pseudo = engines.On(1, fun engine -> Scattering.logDerivatives engine made channel energies)
                Figure.create
                    $"Logarithmic derivative, {name channel}, at {Summary.column 0 2 (Scattering.matchingRadius made)} bohr"
                    ("Energy (Ha)", "arctan(r P′/P)/π")
                    [
                        Figure.line "all-electron" energies (broken exact)
                        Figure.line "pseudo" energies (broken pseudo)
                    ]
            Figure.create
                "Pseudo-orbitals"
                ("Radius (bohr)", "r R(r)")
                [
                    for state in made.Valence ->
                        Figure.line $"{state.Shell.N}{name (state.Shell.L, state.J)}" radii (along state.Orbital)
                ]
            Figure.create
                "Local potential"
                ("Radius (bohr)", "Potential (Ha)")
                [ Figure.line "ionic" radii (along made.Ionic) ]
        ]

    let private make (relativity: Relativity) (xc: Xc) (element: string) : OncvPotential =
        let engines = Engines.create None
        let number =
            match Elements.tryOfLabel element with
            | Some found when
                System.String.Equals(Elements.symbol found, element, System.StringComparison.OrdinalIgnoreCase)
                ->
                found
            | _ ->
                Input.reject (Subject "element") $"'{element}' is not an element." "Give a chemical symbol such as Si."
        engines.On(
            1,
            fun engine ->
                let made = BuiltIn.generate engine (xc, relativity) number
                let scalar = if relativity.IsDirac then BuiltIn.oncv engine xc number else BuiltIn.tabulate made
                let highest = (made.Valence |> Array.map _.Energy |> Array.max) + 10.0 * float Units.electronVolt
                let ghosts = Scattering.ghosts engine made highest
                {
                    Made = made
                    Scalar = scalar
                    Cutoffs =
                        [
                            for accuracy in [ Accuracy.low; Accuracy.normal; Accuracy.high ] ->
                                accuracy, max accuracy.LeastCutoff (KineticTail.cutoff engine accuracy scalar)
                        ]
                    GhostLevels = ghosts
                    Figures = lazy (figures engines made)
                    Notes =
                        [
                            if made.Xc.Name <> xc.Name then
                                $"The atom is solved with an LDA or a GGA, so this pseudopotential is made for {made.Xc.Name} and not for {xc.Name}."
                            for l, level in ghosts do
                                $"""There is a ghost state of {"spdf"[l]} symmetry at %.3f{level} Ha."""
                        ]
                }
        )

    /// An element's scalar-relativistic pseudopotential for an LDA or a GGA. A hybrid or a meta-GGA gets that of PBE.
    let generate (xc: Xc) (element: string) : OncvPotential = make Relativity.Scalar xc element

    /// The same from Dirac's equation, with projectors for each j.
    let generateWithSpinOrbit (xc: Xc) (element: string) : OncvPotential = make Relativity.Dirac xc element

    /// Writes a UPF 2 file.
    let write (path: string) (potential: OncvPotential) : unit =
        TextFile.write path (fun writer -> writer.Write(potential.ToUpf()))
