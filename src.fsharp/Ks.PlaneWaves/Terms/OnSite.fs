/// A term of the occupation matrices n = Σ f Pᴴψ ψᴴP of some atomic shells, such as DFT+U. The SCF mixes those matrices.
module internal Ks.PlaneWaves.OnSite

open System
open System.Numerics
open System.Runtime.CompilerServices
open Ks
open Ks.Numerics

let private sizeOf (shell: OccupiedShell) : int = 2 * shell.Momentum + 1

/// An orbital scaled to norm one, as ∫ q^(2l + 2) F² dq/(2π)³. That of a file may lack its tail.
let private normalized (orbital: Radial) : Radial =
    let table = orbital.Tabulate 25.0
    let square =
        Array.sum (table.Samples |> Array.mapi (fun i f -> pown (float i * table.Step) (2 * orbital.L + 2) * f * f))
    let scale = 1.0 / sqrt (square * table.Step / (2.0 * Math.PI) ** 3.0)
    { orbital with
        Tabulate =
            fun limit ->
                let plain = orbital.Tabulate limit in { plain with Samples = Array.map ((*) scale) plain.Samples }
    }

/// The pseudo-atoms' orbitals Φ, and the columns of the shells among them.
let private atomicOrbitals (basis: Basis) (term: OccupationTerm) : AtomicFunctions * int[] =
    let species = basis.Problem.Species
    let radials =
        basis.Engines.Map(
            species.Length,
            fun engine i -> Array.map normalized (PseudoAtom.guess engine basis.OrbitalReach species[i].Pseudo).Orbitals
        )
    let orbitals = AtomicFunctions.create basis radials
    let owners = Array.indexed (AtomicFunctions.owners basis orbitals) |> Array.groupBy snd |> Map
    orbitals,
    term.OccupiedShells
    |> Array.collect (fun shell ->
        Array.sub owners[(shell.OnAtom, shell.Momentum)] (shell.Rank * sizeOf shell) (sizeOf shell)
        |> Array.map fst)

/// Φ on some waves, with the T that makes the projectors Φ T. For Löwdin's T = O^(-1/2) also the roots of the eigenvalues of the
/// overlap O, and its eigenvectors.
let private expansion
    (engine: Engine)
    (basis: Basis)
    (term: OccupationTerm)
    (orbitals: AtomicFunctions, chosen: int[])
    (waves: Waves)
    : Block<float> * Block<float> * (float[] * Block<float>) option =
    let phi = Support.vectors waves.Support orbitals.Count (Array.zeroCreate<float>(2 * waves.Count * orbitals.Count))
    AtomicFunctions.write engine basis waves orbitals phi
    if term.IsOrthogonalized then
        let sizes, directions = Dense.eigen engine (Columns.inner engine phi phi)
        if sizes[0] < 1e-10 then
            Input.reject
                Keys.Hubbard.projectors
                "The atomic orbitals are linearly dependent, so they cannot be orthogonalized."
                "Raise the cutoff, or use atomic projectors."
        let roots = Array.map sqrt sizes
        let scaled = Block.scaleColumns (roots |> Array.map ((/) 1.0)) directions
        phi,
        Block.select chosen (Dense.product engine (Form.Plain, scaled) (Form.Adjoint, directions)),
        Some(roots, directions)
    else
        phi, Block.select chosen (Block.identity phi.IsComplex orbitals.Count), None

/// The Hermitian W with 2 Re Tr(δTᴴ M) = Tr(δO W). In the eigenvectors of O, δO^(-1/2) is -δO_ab/(√a √b (√a + √b)).
let private throughOverlap
    (engine: Engine)
    (roots: float[], directions: Block<float>)
    (chosen: int[])
    (m: Block<float>)
    : Block<float> =
    let half =
        Dense.product
            engine
            (Form.Plain, Columns.inner engine directions m)
            (Form.Adjoint, Block.select chosen (Dense.adjoint directions))
    let inner =
        Block.init m.IsComplex roots.Length roots.Length (fun a b ->
            -(Block.get half a b + Complex.Conjugate(Block.get half b a))
            / (roots[a] * roots[b] * (roots[a] + roots[b])))
    Dense.product engine (Form.Plain, Columns.combine engine directions inner) (Form.Adjoint, directions)

/// The numbers of the variable go by shell, spin and row.
let private unpack (basis: Basis) (shells: OccupiedShell[]) (numbers: float[]) : float[][][] =
    let spins = basis.Problem.Spin.Channels
    let next (start: int) (shell: OccupiedShell) =
        let length = spins * sizeOf shell * sizeOf shell
        Array.splitInto spins (Array.sub numbers start length), start + length
    fst (Array.mapFold next 0 shells)

