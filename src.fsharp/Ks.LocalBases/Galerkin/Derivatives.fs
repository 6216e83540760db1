/// The forces and the virial of the matrix terms. The functions keep their reduced coordinates, so there is no Pulay term.
module internal Ks.LocalBases.Galerkin.Derivatives

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The forces of the nonlocal pseudopotentials, and their virial apart from the volume's share, which is their energy.
let nonlocal (layout: Layout) (space: Space) (matrix: Block<float>) : Vec3[] * Mat3 =
    let box, forces = layout.Partition.Box, Array.create layout.Kinds.Length Vec3.Zero
    let ofElement (engine: Engine) (element: int) =
        let states, tiles =
            Space.inDouble engine space.States[element], Collections.Generic.Dictionary<int, Block<float>>()
        let ofPatch (patch: Patch) =
            let image = Block.zeros<float> states.IsComplex (space.Tiling.Size element) patch.Kind.Coupling.Rows
            for other, projection in space.Reached[patch.Atom] do
                if not (tiles.ContainsKey other) then
                    tiles[other] <- Tiling.tile space.Tiling matrix (element, other)
                Dense.multiply
                    engine
                    1.0
                    (Form.Plain, tiles[other])
                    (Form.Plain, Overlaps.coupled engine patch.Kind projection)
                    1.0
                    image
            Columns.combine engine states (Columns.combine engine space.Bases[element].Whitening image)
            |> Overlaps.derivatives engine box space.Waves patch
        Array.map ofPatch layout.Patches[element]
    let shares = Array.concat (layout.Engines.Spread(layout.Partition.Elements, ofElement))
    for patch, (force, _) in Array.zip (Array.concat layout.Patches) shares do
        forces[patch.Atom] <- forces[patch.Atom] + force
    forces, Array.sumBy snd shares

/// -∫ conj ψ ∂_a ∂_b ψ over an element, summed over the states of its tile of the density matrix.
let private inVolume (engine: Engine) (layout: Layout) (space: Space) (element: int) (tile: Block<float>) : Mat3 =
    let whitening, states = space.Bases[element].Whitening, Space.inDouble engine space.States[element]
    let images = Quadrature.weigh engine space.Waves layout.Quadrature.Mass states
    let occupied =
        Dense.product engine (Form.Plain, Columns.combine engine whitening tile) (Form.Adjoint, whitening)
        |> Columns.combine engine states
    let sums = Array.zeroCreate<float> states.Height
    for j in 0 .. states.Columns - 1 do
        Vectors.addProduct (images.Column j) (occupied.Column j) (Span sums)
    Seq.init space.Waves.Count (fun g ->
        let q = Waves.vector space.Waves g
        Mat3.outer ((sums[2 * g] + sums[2 * g + 1]) * q) q)
    |> Seq.sum

/// For each axis that is cut: the functions of an element on its two faces, and then their slopes along x, y and z.
let private traces (engine: Engine) (layout: Layout) (space: Space) (element: int) : (Block<float> * Block<float>)[][] =
    let states, whitening = Space.inDouble engine space.States[element], space.Bases[element].Whitening
    layout.Partition.CutAxes
    |> Array.map (fun axis ->
        let onFaces (functions: Block<float>) =
            let low, high = Quadrature.onFaces engine layout.Partition space.Waves axis functions
            Columns.combine engine low whitening, Columns.combine engine high whitening
        [|
            onFaces states
            for direction in Mat3.rows (Mat3.diagonal 1.0) do
                onFaces (Quadrature.slopes engine space.Waves direction states)
        |])

/// The virial of the kinetic energy. By Green's identity, its tensor is the part in the volumes plus ∮ n ({ψ}[∇ψ] - [ψ]{∇ψ}),
/// and the penalty falls with the height of the elements.
let kinetic (layout: Layout) (space: Space) (matrix: Block<float>) : Mat3 =
    let volumes, onFaces =
        layout.Engines.Spread(
            layout.Partition.Elements,
            fun engine element ->
                inVolume engine layout space element (Tiling.tile space.Tiling matrix (element, element)),
                traces engine layout space element
        )
        |> Array.unzip
    let ofFace (engine: Engine) (index: int) =
        let face = layout.Faces[index]
        let density = InteriorPenalty.onFace space.Tiling matrix face
        let sides (kind: int) =
            snd onFaces[face.Lower].[face.Cut].[kind], fst onFaces[face.Upper].[face.Cut].[kind]
        let jumps, means =
            Columns.combine engine (InteriorPenalty.jump (sides 0)) density,
            Columns.combine engine (InteriorPenalty.mean (sides 0)) density
        let flux (axis: int) =
            Dense.trace means (InteriorPenalty.jump (sides (axis + 1)))
            - Dense.trace jumps (InteriorPenalty.mean (sides (axis + 1)))
        let normal = Partition.normal layout.Partition.Cell layout.Partition.CutAxes[face.Cut]
        Mat3.outer
            normal
            (Vec3.init flux
             + (space.Penalties[index] * Dense.trace jumps (InteriorPenalty.jump (sides 0))) * normal)
    let tensor = Array.sum volumes + Array.sum (layout.Engines.Map(layout.Faces.Length, ofFace))
    -0.5 * (tensor + Mat3.transpose tensor)
