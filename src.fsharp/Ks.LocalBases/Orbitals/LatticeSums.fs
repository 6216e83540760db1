namespace Ks.LocalBases.Orbitals

open System
open System.Numerics
open Ks
open Ks.LocalBases
open Ks.Numerics

/// An image of an atom as seen from somewhere: the lattice translation in reduced coordinates, and where it then lies.
[<Struct>]
type internal Image = { Of: int; Translation: Vec3; Apart: Vec3 }

/// Finds the atoms near a point, in a time that does not grow with their number.
[<Sealed>]
type internal Neighbours(cell: Cell option, positions: Vec3[], reach: float) =
    // A molecule sits in a box whose images are out of reach.
    let lattice =
        cell
        |> Option.fold
            (fun _ own -> own.Lattice)
            (Mat3.diagonal (
                4.0 * reach
                + 4.0 * (positions |> Array.map (fun r -> Vec3.norm (r - positions[0])) |> Array.max)
                + 1.0
            ))
    let dual, span = Mat3.dual lattice, Lattice.reach lattice reach
    let counts = Array.init 3 (fun axis -> Math.Clamp(int (2.0 / span[axis]), 1, 200))
    let binOf (r: Vec3) =
        Array.init 3 (fun axis -> int (floor (Vec3.dot dual[axis] r * float counts[axis])))
    let home (bin: int[]) =
        struct ((bin[0] % counts[0] + counts[0]) % counts[0],
                (bin[1] % counts[1] + counts[1]) % counts[1],
                (bin[2] % counts[2] + counts[2]) % counts[2])
    let bins = positions |> Array.mapi (fun atom r -> atom, binOf r) |> Array.groupBy (snd >> home) |> dict

    /// The images within the reach of a point, by atom.
    member _.Around(point: Vec3) : Image[] =
        let range (axis: int) =
            let x = Vec3.dot dual[axis] point
            [
                int (floor ((x - span[axis]) * float counts[axis])) .. int (
                    floor ((x + span[axis]) * float counts[axis])
                )
            ]
        [|
            for (i, j), k in List.allPairs (List.allPairs (range 0) (range 1)) (range 2) do
                let bin = [| i; j; k |]
                for atom, own in (if bins.ContainsKey(home bin) then bins[home bin] else [||]) do
                    let translation = Vec3.init (fun axis -> float ((bin[axis] - own[axis]) / counts[axis]))
                    let apart = positions[atom] + Mat3.combine translation lattice - point
                    if Vec3.norm apart < reach then
                        { Of = atom; Translation = translation; Apart = apart }
        |]
        |> Array.sortBy _.Of

/// Atoms with their shells and projectors, and the tables of the integrals between them.
[<NoComparison; NoEquality>]
type internal Sites =
    {
        Positions: Vec3[]
        /// The species of each atom, and by species its shells and the D of its projectors.
        Kinds: int[]
        Shells: Shell[][]
        Couplings: Block<float>[]
        /// By the species of an orbital, and that of another or of a projector.
        Between: Lazy<TwoCentre>[][]
        Projected: Lazy<TwoCentre>[][]
        /// By atom: the images whose orbitals meet its own, and those whose orbitals meet its projectors.
        Near: Image[][]
        Reaching: Image[][]
        Partners: Partners
    }

/// How orbitals meet fields. Density matrices are by k-point, and so are the results of `MatricesOf`, as values on the pattern.
[<NoComparison; NoEquality>]
type internal OrbitalGrid =
    {
        DensityOf: Block<float>[][] -> float[]
        MatricesOf: float[] -> Block<float>[]
        /// From the motion of the orbitals in a potential.
        ForcesOf: float[] -> Block<float>[][] -> Vec3[]
        /// ∫ V ∂ρ/∂ε at fixed reduced coordinates, where the orbitals keep their shape.
        VirialOf: float[] -> Block<float>[][] -> Mat3
    }

