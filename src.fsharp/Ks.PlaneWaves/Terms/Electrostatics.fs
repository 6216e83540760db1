/// The three electrostatic terms. Each leaves out its divergent G = 0 part; in a charged cell that amounts to a
/// uniform compensating background.
module internal Ks.PlaneWaves.Electrostatics

open System
open Ks
open Ks.Numerics

/// 4π/G² for each number of a field, and zero at G = 0.
let coulombKernel (waves: Waves) : float[] =
    Waves.perNumber waves (fun g -> if g = 0 then 0.0 else 4.0 * Math.PI / waves.Squares[g])

/// Electrons with electrons: ½ ∫∫ ρ(r) ρ(r′) / |r - r′|.
let hartree (basis: Basis) : Term =
    let kernel = coulombKernel basis.Fields
    let at (state: State) =
        let density, potential = state.Density[0], Basis.zeroField basis
        Vectors.addProduct (Span kernel) (Span density) (Span potential)
        let energy = 0.5 * Basis.integral basis density potential
        let share (g: int) =
            basis.Volume * kernel[2 * g] / (4.0 * Math.PI) * Waves.overlapAt density potential g
        { Term.nothing basis with
            Energy = lazy energy
            Potential = lazy [| potential |]
            Virial = lazy (Waves.secondMoment basis.Fields share + Mat3.diagonal -energy)
        }
    { Name = "hartree"; Operator = None; At = at }

let localField (basis: Basis) : AtomicField =
    let withTail (species: Species) (shortRange: float -> struct (float * float)) (q: float) =
        let struct (value, slope) = shortRange q
        let tail = if q = 0.0 then 0.0 else 4.0 * Math.PI * species.Pseudo.Charge / (q * q)
        struct (value - tail, (if q = 0.0 then 0.0 else slope + 2.0 * tail / q))
    let shortRanges =
        AtomicField.tabulate basis [| for species in basis.Problem.Species -> Some species.Pseudo.ShortRange |]
    AtomicField.ofShapes basis (Array.map2 withTail basis.Problem.Species shortRanges)

/// Electrons with ions: ∫ ρ V_local.
let local (basis: Basis) : Term =
    let field = localField basis
    let potential = AtomicField.values basis field
    let at (state: State) =
        {
            Energy = lazy (Basis.integral basis state.Density[0] potential)
            Potential = lazy [| potential |]
            Forces = lazy (AtomicField.forces basis field state.Density[0])
            Virial = lazy (AtomicField.virial basis field state.Density[0])
        }
    { Name = "local"; Operator = None; At = at }

/// Ions with ions.
let ewald (basis: Basis) : Term =
    let sum = Ewald.compute basis.Cell basis.Problem.Valences (basis.Problem.Structure.Atoms |> Array.map _.Position)
    let constant =
        { Term.nothing basis with
            Energy = lazy sum.Energy
            Forces = lazy sum.Forces
            Virial = lazy sum.Virial
        }
    { Name = "ewald"; Operator = None; At = fun _ -> constant }
