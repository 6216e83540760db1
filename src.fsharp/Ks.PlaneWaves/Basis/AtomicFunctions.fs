namespace Ks.PlaneWaves

open System
open System.Runtime.CompilerServices
open Ks
open Ks.Numerics

/// One function f(r) Y_lm of a species.
[<NoComparison; NoEquality>]
type internal AtomicFunction =
    {
        /// Which of the species' radial functions it is.
        Radial: int
        L: int
        M: int
        Table: EvenTable
        Harmonic: Harmonics.Monomial[]
    }

/// Functions on every atom, such as projectors or atomic orbitals. As columns they go by species, atom, radial function
/// and m, with coefficients (-i)^l F(|q|) R_lm(q) exp(-iG·τ)/√Ω at q = k + G.
[<NoComparison; ReferenceEquality>]
type internal AtomicFunctions =
    {
        BySpecies: AtomicFunction[][]
        /// The first column of each species, and then the number of columns.
        Offsets: int[]
        /// F(|q|) R_lm(q)/√Ω by species, function and wave, kept for as long as the waves live.
        FormFactors: ConditionalWeakTable<Waves, float[][][]>
    }

    member this.Count: int = Array.last this.Offsets

    /// The first column of a species' `index`-th atom.
    member this.Start(species: int, index: int) : int = this.Offsets[species] + index * this.BySpecies[species].Length

module internal AtomicFunctions =
    /// The same functions on the atoms of another basis with these species and cutoff.
    let placed (basis: Basis) (functions: AtomicFunctions) : AtomicFunctions =
        let size (own: AtomicFunction[]) (species: Species) = own.Length * species.Members.Length
        { functions with
            Offsets = Array.scan (+) 0 (Array.map2 size functions.BySpecies basis.Problem.Species)
        }

    let create (basis: Basis) (radials: Radial[][]) : AtomicFunctions =
        let ofSpecies (own: Radial[]) =
            let tables = Threads.init basis.Engines.Threads own.Length (fun i -> own[i].Tabulate basis.OrbitalReach)
            [|
                for i, radial in Array.indexed own do
                    for m in -radial.L .. radial.L ->
                        {
                            Radial = i
                            L = radial.L
                            M = m
                            Table = tables[i]
                            Harmonic = Harmonics.solid radial.L m
                        }
            |]
        placed
            basis
            {
                BySpecies = Array.map ofSpecies radials
                Offsets = [||]
                FormFactors = ConditionalWeakTable()
            }

    /// The atom and the angular momentum of each column.
    let owners (basis: Basis) (functions: AtomicFunctions) : (int * int)[] =
        [|
            for species, own in Array.zip basis.Problem.Species functions.BySpecies do
                for atom in species.Members do
                    for f in own -> atom, f.L
        |]

    let private evaluate (basis: Basis) (waves: Waves) (functions: AtomicFunction[]) : float[][] =
        let scale, values =
            1.0 / sqrt basis.Volume, functions |> Array.map (fun _ -> Array.zeroCreate<float> waves.Count)
        for g in 0 .. waves.Count - 1 do
            let q, length = Waves.vector waves g, sqrt waves.Squares[g]
            let mutable radial = 0.0
            for j in 0 .. functions.Length - 1 do
                let f = functions[j]
                if f.M = -f.L then
                    let struct (value, _) = EvenTable.valueAndSlope f.Table length
                    radial <- scale * value
                values[j][g] <- radial * Harmonics.evaluate f.Harmonic q.X q.Y q.Z
        values

    /// The form factors at some waves, by species, function and wave.
    let formFactors (basis: Basis) (waves: Waves) (functions: AtomicFunctions) : float[][][] =
        functions.FormFactors.GetValue(waves, fun _ -> Array.map (evaluate basis waves) functions.BySpecies)

    /// Writes each factor twice, for the two numbers of a coefficient.
    let private spread<'T> (factors: float[]) (target: Span<'T>) : unit =
        for g in 0 .. factors.Length - 1 do
            target[2 * g] <- Simd.ofFloat factors[g]
            target[2 * g + 1] <- target[2 * g]

    /// Writes (-i)^l times the phases.
    let turn<'T> (l: int) (phases: float[]) (target: 'T[]) : unit =
        let sign = if l % 4 < 2 then 1.0 else -1.0
        let c, s = if l % 2 = 0 then sign, 0.0 else 0.0, sign
        for g in 0 .. phases.Length / 2 - 1 do
            target[2 * g] <- Simd.ofFloat (c * phases[2 * g] + s * phases[2 * g + 1])
            target[2 * g + 1] <- Simd.ofFloat (c * phases[2 * g + 1] - s * phases[2 * g])

    /// Writes the functions to the first columns of `target`.
    let write<'T>
        (engine: Engine)
        (basis: Basis)
        (waves: Waves)
        (functions: AtomicFunctions)
        (target: Block<'T>)
        : unit =
        for index, species in Array.indexed basis.Problem.Species do
            let own = functions.BySpecies[index]
            let factors = Block.scratch<'T> engine.Workspace "form factors" false (2 * waves.Count) own.Length
            (formFactors basis waves functions)[index]
            |> Array.iteri (fun j values -> spread values (factors.Column j))
            Threads.ranges engine.Threads species.Members.Length (fun _ first stop ->
                let phases, turned = Array.zeroCreate<float> factors.Height, Array.zeroCreate<'T> factors.Height
                for atom in first .. stop - 1 do
                    Waves.phases waves basis.Positions[species.Members[atom]] phases
                    for j in 0 .. own.Length - 1 do
                        if j = 0 || own[j].L <> own[j - 1].L then
                            turn own[j].L phases turned
                        Vectors.setProduct
                            (factors.Column j)
                            (Span turned)
                            (target.Column(functions.Start(index, atom) + j)))

    /// The functions as columns in the engine's workspace, where they stay until it is used for others.
    let columns<'T> (engine: Engine) (basis: Basis) (waves: Waves) (functions: AtomicFunctions) : Block<'T> =
        engine.Workspace.Remember(
            "atomic functions",
            (waves, functions),
            fun () ->
                let length = Checked.(*) (2 * waves.Count) (max 1 functions.Count)
                let block =
                    Support.vectors waves.Support functions.Count (engine.Workspace.Array<'T>("atomic columns", length))
                write engine basis waves functions block
                block
        )