/// Averages n → D n Dᵀ over the group. Equivalent atoms have the same shells, in the same order.
let private symmetrizer (basis: Basis) (shells: OccupiedShell[]) : float[][][] -> float[][][] =
    let rotations = Collections.Concurrent.ConcurrentDictionary<int * Mat3, float[]>()
    let rotate (l: int) (turn: Mat3) (n: float[]) =
        let d, size = rotations.GetOrAdd((l, turn), fun (l, turn) -> Symmetry.harmonicRotation l turn), 2 * l + 1
        let timesTransposed (a: float[]) (b: float[]) =
            Array.init n.Length (fun i -> Vectors.dot (Span(a, i / size * size, size)) (Span(b, i % size * size, size)))
        if n.Length = 0 then n else timesTransposed d (timesTransposed d n)
    let kinds = Array.indexed shells |> Array.groupBy (fun (_, shell) -> shell.Momentum, shell.Rank)
    fun matrices ->
        let result = Array.map Array.copy matrices
        for (l, _), members in kinds do
            for spin in 0 .. basis.Problem.Spin.Channels - 1 do
                let onAtoms = Array.create basis.Positions.Length [||]
                for index, shell in members do
                    onAtoms[shell.OnAtom] <- matrices[index][spin]
                let averaged = Symmetry.symmetrizeOnAtoms basis.Cell basis.Group (rotate l) onAtoms
                for index, shell in members do
                    result[index][spin] <- averaged[shell.OnAtom]
        result

let term (basis: Basis) (name: string) (spec: OccupationTerm) : Term =
    let shells, layout = spec.OccupiedShells, basis.Problem.Spin
    let (orbitals, chosen) as atomic = atomicOrbitals basis spec
    let starts, known =
        shells |> Array.scan (fun start shell -> start + sizeOf shell) 0,
        ConditionalWeakTable<Waves, Block<float> ref>()
    let onWaves (engine: Engine) (waves: Waves) =
        known
            .GetValue(
                waves,
                fun _ -> let phi, t, _ = expansion engine basis spec atomic waves in ref (Columns.combine engine phi t)
            )
            .Value
    let projectors, symmetrize =
        ProjectorSet.Combined { ColumnCount = chosen.Length; OnWaves = onWaves }, symmetrizer basis shells
    // Time reversal makes the matrices real.
    let occupations (state: State) =
        let ofChannel (engine: Engine) (channel: int) =
            let p = Separable.project engine basis projectors state channel
            let weighted = Block.scaleColumns (state.Electrons channel |> Array.map (fun f -> f / layout.Capacity)) p
            shells
            |> Array.mapi (fun index shell ->
                let size, rows = sizeOf shell, Block.rows starts[index] (sizeOf shell)
                let n = Dense.product engine (Form.Plain, rows weighted) (Form.Adjoint, rows p)
                Array.init (size * size) (fun i -> (Block.get n (i / size) (i % size)).Real))
        basis.Engines.Spread(basis.Channels, ofChannel)
        |> Array.splitInto layout.Channels
        |> Array.map (Array.reduce (Array.map2 (Array.map2 (+))))
        |> Array.transpose
        |> symmetrize
        |> Array.collect Array.concat
    let derivatives (state: State) (couplings: struct (int * int * float)[][]) (wantsVirial: bool) =
        let ofChannel (engine: Engine) (channel: int) =
            let waves, psi = basis.WavesOf channel, state.Orbitals channel
            let weighted =
                Separable.weigh
                    couplings[basis.SpinOf channel]
                    (state.Electrons channel)
                    (Separable.project engine basis projectors state channel)
            let phi, t, overlap = expansion engine basis spec atomic waves
            let direct = Columns.combine engine t weighted
            let vectors, partners =
                match overlap with
                | None -> psi, direct
                | Some spectrum ->
                    let m = Dense.product engine (Form.Plain, Columns.inner engine phi psi) (Form.Adjoint, weighted)
                    Block.join [ psi; phi ], Block.join [ direct; throughOverlap engine spectrum chosen m ]
            let forces, virial = Separable.derivatives engine basis orbitals wantsVirial waves vectors partners
            // Φ goes as 1/√Ω.
            let dilution = if wantsVirial then Dense.trace partners (Columns.inner engine phi vectors) else 0.0
            forces, virial + Mat3.diagonal -dilution
        basis.Engines.Spread(basis.Channels, ofChannel)
    let at (state: State) =
        let matrices = unpack basis shells state.Mixed[name]
        let values = Array.map2 (fun (shell: OccupiedShell) -> Array.map shell.Functional) shells matrices
        let total (part: float[] -> float * float[] -> float) =
            layout.Capacity * Array.sum (Array.map2 part (Array.concat matrices) (Array.concat values))
        let couplings =
            Array.init layout.Channels (fun spin ->
                [|
                    for index, shell in Array.indexed shells do
                        for i, v in Array.indexed (snd (values[index][spin])) ->
                            struct (starts[index] + i / sizeOf shell, starts[index] + i % sizeOf shell, v)
                |])
        {
            Energy = lazy (total (fun _ -> fst))
            Operator = lazy [ OperatorPart.Separable(projectors, Array.get couplings) ]
            Offset = lazy (total (fun n (energy, v) -> energy - Vectors.inner n v))
            Forces = lazy (derivatives state couplings false |> Array.map fst |> Array.reduce (Array.map2 (+)))
            Virial = lazy (derivatives state couplings true |> Array.sumBy snd)
        }
    let weights =
        shells
        |> Array.collect (fun shell ->
            Array.create (layout.Channels * sizeOf shell * sizeOf shell) (0.5 * layout.Capacity * shell.Curvature))
    let variable: MixedVariable =
        {
            Name = name
            Guess = shells |> Array.collect (_.StartingMatrices >> Array.concat)
            Inner = fun a b -> Vectors.weightedDot (Span weights) (Span a) (Span b)
        }
    let remark (state: State) =
        let findings, warnings = spec.Describe(unpack basis shells state.Mixed[name])
        findings, lazy warnings
    { Name = name; Mixes = [ variable, occupations ]; At = at; Remark = remark }
