/// The Kohn-Sham map with exact exchange on Φ = P Φ_ref, the occupied space applied to fixed orbitals, which has no gauge
/// and so can be mixed (Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458).
module internal Ks.PlaneWaves.OrbitalMixing

open Ks
open Ks.Numerics

let private occupiedIn (basis: Basis) (channel: int) : int =
    match basis.Problem.Population with
    | Population.Shared electrons -> int (round (0.5 * electrons))
    | Population.PerSpin(up, down) -> int (round (if basis.SpinOf channel = 0 then up else down))

/// Each channel's block is scaled by the root of its electrons per orbital, so that one inner product serves all.
let private scaleOf (basis: Basis) (channel: int) : float =
    sqrt (basis.Problem.Spin.Capacity * basis.KPoints[channel % basis.KPoints.Length].Weight)

let private pack (basis: Basis) (blocks: Block<float>[]) : float[] =
    Array.concat (
        blocks
        |> Array.mapi (fun channel block ->
            (Block.copy block).Data
            |> Array.take (block.Height * block.Columns)
            |> Array.map ((*) (scaleOf basis channel)))
    )

let private unpack (basis: Basis) (like: Block<float>[]) (vector: float[]) : Block<float>[] =
    let starts = like |> Array.scan (fun at block -> at + block.Height * block.Columns) 0
    like
    |> Array.mapi (fun channel block ->
        Block.over
            block.IsComplex
            block.Rows
            block.Columns
            (Array.sub vector starts[channel] (block.Height * block.Columns)
             |> Array.map (fun x -> x / scaleOf basis channel)))

let rec private advance
    (setup: HybridSetup)
    (reference: Block<float>[])
    (ExchangeBuilder build)
    (known: Bands, count: int)
    : KohnShamMap =
    KohnShamMap(fun demand input ->
        let basis, given = setup.Full.Basis, unpack setup.Full.Basis reference input
        let inChannels (task: Engine -> int -> Block<float>) = basis.Engines.Map(basis.Channels, task)
        let earlier = Hybrid.statesOf basis known
        // The empty orbitals of the last step come along, or compression would spoil their levels.
        let states =
            Array.zip
                (inChannels (fun engine i ->
                    let last = fst earlier[i] in
                    Columns.orthonormal
                        engine
                        (Block.join
                            [ given[i]; Block.columns given[i].Columns (last.Columns - given[i].Columns) last ])))
                (Array.concat known.Filling.Fractions)
        let (operator, next), seconds =
            Timing.measure (fun () ->
                build { ExchangeNeed.Full with IsSingle = not (Bands.needsDouble basis.Problem demand) } states)
        let current, electrons = Hybrid.withOperator setup operator, KohnSham.electronsOf basis known.Filling
        let density = Density.components (List.head (Density.ofOrbitals basis (Array.map fst states) [ electrons ]))
        let mixed =
            { State.ofDensity density with
                Orbitals = Array.get states >> fst
                Electrons = Array.get electrons
            }
            |> State.withVariables current.Terms
            |> KohnSham.pack current.Terms
        let found, bands, later, observe = KohnSham.step current (Some known, count) demand mixed
        let solved = Hybrid.statesOf basis bands
        let occupied (all: (Block<float> * float[])[]) (i: int) = Block.columns 0 reference[i].Columns (fst all[i])
        let commutator () =
            let hamiltonian = Hamiltonian.create<float> basis (fst (KohnSham.hamiltonianOf basis current.Terms mixed))
            inChannels (fun engine i ->
                let psi = occupied states i
                let image = Operator.apply engine (Hamiltonian.operator engine hamiltonian i) psi
                let result = Columns.combine engine image (Columns.inner engine psi reference[i])
                Columns.subtract engine psi (Columns.inner engine image reference[i]) result
                result)
        { found with
            Output =
                pack
                    basis
                    (inChannels (fun engine i ->
                        Columns.combine
                            engine
                            (occupied solved i)
                            (Columns.inner engine (occupied solved i) reference[i])))
            Precondition = id
            Commutator = lazy (Some(pack basis (commutator ())))
            Results =
                observe (Some(Hybrid.elsewhere setup solved))
                |> (if demand.IsDecisive then Hybrid.withError setup states operator else id)
            Seconds = found.Seconds @ [ "exchange", seconds ]
            Successor = advance setup reference next (bands, later)
        })

/// The nested discretization turned into this one. Its reference orbitals are those of a few steps with PBE.
let discretize (setup: HybridSetup) (bands: int) (nested: Discretization) : Discretization =
    let basis = setup.Full.Basis
    if not basis.Problem.Smearing.Kind.IsStep then
        Input.reject
            Keys.Exchange.loop
            "Projected commutator DIIS needs whole occupations."
            $"Set {Keys.Occupation.temperature} to \"0 K\", or use the nested loop."
    if basis.Problem.Xc.UsesTau then
        Input.reject Keys.Exchange.loop "Projected commutator DIIS does not take a meta-GGA." "Use the nested loop."
    let start () =
        let rough = Scf.defaults |> Scf.withTolerance (1e-6<hartree> * basis.Problem.Electrons) |> Scf.withMaxSteps 20
        let density =
            (Scf.run rough { nested with Variants = Variants.none; Map = KohnSham.map setup.Starter None bands })
                .Last.Evaluation.Output
        let _, found, _, _ = KohnSham.step setup.Starter (None, bands) (StepAccuracy.precise rough.Tolerance) density
        found,
        Hybrid.statesOf basis found
        |> Array.mapi (fun channel (orbitals, _) -> Block.columns 0 (occupiedIn basis channel) orbitals)
    let first = lazy (start ())
    { nested with
        Guess = lazy (pack basis (snd first.Value))
        Map =
            KohnShamMap(fun demand input ->
                let (KohnShamMap evaluate) = advance setup (snd first.Value) setup.Builder (fst first.Value, bands) in
                evaluate demand input)
        Inner = fun a b -> 0.5 * Vectors.inner a b
        Variables = []
        MixesDensity = false
        MixedDensity = None
        Portable = None
        Variants = Variants.none
    }
