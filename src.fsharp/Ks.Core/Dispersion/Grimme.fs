/// Grimme's dispersion corrections for molecules and crystals, in Hartree atomic units.
module internal Ks.Grimme

open System

/// A correction with the parameters of one functional.
[<RequireQualifiedAccess>]
type Damping =
    /// Grimme, J. Comput. Chem. 27, 1787.
    | D2 of s6: float
    /// D3 with rs8 = 1 and α = 14. Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104.
    | Zero of s6: float * s8: float * rs6: float
    /// D3 with a2 in bohr. Grimme, Ehrlich and Goerigk, J. Comput. Chem. 32, 1456.
    | BeckeJohnson of s6: float * s8: float * a1: float * a2: float

[<RequireQualifiedAccess>]
type Scheme =
    | D2
    | D3
    | D3BJ

/// The cutoff of coordination numbers and triples in bohr, as in simple-dftd3. An atom's count tends to e⁻¹⁶ and not to
/// zero with distance, so in a crystal this is part of the model.
[<Literal>]
let private ShortCutoff = 40.0

let private dampingOf (scheme: Scheme) (fit: GrimmeTables.Fit) : Damping option =
    match scheme, fit with
    | Scheme.D2, { D2Parameters = [| s6 |] } -> Some(Damping.D2 s6)
    | Scheme.D3, { ZeroParameters = [| s6; s8; rs6 |] } -> Some(Damping.Zero(s6, s8, rs6))
    | Scheme.D3BJ, { BeckeJohnsonParameters = [| s6; s8; a1; a2 |] } -> Some(Damping.BeckeJohnson(s6, s8, a1, a2))
    | _ -> None

/// The published parameters for a lower-case name: a plain one, or those of libxc joined by a plus in any order.
let tryDamping (scheme: Scheme) (functional: string) : Damping option =
    let parts (name: string) = Array.sort (name.Split '+')
    GrimmeTables.fits ()
    |> List.tryFind (fun fit -> fit.Names |> Array.exists (fun name -> parts name = parts functional))
    |> Option.bind (dampingOf scheme)

/// The plain names of the functionals that have parameters.
let functionals (scheme: Scheme) : string list =
    GrimmeTables.fits ()
    |> List.filter (dampingOf scheme >> Option.isSome)
    |> List.map (fun fit -> fit.Names[0])

/// Every element up to this atomic number has data.
let heaviestElement (scheme: Scheme) : int =
    match scheme with
    | Scheme.D2 -> GrimmeTables.HeaviestD2
    | Scheme.D3
    | Scheme.D3BJ -> GrimmeTables.HeaviestD3

/// The cutoff of pairs in bohr: that of pw.x for D2, and of simple-dftd3 for D3.
let usualCutoff (scheme: Scheme) : float =
    match scheme with
    | Scheme.D2 -> 200.0
    | Scheme.D3
    | Scheme.D3BJ -> 60.0

/// Energy, forces and virial ∂E/∂ε, the same bit for bit on the same number of threads. `threeBody` adds the
/// Axilrod-Teller-Muto part to D3; D2 has none. The caller checks the elements against `heaviestElement`.
let evaluate
    (threads: int)
    (damping: Damping)
    (threeBody: bool)
    (pairCutoff: float)
    (cell: Cell option)
    (numbers: int[])
    (positions: Vec3[])
    : float * Vec3[] * Mat3 =
    if not (pairCutoff > 0.0 && Double.IsFinite pairCutoff) then
        invalidArg (nameof pairCutoff) "The cutoff must be positive and finite."
    if numbers.Length <> positions.Length || numbers.Length = 0 then
        invalidArg (nameof numbers) $"There are {numbers.Length} atomic numbers for {positions.Length} positions."
    let present = Array.distinct numbers
    let species = numbers |> Array.map (fun number -> Array.IndexOf(present, number))
    let pairBins = AtomBins.create pairCutoff cell positions
    let d3 (twoBody: C6Model -> DispersionSum[]) =
        let shortBins, elements = AtomBins.create ShortCutoff cell positions, Array.map GrimmeTables.d3Element present
        let radii = species |> Array.map (fun s -> elements[s].CovalentRadius)
        let model = C6Model.create present elements species (Coordination.numbers threads shortBins radii)
        let sums = Array.append (twoBody model) (if threeBody then ThreeBody.compute threads shortBins model else [||])
        Array.append sums (Coordination.forces threads shortBins radii (DispersionSum.coordinationSlopes sums))
    let sums =
        match damping with
        | Damping.D2 s6 ->
            let elements = Array.map GrimmeTables.d2Element present
            TwoBody.d2 threads pairBins (Array.map (Array.get elements) species) s6
        | Damping.Zero(s6, s8, rs6) -> d3 (fun model -> TwoBody.zero threads pairBins model (s6, s8, rs6))
        | Damping.BeckeJohnson(s6, s8, a1, a2) ->
            d3 (fun model -> TwoBody.beckeJohnson threads pairBins model (s6, s8, a1, a2))
    DispersionSum.total sums
