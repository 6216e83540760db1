/// What a step in the adaptive local basis reports.
module internal Ks.LocalBases.Galerkin.Findings

open Ks
open Ks.LocalBases
open Ks.Numerics

let private states: Feature<Cell * Block<float32>[][]> = Feature.warmStart "local states"

/// The number of functions in each element, which a series of runs keeps.
let counts: Feature<int[]> =
    Feature<_>(
        "elementFunctions",
        "",
        (fun numbers -> { Json = [ "elementFunctions", Value.integers numbers ]; Summary = [] }),
        true
    )

/// See `GalerkinSetup.Accepted`.
let accepted: Feature<float> = Feature.warmStart "accepted roughness"

/// The local states of an earlier run, if it had this cell.
let earlierStates (cell: Cell) (findings: Finding list) : Block<float32>[][] option =
    Finding.tryFind states findings
    |> Option.map _.Value
    |> Option.filter (fst >> (=) cell)
    |> Option.map snd

let private functions: Feature<float> = Feature.number "basisFunctions"

let private penalty: Feature<float> = Feature.number "penalty"

let private bound: Feature<float> = Feature.number "stabilityBound"

/// By element, the most functions that it has in any of these spaces.
let countsOf (spaces: Space[]) : int[] =
    spaces
    |> Array.map (fun space -> space.States |> Array.map _.Columns)
    |> Array.reduce (Array.map2 max)

/// An estimated error above this, in hartree per atom, gets a warning even where the numbers of functions were given.
[<Literal>]
let private Rough = 1e-4

let private warnings (setup: GalerkinSetup) (roughness: Roughness) (force: float) : string list =
    let perAtom, worst =
        Roughness.energyError setup.Layout.Kinds.Length roughness / float setup.Layout.Kinds.Length, roughness.Worst
    let isCutoff (jumps: float) (face: Surroundings) = jumps < max (0.3 * worst) (3.0 * face.OfCutoff)
    [
        if perAtom > Rough || setup.Goal |> Option.exists (fun goal -> force > 5.0 * goal) then
            let remedy =
                if Array.forall2 isCutoff roughness.ByFace roughness.Faces then
                    $"{Keys.Basis.cutoff}, which is the cause"
                else
                    $"{Keys.Basis.functions} or {Keys.Basis.buffer}"
            $"The occupied states jump between elements, for errors of about {Value.scientific perAtom} Ha per atom and {Value.scientific force} Ha/bohr; raise {remedy}."
    ]

/// The terms of the matrices and the results, from each space's density matrix. `drift` is how far the density has moved from the basis's own.
let observe
    (setup: GalerkinSetup)
    (built: Built, densities: Block<float>[])
    (roughness: Roughness, drift: float)
    : MatrixTerms * Results =
    let layout, spaces = setup.Layout, Array.concat built.Spaces
    let traced (part: Space -> Block<float>) =
        let one (space: Space) (density: Block<float>) =
            SparseMatrix.traceOfProduct space.Tiling.Entries density (part space)
        lazy (Array.sum (Array.map2 one spaces densities))
    let nonlocal, derivatives = traced _.Nonlocal, lazy (Array.map2 (Derivatives.nonlocal layout) spaces densities)
    let virial () =
        Array.sum (Array.map2 (Derivatives.kinetic layout) spaces densities)
        + Array.sumBy snd derivatives.Value
        + Mat3.diagonal nonlocal.Value
    let force = sqrt (Roughness.forceError roughness ** 2.0 + drift / float layout.Kinds.Length)
    {
        KineticEnergy = traced _.Kinetic
        NonlocalEnergy = nonlocal
        MatrixForces = lazy (derivatives.Value |> Array.map fst |> Array.reduce (Array.map2 (+)))
        MatrixVirial = Some(lazy (virial ()))
    },
    { Results.empty "The discontinuous Galerkin basis" with
        Warnings = lazy (warnings setup roughness force)
    }
    |> Results.add
        [
            Finding.known Features.basisError (Roughness.energyError layout.Kinds.Length roughness)
            Finding.known Features.forceError force
            Finding.known functions (Seq.max [ for space in spaces -> float space.Tiling.Entries.Order ])
            Finding.known counts (countsOf spaces)
            Finding.known
                accepted
                (defaultArg (setup.Accepted |> Option.filter (fun _ -> built.Growths = 0)) roughness.Worst)
            Finding.known states (layout.Partition.Cell, spaces |> Array.map _.States)
            Finding.known penalty (spaces |> Seq.collect _.Penalties |> Seq.fold max 0.0)
            Finding.known bound (spaces |> Seq.collect _.Bases |> Seq.map _.Bound |> Seq.max)
        ]
