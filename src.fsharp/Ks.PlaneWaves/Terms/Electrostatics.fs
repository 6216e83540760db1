/// The three electrostatic terms. Their divergent parts at G = 0 cancel, and each leaves its own out.
module internal Ks.PlaneWaves.Electrostatics

open System
open Ks
open Ks.Numerics

/// The share of the boundary in the virial of ∫∫ a(r) v(r - r′) b(r′).
let private boundaryVirial (coulomb: Coulomb) (a: float[]) (b: float[]) : Mat3 =
    match coulomb.Correction with
    | Some correction -> correction.ByStrain a b
    | None -> Mat3.Zero

/// Electrons with electrons: ½ ∫∫ ρ(r) ρ(r′) / |r - r′|.
let hartree (coulomb: Coulomb) (basis: Basis) : Term =
    let kernel, squares = Coulomb.kernel coulomb basis.Fields, basis.Fields.Squares
    let at (state: State) =
        let density, potential = state.Density[0], Basis.zeroField basis
        Vectors.addProduct (Span kernel) (Span density) (Span potential)
        let energy = 0.5 * Basis.integral basis density potential
        let share (g: int) =
            if g = 0 then
                0.0
            else
                4.0 * Math.PI * basis.Volume / (squares[g] * squares[g]) * Waves.overlapAt density density g
        { OperatorPart.ofField basis state energy [| potential |] with
            Virial =
                lazy
                    (Waves.secondMoment basis.Fields share
                     + Mat3.diagonal -energy
                     + 0.5 * boundaryVirial coulomb density density)
        }
    if basis.Problem.IsIsolated then
        { Term.create "hartree" at with
            Remark = fun state -> Planar.ofIsolated basis state.Density[0]
        }
    else
        Term.create "hartree" at

/// The ions as point charges.
let pointCharges (basis: Basis) : AtomicField =
    AtomicField.ofShapes
        basis
        [| for species in basis.Problem.Species -> fun _ -> struct (species.Pseudo.Charge, 0.0) |]

/// Adds what the boundary makes of the ions' potential, for a test charge of this sign.
let withBoundary (coulomb: Coulomb) (basis: Basis) (sign: float) (field: AtomicField) : AtomicField =
    match coulomb.Correction with
    | Some correction ->
        AtomicField.withAddend
            basis
            (fun species waves ->
                correction.Addend waves |> Array.map ((*) (sign * basis.Problem.Species[species].Pseudo.Charge)))
            field
    | None -> field

let localField (coulomb: Coulomb) (basis: Basis) : AtomicField =
    let withTail (species: Species) (shortRange: float -> struct (float * float)) (q: float) =
        let struct (value, slope) = shortRange q
        let tail = if q = 0.0 then 0.0 else 4.0 * Math.PI * species.Pseudo.Charge / (q * q)
        struct (value - tail, (if q = 0.0 then 0.0 else slope + 2.0 * tail / q))
    let shortRanges =
        AtomicField.tabulate basis [| for species in basis.Problem.Species -> Some species.Pseudo.ShortRange |]
    AtomicField.ofShapes basis (Array.map2 withTail basis.Problem.Species shortRanges)
    |> withBoundary coulomb basis -1.0

/// Electrons with ions: ∫ ρ V_local.
let local (coulomb: Coulomb) (basis: Basis) : Term =
    let field = localField coulomb basis
    let potential = AtomicField.values basis field
    let virial (density: float[]) =
        if coulomb.Correction.IsSome then
            AtomicField.virial basis field density
            + -1.0 * boundaryVirial coulomb density (AtomicField.values basis (pointCharges basis))
        else
            AtomicField.virial basis field density
    Term.create "local" (fun state ->
        { Contribution.zero with
            Energy = lazy (Basis.integral basis state.Density[0] potential)
            Operator = lazy [ OperatorPart.Potential [| potential |] ]
            Forces = lazy (AtomicField.forces basis field state.Density[0])
            Virial = lazy (virial state.Density[0])
        })

/// What the boundary adds to the potential of each ion.
let imagePotentials (coulomb: Coulomb) (basis: Basis) : AtomicField =
    AtomicField.create basis (Array.create basis.Problem.Species.Length None)
    |> withBoundary coulomb basis 1.0

/// Ions with ions.
let ewald (coulomb: Coulomb) (basis: Basis) : Term =
    let sum = Ewald.compute basis.Cell basis.Problem.Valences (basis.Problem.Structure.Atoms |> Array.map _.Position)
    let contribution: Contribution<OperatorPart> =
        if coulomb.Correction.IsNone then
            Contribution.constant (lazy (sum.Energy, sum.Forces, sum.Virial))
        else
            let ions, images = AtomicField.values basis (pointCharges basis), imagePotentials coulomb basis
            let energy = 0.5 * Basis.integral basis ions (AtomicField.values basis images)
            { Contribution.constant (
                  lazy
                      (sum.Energy + energy, Array.map2 (+) sum.Forces (AtomicField.forces basis images ions), Mat3.Zero)
              ) with
                Virial = lazy (sum.Virial + Mat3.diagonal -energy + 0.5 * boundaryVirial coulomb ions ions)
            }
    Term.create "ewald" (fun _ -> contribution)
