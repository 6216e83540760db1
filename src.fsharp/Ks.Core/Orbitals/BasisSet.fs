namespace Ks

open System
open System.Globalization
open System.IO
open Ks.Numerics

/// The shells that each kind of atom carries.
[<NoComparison; ReferenceEquality>]
type BasisSet =
    internal
        {
            Called: string
            IsNumerical: bool
            /// Whether it is made to be used without a pseudopotential for this element.
            HasCore: int -> bool
            ShellsOf: Engine -> Pseudopotential -> Shell[]
        }

    /// Its name, or the file that it came from.
    member this.Name: string = this.Called

/// One element's contracted Gaussians, and the electrons that they are made for if that is stated.
[<NoComparison; NoEquality>]
type internal GaussianSet = { ForElement: int; Valence: float option; Contractions: Shell[] }

/// Gaussian and numerical basis sets.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module BasisSet =
    /// A 1s core needs exponents well above Z², which no valence set has.
    let private hasCore (set: GaussianSet) : bool =
        match set.Valence with
        | Some electrons -> electrons = float set.ForElement
        | None ->
            set.ForElement <= 2
            || set.Contractions
               |> Array.collect Shell.primitives
               |> Array.exists (fun (alpha, _) -> alpha > float set.ForElement ** 2.0)

    let internal ofGaussians (name: string) (isForPseudopotentials: bool) (sets: int -> GaussianSet list) : BasisSet =
        let shellsOf (_: Engine) (pseudo: Pseudopotential) =
            let keepsAll = pseudo.Charge = float pseudo.Number
            let suits (set: GaussianSet) =
                set.Valence
                |> Option.fold (fun _ -> (=) pseudo.Charge) (hasCore set = keepsAll || (keepsAll && not pseudo.IsBare))
            match sets pseudo.Number |> List.tryFind suits, sets pseudo.Number with
            | Some set, _ -> set.Contractions
            | None, [] ->
                Input.reject
                    "basis.name"
                    $"The basis {name} has no functions for {pseudo.Element}."
                    "Choose another, or give a file with that element."
            | None, first :: _ when hasCore first && not keepsAll ->
                Input.reject
                    "basis.name"
                    $"The basis {name} is for all electrons of {pseudo.Element}, and its pseudopotential keeps {pseudo.Charge}."
                    "Use a GTH basis such as dzvp-gth, or set model.pseudo to none."
            | None, first :: _ ->
                let made =
                    first.Valence |> Option.fold (fun _ electrons -> $"{electrons} valence electrons") "the valence"
                Input.reject
                    "basis.name"
                    $"The basis {name} is for {made} of {pseudo.Element}, and the model has {pseudo.Charge}."
                    "Choose a basis and a pseudopotential that match."
        {
            Called = name
            IsNumerical = false
            HasCore = (fun number -> not isForPseudopotentials && List.forall hasCore (sets number))
            ShellsOf = shellsOf
        }

    let private table: Lazy<string[]> =
        lazy
            (use reader = new StreamReader(typeof<Shell>.Assembly.GetManifestResourceStream "basis-sets.txt")
             reader.ReadToEnd().Split '\n')

    let private builtIn (name: string) (number: int) : GaussianSet list =
        let prefix = $"{name} {Elements.symbol number} "
        let numbers (field: string) =
            field.Split(' ', StringSplitOptions.RemoveEmptyEntries)
            |> Array.map (fun word -> Double.Parse(word, CultureInfo.InvariantCulture))
        [
            for row in table.Value |> Array.filter _.StartsWith(prefix, StringComparison.Ordinal) do
                let fields = row.Substring(prefix.Length).Split '|' |> Array.map numbers
                let shell (field: float[]) =
                    Shell.contracted
                        (int field[0])
                        (Array.chunkBySize 2 field[1..] |> Array.map (fun pair -> pair[0], pair[1]))
                {
                    ForElement = number
                    Valence = Some fields[0].[0]
                    Contractions = Array.map shell fields[1..]
                }
        ]

    let internal gaussianNames: string list =
        [ "sto-3g"; "6-31g*"; "cc-pvdz"; "def2-svp"; "szv-gth"; "dzvp-gth"; "tzv2p-gth" ]

    /// A built-in set for H to Ar: sto-3g, 6-31g*, cc-pvdz or def2-svp for all electrons, and szv-gth, dzvp-gth or
    /// tzv2p-gth for GTH pseudopotentials. All shells are spherical.
    let gaussian (name: string) : BasisSet =
        let known =
            Input.choose "basis.name" "basis" ([ for own in gaussianNames -> own, own ] @ [ "6-31g(d)", "6-31g*" ]) name
        ofGaussians known (known.EndsWith "-gth") (builtIn known)

    /// Orbitals of the pseudo-atom that vanish at a radius: "sz" or "dz" for one or two per valence shell, and "szp" or "dzp"
    /// with polarization.
    let numerical (name: string) (radius: float<bohr>) : BasisSet =
        if not (radius >= 3.0<bohr> && radius <= 20.0<bohr>) then
            Input.reject "basis.radius" $"The radius is {radius} bohr." "Give 3 to 20 bohr."
        let size =
            Input.choose
                "basis.name"
                "numerical basis"
                [ "sz", (1, false); "szp", (1, true); "dz", (2, false); "dzp", (2, true) ]
                name
        {
            Called = name.Trim().ToLowerInvariant()
            IsNumerical = true
            HasCore = (fun _ -> false)
            ShellsOf = fun engine -> ConfinedAtom.shells engine size (float radius)
        }
