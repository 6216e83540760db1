/// What terms of the form Σ f ψᴴ P D Pᴴ ψ share.
///
/// Any change of P changes the energy by 2 Re Σ conj(δP) Z, with Z = ψ f (D Pᴴ ψ)ᴴ. So one matrix product gives
/// all forces and the stress, where differentiating the projections would take nine.
module internal Ks.PlaneWaves.Separable

open System
open Ks
open Ks.Numerics

/// Columns of Z that are held at once.
[<Literal>]
let private ColumnsAtOnce = 256

/// Some sets as the columns of one block in the engine's workspace, where they stay until it is used for others.
let columns<'T> (engine: Engine) (basis: Basis) (waves: Waves) (sets: ProjectorSet list) : Block<'T> =
    let join () =
        let starts = sets |> List.scan (fun start set -> start + set.Count) 0
        let length = Checked.(*) (2 * waves.Count) (max 1 (List.last starts))
        let block =
            Support.vectors waves.Support (List.last starts) (engine.Workspace.Array<'T>("atomic columns", length))
        for start, set in Seq.zip starts sets do
            match set with
            | ProjectorSet.Atomic functions ->
                AtomicFunctions.write engine basis waves functions (Block.columns start set.Count block)
            | ProjectorSet.Combined projectors ->
                Block.copyInto (projectors.OnWaves engine waves) (Block.columns start set.Count block)
        block
    match sets with
    | [] -> Support.vectors waves.Support 0 [||]
    | [ ProjectorSet.Atomic functions ] -> AtomicFunctions.columns<'T> engine basis waves functions
    | _ -> engine.Workspace.Remember("atomic functions", (waves, sets), join)

/// Pᴴ ψ of a channel.
let project (engine: Engine) (basis: Basis) (set: ProjectorSet) (state: State) (channel: int) : Block<float> =
    state.Projections set channel
    |> Option.defaultWith (fun () ->
        Dense.product
            engine
            (Form.Adjoint, columns<float> engine basis (basis.WavesOf channel) [ set ])
            (Form.Plain, state.Orbitals channel))

/// f D Pᴴ ψ
let weigh (couplings: struct (int * int * float)[]) (electrons: float[]) (projections: Block<float>) : Block<float> =
    let weighted = Block.copy projections
    Operator.couple couplings projections weighted
    electrons |> Array.iteri (fun band held -> Vectors.scale held (weighted.Column band))
    weighted

/// For one column of Z, adds Re(conj phase · Z) to `inPhase` and form factor · Im(conj phase · Z) to `quadrature`.
let private demodulate
    (phases: float[])
    (factors: float[])
    (z: Span<float>)
    (inPhase: float[])
    (quadrature: float[])
    : unit =
    for g in 0 .. quadrature.Length - 1 do
        let c, s, re, im = phases[2 * g], phases[2 * g + 1], z[2 * g], z[2 * g + 1]
        inPhase[g] <- inPhase[g] + c * re + s * im
        quadrature[g] <- quadrature[g] + factors[g] * (c * im - s * re)

/// -2 Σ u(q) q (∇_q F R_lm)ᵀ/√Ω: what the strain of the wave vectors adds through one species' form factors.
let private shapeVirial (basis: Basis) (waves: Waves) (functions: AtomicFunction[]) (inPhase: float[][]) : Mat3 =
    let slopes = functions |> Array.map (fun f -> Array.init 3 (fun axis -> Harmonics.derivative axis f.Harmonic))
    let mutable sum = Mat3.Zero
    for g in 0 .. waves.Count - 1 do
        let q, length = Waves.vector waves g, sqrt waves.Squares[g]
        let inline at (polynomial: Harmonics.Monomial[]) = Harmonics.evaluate polynomial q.X q.Y q.Z
        let mutable gradient = Vec3.Zero
        for j in 0 .. (if length > 0.0 then functions.Length - 1 else -1) do
            let struct (value, slope) = EvenTable.valueAndSlope functions[j].Table length
            let angular = Vec3.create (at (slopes[j][0])) (at (slopes[j][1])) (at (slopes[j][2]))
            gradient <- gradient + inPhase[j][g] * ((slope / length * at functions[j].Harmonic) * q + value * angular)
        sum <- sum + Mat3.outer q gradient
    (-2.0 / sqrt basis.Volume) * sum

/// For Z = vectors · weightedᴴ: the forces of one channel and, if wanted, its virial apart from the volume's share.
let derivatives
    (engine: Engine)
    (basis: Basis)
    (projectors: AtomicFunctions)
    (wantsVirial: bool)
    (waves: Waves)
    (vectors: Block<float>)
    (weighted: Block<float>)
    : Vec3[] * Mat3 =
    let forces = Array.create basis.Positions.Length Vec3.Zero
    let phases, turned = Array.zeroCreate<float>(2 * waves.Count), Array.zeroCreate<float>(2 * waves.Count)
    let quadrature = Array.zeroCreate<float> waves.Count
    let ofSpecies (index: int) (species: Species) =
        let functions = projectors.BySpecies[index]
        let factors = (AtomicFunctions.formFactors basis waves projectors)[index]
        let inPhase = functions |> Array.map (fun _ -> Array.zeroCreate<float> waves.Count)
        for chunk in Array.chunkBySize (1 + ColumnsAtOnce / max 1 functions.Length) (Array.indexed species.Members) do
            let rows = Block.rows (projectors.Start(index, fst chunk[0])) (chunk.Length * functions.Length) weighted
            let z = Block.scratch<float> engine.Workspace "images" vectors.IsComplex vectors.Rows rows.Rows
            Dense.multiply engine 1.0 (Form.Plain, vectors) (Form.Adjoint, rows) 0.0 z
            for place, (_, atom) in Array.indexed chunk do
                Waves.phases waves basis.Positions[atom] phases
                Array.Clear quadrature
                for j in 0 .. functions.Length - 1 do
                    if j = 0 || functions[j].L <> functions[j - 1].L then
                        AtomicFunctions.turn functions[j].L phases turned
                    demodulate turned factors[j] (z.Column(place * functions.Length + j)) inPhase[j] quadrature
                for g in 0 .. waves.Count - 1 do
                    forces[atom] <- forces[atom] + (2.0 * quadrature[g]) * Waves.vector waves g
        if wantsVirial then shapeVirial basis waves functions inPhase else Mat3.Zero
    let virial = basis.Problem.Species |> Array.mapi ofSpecies |> Array.sum
    forces, virial
