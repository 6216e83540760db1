namespace Ks

open System
open System.Globalization
open System.IO
open MathNet.Numerics.LinearAlgebra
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
            /// What its file says for an atom and Ks does not follow, or cannot check.
            Warnings: Pseudopotential -> string list
        }

    /// Its name, or the file that it came from.
    member this.Name: string = this.Called

/// One element's contracted Gaussians, and the electrons that they are made for if that is stated.
[<NoComparison; NoEquality>]
type internal GaussianSet = { ForElement: int; Valence: float option; Contractions: Shell[]; Remarks: string list }

/// Gaussian and numerical basis sets.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module BasisSet =
    /// The lowest level of one electron at a nucleus in the s functions, over the exact -Z²/2.
    let private coreQuality (set: GaussianSet) : float =
        let functions = set.Contractions |> Array.filter (fun shell -> shell.Degree = 0) |> Array.map Shell.primitives
        let z, overlap = float set.ForElement, fun (p: float) -> 0.25 * sqrt Math.PI / p ** 1.5
        let matrix (element: float -> float -> float) =
            CreateMatrix.Dense(
                functions.Length,
                functions.Length,
                fun i j ->
                    Array.allPairs functions[i] functions[j]
                    |> Array.sumBy (fun ((a, c), (b, d)) -> c * d * element a b)
            )
        if functions.Length = 0 then
            0.0
        else
            let s = matrix (fun a b -> overlap (a + b)) + 1e-10 * CreateMatrix.DenseIdentity functions.Length
            let h = matrix (fun a b -> 3.0 * a * b / (a + b) * overlap (a + b) - 0.5 * z / (a + b))
            let inverse = s.Cholesky().Factor.Inverse()
            let levels = (inverse * h * inverse.Transpose()).Evd(Symmetricity.Symmetric).EigenValues
            (levels |> Seq.map _.Real |> Seq.min) / (-0.5 * z * z)

    /// Even STO-3G binds a 1s electron within 3%, and no valence set within 10%.
    let private hasCore (set: GaussianSet) : bool =
        match set.Valence with
        | Some electrons -> electrons = float set.ForElement
        | None -> set.ForElement <= 2 || coreQuality set > 0.9

    let internal ofGaussians (name: string) (isForPseudopotentials: bool) (sets: int -> GaussianSet list) : BasisSet =
        let setOf (pseudo: Pseudopotential) =
            let keepsAll = pseudo.Charge = float pseudo.Number
            let suits (set: GaussianSet) =
                set.Valence
                |> Option.fold (fun _ -> (=) pseudo.Charge) (hasCore set = keepsAll || (keepsAll && not pseudo.IsBare))
            match sets pseudo.Number |> List.tryFind suits, sets pseudo.Number with
            | Some set, _ -> set
            | None, [] ->
                Input.reject
                    Keys.Basis.name
                    $"The basis {name} has no functions for {pseudo.Element}."
                    "Choose another, or give a file with that element."
            | None, first :: _ when hasCore first && not keepsAll ->
                Input.reject
                    Keys.Basis.name
                    $"The basis {name} is for all electrons of {pseudo.Element}, and its pseudopotential keeps {pseudo.Charge}."
                    $"Use a GTH basis such as dzvp-gth, or set {Keys.Model.pseudo} to none."
            | None, first :: _ ->
                let made =
                    first.Valence |> Option.fold (fun _ electrons -> $"{electrons} valence electrons") "the valence"
                Input.reject
                    Keys.Basis.name
                    $"The basis {name} is for {made} of {pseudo.Element}, and the model has {pseudo.Charge}."
                    "Choose a basis and a pseudopotential that match."
        {
            Called = name
            IsNumerical = false
            HasCore = (fun number -> not isForPseudopotentials && List.forall hasCore (sets number))
            ShellsOf = fun _ pseudo -> (setOf pseudo).Contractions
            Warnings =
                fun pseudo ->
                    let set = setOf pseudo
                    [
                        yield! set.Remarks
                        if set.Valence.IsNone && not (hasCore set) then
                            $"The basis {name} does not say for which core of {pseudo.Element} it was made; check that it is for {pseudo.Charge} valence electrons."
                    ]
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
                    Remarks = []
                }
        ]

    let internal gaussianNames: string list =
        [ "sto-3g"; "6-31g*"; "cc-pvdz"; "def2-svp"; "szv-gth"; "dzvp-gth"; "tzv2p-gth" ]

    /// A built-in set for H to Ar: sto-3g, 6-31g*, cc-pvdz or def2-svp for all electrons, and szv-gth, dzvp-gth or
    /// tzv2p-gth for GTH pseudopotentials. All shells are spherical.
    let gaussian (name: string) : BasisSet =
        let known =
            Input.choose
                Keys.Basis.name
                "basis"
                ([ for own in gaussianNames -> own, own ] @ [ "6-31g(d)", "6-31g*" ])
                name
        ofGaussians known (known.EndsWith "-gth") (builtIn known)

    /// Orbitals of the pseudo-atom that vanish at a radius: "sz" or "dz" for one or two per valence shell, and "szp" or "dzp"
    /// with polarization.
    let numerical (name: string) (radius: float<bohr>) : BasisSet =
        if not (radius >= 3.0<bohr> && radius <= 20.0<bohr>) then
            Input.reject Keys.Basis.radius $"The radius is {radius} bohr." "Give 3 to 20 bohr."
        let size =
            Input.choose
                Keys.Basis.name
                "numerical basis"
                [ "sz", (1, false); "szp", (1, true); "dz", (2, false); "dzp", (2, true) ]
                name
        {
            Called = name.Trim().ToLowerInvariant()
            IsNumerical = true
            HasCore = (fun _ -> false)
            ShellsOf = fun engine -> ConfinedAtom.shells engine size (float radius)
            Warnings = fun _ -> []
        }
