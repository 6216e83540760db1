namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// A field that is a sum of spherical functions, one on each atom.
[<NoComparison; NoEquality>]
type internal AtomicField =
    {
        /// The form factor of each species, with its derivative, as a function of |G|.
        Shapes: (float -> struct (float * float))[]
        /// The form factor of each species at each wave, repeated for its two numbers.
        Factors: float[][]
        /// The part of a species' form factor that depends on the direction, for each number of some waves. `Factors` include it.
        Anisotropy: (int -> Waves -> float[]) option
    }

module internal AtomicField =
    let ofShapes (basis: Basis) (shapes: (float -> struct (float * float))[]) : AtomicField =
        let squares = basis.Fields.Squares
        let factors (species: int) =
            Waves.perNumber basis.Fields (fun g ->
                let struct (value, _) = shapes[species](sqrt squares[g])
                value)
        {
            Shapes = shapes
            Factors = Threads.init basis.Engines.Threads shapes.Length factors
            Anisotropy = None
        }

    let withAddend (basis: Basis) (addend: int -> Waves -> float[]) (field: AtomicField) : AtomicField =
        { field with
            Factors =
                field.Factors
                |> Array.mapi (fun species factors -> Vectors.sum 1.0 (addend species basis.Fields) 1.0 factors)
            Anisotropy = Some addend
        }

    /// The tabulated form factor of each species' function; zero where it has none.
    let tabulate (basis: Basis) (radials: Radial option[]) : (float -> struct (float * float))[] =
        Threads.init basis.Engines.Threads radials.Length (fun species ->
            match radials[species] with
            | Some radial -> EvenTable.valueAndSlope (radial.Tabulate basis.FieldReach)
            | None -> fun _ -> struct (0.0, 0.0))

    let create (basis: Basis) (radials: Radial option[]) : AtomicField = ofShapes basis (tabulate basis radials)

    /// The field for the given structure factor of each species.
    let withStructure (basis: Basis) (field: AtomicField) (structureFactors: float[][]) : float[] =
        let sum = Basis.zeroField basis
        for factors, structure in Array.zip field.Factors structureFactors do
            Vectors.addProduct (System.Span factors) (System.Span structure) (System.Span sum)
        Vectors.scale (1.0 / basis.Volume) (System.Span sum)
        sum

    let values (basis: Basis) (field: AtomicField) : float[] = withStructure basis field basis.StructureFactors

    let private pull (waves: Waves) (factors: float[]) (partner: float[]) (phases: float[]) : Vec3 =
        let frequencies = waves.Frequencies
        let mutable h, k, l = 0.0, 0.0, 0.0
        for g in 0 .. frequencies.Length - 1 do
            let size = factors[2 * g] * (partner[2 * g + 1] * phases[2 * g] - partner[2 * g] * phases[2 * g + 1])
            h <- h + size * float frequencies[g].H
            k <- k + size * float frequencies[g].K
            l <- l + size * float frequencies[g].L
        Mat3.combine (Vec3.create h k l) waves.Reciprocal

    /// -∂/∂τ of ∫ partner · field, for each atom.
    let forces (basis: Basis) (field: AtomicField) (partner: float[]) : Vec3[] =
        let result = Array.create basis.Positions.Length Vec3.Zero
        for species, factors in Array.zip basis.Problem.Species field.Factors do
            if species.Members.Length < Spreading.LeastAtoms then
                Threads.ranges basis.Engines.Threads species.Members.Length (fun _ first stop ->
                    let phases = Basis.zeroField basis
                    for atom in species.Members[first .. stop - 1] do
                        Waves.phases basis.Fields basis.Positions[atom] phases
                        result[atom] <- pull basis.Fields factors partner phases)
            else
                let positions = Array.map (Array.get basis.Positions) species.Members
                basis.Engines.Run(fun engine ->
                    Spreading.gradients engine basis.Fields (Array.map2 (*) factors partner) positions)
                |> Array.iter2 (fun (atom: int) (gradient: Vec3) -> result[atom] <- -1.0 * gradient) species.Members
        result

    /// ∫ partner · ∂field/∂ε at fixed reduced coordinates.
    let virial (basis: Basis) (field: AtomicField) (partner: float[]) : Mat3 =
        let ofSpecies (shape: float -> struct (float * float)) (structure: float[]) =
            Waves.secondMoment basis.Fields (fun g ->
                let length = sqrt basis.Fields.Squares[g]
                let struct (_, slope) = shape length
                if g = 0 then 0.0 else -slope / length * Waves.overlapAt partner structure g)
        Array.sum (Array.map2 ofSpecies field.Shapes basis.StructureFactors)
        + Mat3.diagonal -(Basis.integral basis partner (values basis field))