/// The overlap, the kinetic energy and the nonlocal potential between Bloch sums Σ exp(ik·R) φ(r - R), and their forces.
module internal LatticeSums =
    /// The tables depend only on the species, so `earlier` sites of the same ones lend theirs.
    let sites
        (engines: Engines)
        (problem: Problem)
        (cell: Cell option)
        (shells: Shell[][])
        (earlier: Sites option)
        : Sites =
        let positions, species = problem.Structure.Atoms |> Array.map _.Position, problem.Species
        let kinds =
            problem.Structure.Atoms
            |> Array.map (fun atom -> species |> Array.findIndex (fun own -> own.Name = atom.Label))
        let sampled, orbitals =
            species |> Array.map (fun own -> Projectors.create 1e-8 None own.Pseudo),
            Array.map TwoCentre.ofShells shells
        let projectors = Array.map2 (fun (own: Species) -> TwoCentre.ofProjectors own.Pseudo) species sampled
        let areGaussians = shells |> Array.forall (Array.forall _.Profile.IsGaussians)
        let tables (range: Centre -> Centre -> float) (others: Centre[]) =
            orbitals
            |> Array.map (fun a ->
                others
                |> Array.map (fun b -> lazy (engines.Run(fun engine -> TwoCentre.create engine (range a b) a b))))
        let images (range: Centre -> Centre -> float) (own: Centre[]) =
            let search =
                Neighbours(
                    cell,
                    positions,
                    Array.allPairs orbitals own |> Array.map (fun (a, b) -> range a b) |> Array.max
                )
            Threads.init engines.Threads positions.Length (fun atom ->
                search.Around positions[atom]
                |> Array.filter (fun image ->
                    own[kinds[atom]].Size > 0
                    && Vec3.norm image.Apart < range orbitals[kinds[image.Of]] own[kinds[atom]] - 1e-9))
        let near = images (TwoCentre.range areGaussians) orbitals
        {
            Positions = positions
            Kinds = kinds
            Shells = shells
            Couplings = sampled |> Array.map _.Coupling
            Between =
                earlier
                |> Option.fold (fun _ known -> known.Between) (tables (TwoCentre.range areGaussians) orbitals)
            Projected =
                earlier |> Option.fold (fun _ known -> known.Projected) (tables (TwoCentre.range false) projectors)
            Near = near
            Reaching = images (TwoCentre.range false) projectors
            Partners =
                PairMatrix.partners
                    (kinds |> Array.map (fun kind -> orbitals[kind].Size))
                    (near |> Array.map (Array.map _.Of))
        }

    /// The same with matrices that are dense, as exchange makes them.
    let allMeeting (sites: Sites) : Sites =
        { sites with
            Partners = PairMatrix.allMeeting (Array.init sites.Positions.Length sites.Partners.Tiles.Size)
        }

    /// At a k-point that equals its negative, Bloch sums are real.
    let isComplex (k: Vec3) : bool = Vec3.norm (Vec3.wrap (2.0 * k)) > 1e-12

    let phase (k: Vec3) (translation: Vec3) : Complex =
        let turns = 2.0 * Vec3.dot k translation
        Complex(Double.CosPi turns, (if isComplex k then Double.SinPi turns else 0.0))

    /// The overlap (operator 0) or the kinetic energy (1) at each k-point.
    let operator (threads: int) (sites: Sites) (ks: Vec3[]) (operator: int) : Block<float>[] =
        let matrices = ks |> Array.map (isComplex >> PairMatrix.zeros sites.Partners)
        Threads.each threads sites.Positions.Length (fun _ atom ->
            for image in sites.Near[atom] do
                let values =
                    TwoCentre.at sites.Between[sites.Kinds[atom]].[sites.Kinds[image.Of]].Value operator image.Apart
                for k, matrix in Array.zip ks matrices do
                    PairMatrix.add
                        (phase k image.Translation)
                        values
                        (PairMatrix.tile sites.Partners matrix atom image.Of).Value)
        Array.map (PairMatrix.toValues sites.Partners) matrices

    let private projected (sites: Sites) (atom: int) (image: Image) : TwoCentre =
        sites.Projected[sites.Kinds[image.Of]].[sites.Kinds[atom]].Value

    /// By k-point, each atom whose orbitals meet the projectors of this one, with their overlaps B and with B D.
    let private projections
        (engine: Engine)
        (sites: Sites)
        (ks: Vec3[])
        (atom: int)
        : (int * Block<float> * Block<float>)[][] =
        let values =
            sites.Reaching[atom]
            |> Array.map (fun image -> image, TwoCentre.at (projected sites atom image) 0 (-1.0 * image.Apart))
            |> Array.groupBy (fun (image, _) -> image.Of)
        let coupling = sites.Couplings[sites.Kinds[atom]]
        ks
        |> Array.map (fun k ->
            let inForm = Block.init (isComplex k) coupling.Rows coupling.Rows (Block.get coupling)
            [|
                for other, own in values do
                    let sum = Block.zeros (isComplex k) (sites.Partners.Tiles.Size other) coupling.Rows
                    own
                    |> Array.iter (fun (image, block) -> PairMatrix.add (phase k (-1.0 * image.Translation)) block sum)
                    other, sum, Dense.product engine (Form.Plain, sum) (Form.Plain, inForm)
            |])

    /// Σ B D Bᴴ at each k-point, between atoms whose orbitals meet.
    let nonlocal (engine: Engine) (sites: Sites) (ks: Vec3[]) : Block<float>[] =
        let matrices = ks |> Array.map (isComplex >> PairMatrix.zeros sites.Partners)
        for atom in 0 .. sites.Positions.Length - 1 do
            for matrix, own in Array.zip matrices (projections engine sites ks atom) do
                for (row, _, coupled), (column, plain, _) in Array.allPairs own own do
                    PairMatrix.tile sites.Partners matrix row column
                    |> ValueOption.iter (Dense.multiply engine 1.0 (Form.Plain, coupled) (Form.Adjoint, plain) 1.0)
        Array.map (PairMatrix.toValues sites.Partners) matrices

    /// Σ_k Re(conj X(k) exp(ik·R)), the weight of the integrals with one image.
    let private weightOf (ks: Vec3[]) (translation: Vec3) (blocks: Block<float>[]) : Block<float> =
        let sum = Block.zeros<float> false blocks[0].Rows blocks[0].Columns
        Array.iter2 (fun k block -> PairMatrix.add (phase k (-1.0 * translation)) block sum) ks blocks
        sum

    /// That weight between an atom and an image, for a matrix at each k-point.
    let weightAt (sites: Sites) (ks: Vec3[]) (matrices: Block<float>[][]) (atom: int, image: Image) : Block<float> =
        matrices
        |> Array.map (fun matrix -> (PairMatrix.tile sites.Partners matrix atom image.Of).Value)
        |> weightOf ks image.Translation

    /// A pair and its mirror image are done as one, so each counts twice, once or not at all.
    let share (atom: int, image: Image) : float =
        1.0 + float (sign (compare (image.Of, image.Translation) (atom, Vec3.Zero)))

    /// The forces and the virial, from the gradient of an energy by the place of each atom's images.
    let private collect (pulls: (Image * Vec3)[][]) : Vec3[] * Mat3 =
        let forces = Array.create pulls.Length Vec3.Zero
        let mutable virial = Mat3.Zero
        for atom, own in Array.indexed pulls do
            for image, pull in own do
                forces[atom] <- forces[atom] + pull
                forces[image.Of] <- forces[image.Of] - pull
                virial <- virial + Mat3.outer pull image.Apart
        forces, virial

    /// -∂/∂R and ∂/∂ε of Σ_k Tr(X O) for an operator and a matrix X at each k-point.
    let operatorDerivatives
        (threads: int)
        (sites: Sites)
        (ks: Vec3[])
        (operator: int)
        (matrices: Block<float>[][])
        : Vec3[] * Mat3 =
        let pull (atom: int) (image: Image) =
            image,
            2.0
            * TwoCentre.gradient
                sites.Between[sites.Kinds[atom]].[sites.Kinds[image.Of]].Value
                operator
                image.Apart
                (weightAt sites ks matrices (atom, image))
        Threads.init threads sites.Positions.Length (fun atom ->
            sites.Near[atom] |> Array.filter (fun image -> share (atom, image) > 1.0) |> Array.map (pull atom))
        |> collect

    /// The same of the nonlocal energy of a density matrix at each k-point.
    let nonlocalDerivatives
        (engines: Engines)
        (sites: Sites)
        (ks: Vec3[])
        (matrices: Block<float>[][])
        : Vec3[] * Mat3 =
        let pulls (engine: Engine) (atom: int) =
            let imageOf (matrix: Block<float>[]) (own: (int * Block<float> * Block<float>)[]) =
                dict
                    [
                        for row, plain, _ in own do
                            let sum = Block.zeros<float> plain.IsComplex plain.Rows plain.Columns
                            for column, _, coupled in own do
                                PairMatrix.tile sites.Partners matrix row column
                                |> ValueOption.iter (fun tile ->
                                    Dense.multiply engine 2.0 (Form.Plain, tile) (Form.Plain, coupled) 1.0 sum)
                            row, sum
                    ]
            let images = Array.map2 imageOf matrices (projections engine sites ks atom)
            sites.Reaching[atom]
            |> Array.map (fun image ->
                let weights =
                    weightOf ks (-1.0 * image.Translation) (images |> Array.map (fun byAtom -> byAtom[image.Of]))
                image, -1.0 * TwoCentre.gradient (projected sites atom image) 0 (-1.0 * image.Apart) weights)
        collect (engines.Map(sites.Positions.Length, pulls))
