namespace Ks.LocalBases.Galerkin

open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// What the estimates need to know of a face.
type internal Surroundings =
    {
        /// The number of atoms next to it.
        AtomsNear: float
        /// The energy, per atom, that orbitals gain from kinks where the cutoff is not converged. More functions do not remove it.
        OfCutoff: float
    }

/// What the jumps and kinks of the occupied states say of the error of the basis.
[<NoComparison; NoEquality>]
type internal Roughness =
    {
        /// The energy that smoothing would gain.
        Energy: float
        /// By face, that energy per atom next to it.
        ByFace: float[]
        Faces: Surroundings[]
    }

    member this.Worst: float = Array.fold max 0.0 this.ByFace

module internal Roughness =
    /// The error of a face lies in a layer this thick, in bohr.
    [<Literal>]
    let private Layer = 4.0

    /// The largest error of a force is about this, in √Ha/bohr, times the root of the worst face's energy per atom.
    [<Literal>]
    let private ForceFactor = 0.06

    /// Kinks gain about this share of the energy that the cutoff leaves out of an atom.
    [<Literal>]
    let private CutoffShare = 0.015

    /// That gain for each species.
    let cutoffGains (engines: Engines) (problem: Problem) (cutoff: float) : float[] =
        engines.Map(
            problem.Species.Length,
            fun engine i -> CutoffShare * fst (KineticTail.errors engine cutoff problem.Species[i].Pseudo)
        )

    /// By face, from those gains and the atoms in its two elements.
    let surroundings (layout: Layout) (fields: Basis) (gains: float[]) : Surroundings[] =
        let partition = layout.Partition
        let inside, gained = Array.zeroCreate<float> partition.Elements, Array.zeroCreate<float> partition.Elements
        for species, gain in Array.zip fields.Problem.Species gains do
            for atom in species.Members do
                let place = Array.init 3 (fun axis -> Partition.indexAt partition axis fields.Positions[atom].[axis])
                let element = Partition.elementAt partition place
                inside[element] <- inside[element] + 1.0
                gained[element] <- gained[element] + gain
        layout.Faces
        |> Array.map (fun face ->
            let atoms = inside[face.Lower] + inside[face.Upper]
            {
                AtomsNear = max 1.0 (0.5 * atoms * Layer / partition.Edge partition.CutAxes[face.Cut])
                OfCutoff = (gained[face.Lower] + gained[face.Upper]) / max 1.0 atoms
            })

    /// One of McWeeny's steps, 3P² - 2P³. The roughest states are empty, and what a solver leaves in them would swamp the estimate.
    let private purified (engine: Engine) (capacity: float) (density: Block<float>) : Block<float> =
        let square = Columns.combine engine density density
        let result = Block.times (3.0 / capacity) square
        Dense.multiply engine (-2.0 / (capacity * capacity)) (Form.Plain, square) (Form.Plain, density) 1.0 result
        result

    /// From the density matrix in each space, whose states hold `capacity` electrons before their k-point's weight.
    let measure
        (layout: Layout)
        (faces: Surroundings[], capacity: float)
        (spaces: Space[])
        (densities: Block<float>[])
        : Roughness =
        let ofFace (engine: Engine) (index: int) =
            Array.mapi2
                (fun channel (space: Space) density ->
                    InteriorPenalty.onFace space.Tiling density layout.Faces[index]
                    |> purified engine (capacity * layout.KPoints[channel % layout.KPoints.Length].Weight)
                    |> Dense.trace space.Roughness[index])
                spaces
                densities
            |> Array.sum
            |> max 0.0
        let energies = layout.Engines.Map(layout.Faces.Length, ofFace)
        {
            Energy = Array.sum energies
            ByFace = Array.map2 (fun energy face -> energy / face.AtomsNear) energies faces
            Faces = faces
        }

    /// The estimated largest error of a force, from an energy per atom.
    let force (perAtom: float) : float = ForceFactor * sqrt perAtom

    /// The larger of what jumps cost and what kinks gain.
    let leading (roughness: Roughness) : float =
        max roughness.Energy (roughness.Faces |> Array.sumBy (fun face -> face.AtomsNear * face.OfCutoff))

    /// The estimated distance of the energy from that of plane waves with the same cutoff, with a margin. Each atom adds a little, as its
    /// projectors are cut and the waves of an extended element are not those of the cell.
    let energyError (atoms: int) (roughness: Roughness) : float = 3.0 * leading roughness + 1.5e-6 * float atoms

    /// The same for the force that errs most.
    let forceError (roughness: Roughness) : float =
        1.5
        * force (
            Array.fold2 (fun most jumps face -> max most (jumps + face.OfCutoff)) 0.0 roughness.ByFace roughness.Faces
        )
