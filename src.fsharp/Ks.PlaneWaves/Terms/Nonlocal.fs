/// The separable part of the pseudopotentials, Σ f ψᴴ P D Pᴴ ψ.
///
/// Any change of P changes the energy by 2 Re Σ conj(δP) Z, with Z = ψ f (D Pᴴ ψ)ᴴ. So one matrix product gives
/// all forces and the stress, where differentiating the projections would take nine.
module internal Ks.PlaneWaves.Nonlocal

open System
open Ks
open Ks.Numerics

/// Columns of Z that are held at once.
[<Literal>]
let private ColumnsAtOnce = 256

let private couplingsOf (basis: Basis) (projectors: AtomicFunctions) : struct (int * int * float)[] =
    [|
        for index, species in Array.indexed basis.Problem.Species do
            let own = Array.indexed projectors.BySpecies[index]
            let onAtom =
                [|
                    for i, j, value in species.Pseudo.Couplings do
                        for (row, a), (column, b) in Array.allPairs own own do
                            if a.Radial = i && b.Radial = j && a.M = b.M then
                                row, column, value
                |]
            for atom in 0 .. species.Members.Length - 1 do
                let start = projectors.Start(index, atom)
                for row, column, value in onAtom -> struct (start + row, start + column, value)
    |]

let operator (basis: Basis) (projectors: AtomicFunctions) : OrbitalOperator =
    OrbitalOperator.Separable(projectors, couplingsOf basis projectors)

/// The energy of a channel, and f D Pᴴ ψ.
let private project
    (engine: Engine)
    (basis: Basis)
    (projectors: AtomicFunctions, couplings: struct (int * int * float)[])
    (waves: Waves)
    (occupied: Occupied)
    : float * Block<float> =
    let compute () =
        Dense.product
            engine
            (Form.Adjoint, AtomicFunctions.columns<float> engine basis waves projectors)
            (Form.Plain, occupied.Vectors)
    let projections = Option.defaultWith compute occupied.Projections
    let weighted = Block.copy projections
    Operator.couple couplings projections weighted
    occupied.Electrons
    |> Array.iteri (fun band electrons -> Vectors.scale electrons (weighted.Column band))
    Array.sum (Array.init weighted.Columns (fun band -> Vectors.dot (weighted.Column band) (projections.Column band))),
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

/// The forces of one channel and, if wanted, its virial apart from the volume's share.
let private derivatives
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
        let own = projectors.BySpecies[index]
        let factors = (AtomicFunctions.formFactors basis waves projectors)[index]
        let inPhase = own |> Array.map (fun _ -> Array.zeroCreate<float> waves.Count)
        for chunk in Array.chunkBySize (1 + ColumnsAtOnce / max 1 own.Length) (Array.indexed species.Members) do
            let rows = Block.rows (projectors.Start(index, fst chunk[0])) (chunk.Length * own.Length) weighted
            let z = Block.scratch<float> engine.Workspace "images" vectors.IsComplex vectors.Rows rows.Rows
            Dense.multiply engine 1.0 (Form.Plain, vectors) (Form.Adjoint, rows) 0.0 z
            for place, (_, atom) in Array.indexed chunk do
                Waves.phases waves basis.Positions[atom] phases
                Array.Clear quadrature
                for j in 0 .. own.Length - 1 do
                    if j = 0 || own[j].L <> own[j - 1].L then
                        AtomicFunctions.turn own[j].L phases turned
                    demodulate turned factors[j] (z.Column(place * own.Length + j)) inPhase[j] quadrature
                for g in 0 .. waves.Count - 1 do
                    forces[atom] <- forces[atom] + (2.0 * quadrature[g]) * Waves.vector waves g
        if wantsVirial then shapeVirial basis waves own inPhase else Mat3.Zero
    let virial = basis.Problem.Species |> Array.mapi ofSpecies |> Array.sum
    forces, virial

let term (basis: Basis) : Term =
    let projectors = AtomicFunctions.create basis (basis.Problem.Species |> Array.map _.Pseudo.Projectors)
    let couplings = couplingsOf basis projectors
    let at (state: State) =
        let projected =
            lazy
                (basis.Engines.Share(
                    basis.Channels,
                    fun engine channel ->
                        project engine basis (projectors, couplings) (basis.WavesOf channel) (state.Orbitals channel)
                ))
        let differentiate (wantsVirial: bool) =
            let weighted = projected.Value |> Array.map (Option.map snd)
            basis.Engines.Spread(
                basis.Channels,
                fun engine channel ->
                    derivatives
                        engine
                        basis
                        projectors
                        wantsVirial
                        (basis.WavesOf channel)
                        (state.Orbitals channel).Vectors
                        weighted[channel].Value
            )
        let energy =
            lazy (projected.Value |> Array.map (Option.map fst) |> Ranks.complete basis.Engines.Ranks id |> Array.sum)
        { Term.nothing basis with
            Energy = energy
            Forces = lazy (differentiate false |> Array.map fst |> Array.reduce (Array.map2 (+)))
            Virial = lazy (Array.sumBy snd (differentiate true) + Mat3.diagonal -energy.Value)
        }
    {
        Name = "nonlocal"
        Operator = Some(OrbitalOperator.Separable(projectors, couplings))
        At = at
    }
