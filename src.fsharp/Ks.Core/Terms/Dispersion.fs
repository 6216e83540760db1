namespace Ks.Keys

open Ks

module internal Dispersion =
    let private model: Table = Table("model", Traits.None)

    let scheme: Key<string> =
        model.Key(
            "dispersion",
            Decode.text,
            "A [dispersion correction](dispersion.md): `d3bj`, `d3`, `d2` or `none`",
            Value.Text "none"
        )

    let table: Table = Table("dispersion", Traits.None)

    let threeBody: Key<bool> =
        table.Key("threeBody", Decode.flag, "Whether D3 has its three-body part", Value.Flag false)

    let parameters: Key<float list> =
        table.Open(
            "parameters",
            Decode.list "a list of numbers" Decode.number,
            "`[s6, s8, a1, a2]` for `d3bj`, with a2 in bohr; `[s6, s8, sr6]` for `d3`; `[s6]` for `d2`",
            "Those published for the functional"
        )

    let cutoff: Key<float<bohr>> =
        table.Open("cutoff", Quantity.length, "The largest distance within a pair", "60 bohr for D3, 200 bohr for D2")

    let all: Key list = model.Keys @ table.Keys

namespace Ks

/// A dispersion correction. Start from `Dispersion.d3bj`, `Dispersion.d3` or `Dispersion.d2`.
type DispersionOptions =
    internal
        {
            Scheme: Grimme.Scheme
            HasThreeBody: bool
            Parameters: float list option
            PairCutoff: float option
        }

/// Grimme's dispersion corrections, for `Model.withDispersion`. They depend on the atoms alone, so every basis has them.
[<RequireQualifiedAccess>]
module Dispersion =
    [<Literal>]
    let internal Name = "dispersion"

    /// D3 with the damping of Becke and Johnson (Grimme, Ehrlich and Goerigk, J. Comput. Chem. 32, 1456).
    let d3bj: DispersionOptions =
        {
            Scheme = Grimme.Scheme.D3BJ
            HasThreeBody = false
            Parameters = None
            PairCutoff = None
        }

    /// D3 with zero damping (Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104).
    let d3: DispersionOptions = { d3bj with Scheme = Grimme.Scheme.D3 }

    /// D2 (Grimme, J. Comput. Chem. 27, 1787).
    let d2: DispersionOptions = { d3bj with Scheme = Grimme.Scheme.D2 }

    /// Whether D3 has the three-body part of Axilrod, Teller and Muto. By default it has not.
    let withThreeBody (isAdded: bool) (options: DispersionOptions) : DispersionOptions =
        if isAdded && options.Scheme.IsD2 then
            Input.reject Keys.Dispersion.threeBody "D2 has no three-body part." "Use d3bj or d3."
        { options with HasThreeBody = isAdded }

    let private dampingOf (scheme: Grimme.Scheme) (parameters: float list) : Grimme.Damping =
        match scheme, parameters with
        | Grimme.Scheme.D2, [ s6 ] -> Grimme.Damping.D2 s6
        | Grimme.Scheme.D3, [ s6; s8; sr6 ] when sr6 > 0.0 -> Grimme.Damping.Zero(s6, s8, sr6)
        | Grimme.Scheme.D3BJ, [ s6; s8; a1; a2 ] -> Grimme.Damping.BeckeJohnson(s6, s8, a1, a2)
        | _ ->
            Input.reject
                Keys.Dispersion.parameters
                "These are not the parameters of this correction."
                "Give s6, s8, a1 and a2 for d3bj; s6, s8 and a positive sr6 for d3; and s6 for d2."

    /// In place of those published for the functional: s6, s8, a1 and a2 in bohr for `d3bj`; s6, s8 and sr6 for `d3`; s6 for `d2`.
    let withParameters (parameters: float list) (options: DispersionOptions) : DispersionOptions =
        Input.requireFinite Keys.Dispersion.parameters "parameter" parameters
        dampingOf options.Scheme parameters |> ignore
        { options with Parameters = Some parameters }

    /// The largest distance within a pair.
    let withCutoff (cutoff: float<bohr>) (options: DispersionOptions) : DispersionOptions =
        if not (cutoff >= 10.0<bohr> && cutoff <= 1000.0<bohr>) then
            Input.reject Keys.Dispersion.cutoff $"The cutoff of dispersion is {cutoff} bohr." "Give 10 to 1000 bohr."
        { options with PairCutoff = Some(float cutoff) }

    let private names: (string * DispersionOptions) list = [ "d3bj", d3bj; "d3", d3; "d2", d2 ]

    let private parametersOf (damping: Grimme.Damping) : float list =
        match damping with
        | Grimme.Damping.D2 s6 -> [ s6 ]
        | Grimme.Damping.Zero(s6, s8, sr6) -> [ s6; s8; sr6 ]
        | Grimme.Damping.BeckeJohnson(s6, s8, a1, a2) -> [ s6; s8; a1; a2 ]

    let private resolve (options: DispersionOptions) (context: TermContext) : ModelTerm =
        let scheme, xc = options.Scheme, context.Xc
        let name, numbers =
            fst (names |> List.find (fun (_, named) -> named.Scheme = scheme)),
            context.Structure.Atoms |> Array.map _.Number
        if Array.max numbers > Grimme.heaviestElement scheme then
            Input.reject
                Keys.Dispersion.scheme
                $"The correction {name} has no coefficients for {Elements.symbol (Array.max numbers)}."
                $"It covers H to {Elements.symbol (Grimme.heaviestElement scheme)}."
        let damping =
            match options.Parameters, Grimme.tryDamping scheme xc.Name with
            | Some given, _ -> dampingOf scheme given
            | None, Some published -> published
            | None, None ->
                Input.reject
                    Keys.Dispersion.scheme
                    $"The correction {name} has no published parameters for the functional {xc.Name}."
                    $"""Give {Keys.Dispersion.parameters}, or use one of {String.concat ", " (Grimme.functionals scheme)}."""
        let cutoff = defaultArg options.PairCutoff (Grimme.usualCutoff scheme)
        let energy (threads: int) (given: Structure) =
            let structure = context.AsMeant given
            let column (pick: Atom -> 'T) = Array.map pick structure.Atoms
            let value, forces, virial =
                Grimme.evaluate
                    threads
                    damping
                    options.HasThreeBody
                    cutoff
                    structure.Periodic
                    (column _.Number)
                    (column _.Position)
            value, forces, lazy virial
        let isRetuned =
            Xc.hybrids
            |> List.exists (fun usual ->
                usual.Name = xc.Name
                && abs (usual.ExactShare - xc.ExactShare) + abs (usual.Screening - xc.Screening) > 0.01)
        { ModelTerm.create Name Keys.Dispersion.scheme (TermKind.OfGeometry energy) with
            Echo =
                [
                    Setting.given Keys.Dispersion.scheme (Value.Text name)
                    Setting.picked
                        Keys.Dispersion.parameters
                        (if options.Parameters.IsNone then Some $"published for {xc.Name}" else None)
                        (Value.numbers (parametersOf damping))
                    if not scheme.IsD2 then
                        Setting.given Keys.Dispersion.threeBody (Value.Flag options.HasThreeBody)
                    Setting.given Keys.Dispersion.cutoff (Value.quantity cutoff "bohr")
                ]
            Remarks =
                [
                    if isRetuned && options.Parameters.IsNone then
                        $"The parameters of {name} were fitted for the usual share and screening of exact exchange in {xc.Name}."
                ]
        }

    let internal term (options: DispersionOptions) : EnergyTerm =
        { Called = Name; NeedsAxes = false; Resolve = resolve options }

    let private read (given: Given) : EnergyTerm option =
        given.Choose(
            Keys.Dispersion.scheme,
            "dispersion correction",
            [ for name, options in names -> name, Some options ] @ [ "none", None ]
        )
        |> Option.map (
            Given.apply given Keys.Dispersion.threeBody withThreeBody
            >> Given.apply given Keys.Dispersion.parameters withParameters
            >> Given.apply given Keys.Dispersion.cutoff withCutoff
            >> term
        )

    let internal reader: TermReader =
        {
            Keys = Keys.Dispersion.all
            Read = read
            Citations =
                [
                    Keys.Dispersion.scheme, "d2", "D2: Grimme, J. Comput. Chem. 27, 1787 (2006)"
                    Keys.Dispersion.scheme,
                    "d3",
                    "D3: Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104 (2010)"
                    Keys.Dispersion.scheme,
                    "d3bj",
                    "Its damping: Grimme, Ehrlich and Goerigk, J. Comput. Chem. 32, 1456 (2011)"
                ]
        }
