namespace Ks.Generator

open System
open Ks
open Ks.Numerics

/// One term |β⟩ D ⟨β| of the nonlocal potential. `J` is 0 without spin-orbit coupling.
[<NoComparison; NoEquality>]
type internal Projector = { L: int; J: float; Radius: float; Strength: float; Function: float -> float }

/// A pseudopotential as it was made. Arrays are on the atom's mesh, and projectors and orbitals are r times their radial parts.
[<NoComparison; NoEquality>]
type internal Generated =
    {
        Recipe: Recipe
        Xc: Xc
        Atom: AllElectronAtom
        /// The local potential of the neutral pseudo-atom, and that of its ion alone.
        Screened: float[]
        Ionic: float[]
        /// Beyond this radius the ionic potential is exactly -Z/r.
        CoulombRadius: float
        Projectors: Projector[]
        ModelCore: (float -> float) option
        Valence: AtomicState[]
    }

/// From an all-electron atom to a norm-conserving pseudopotential (Hamann, Phys. Rev. B 88, 085117).
module internal Construction =
    /// The polynomial that continues the all-electron potential inward with three continuous derivatives.
    let private localPotential (engine: Engine) (recipe: Recipe) (atom: AllElectronAtom) : float -> float =
        let radius, powers = recipe.LocalRadius, Array.ofList recipe.LocalPowers
        let known = LogMesh.derivatives atom.Mesh atom.Potential powers.Length radius
        let real (value: float) = Numerics.Complex(value, 0.0)
        let falling (order: int) (i: int) = [ 0 .. order - 1 ] |> List.fold (fun f k -> f * float (powers[i] - k)) 1.0
        let coefficients =
            Dense.solve
                engine
                (Block.init false powers.Length powers.Length (fun order i -> real (falling order i)))
                (Block.init false powers.Length 1 (fun order _ -> real (known[order] * pown radius order)))
        fun r ->
            if r < radius then
                let x = r / radius
                (powers |> Array.mapi (fun i power -> coefficients.Data[i] * pown x power) |> Array.sum)
                + recipe.LocalShift * pown (1.0 - pown x 4) 4
            else
                LogMesh.valueAt atom.Mesh atom.Potential r

    /// The valence states of a channel, and then scattering states, each with its energy.
    let private referenceWaves
        (atom: AllElectronAtom)
        (l: int, j: float)
        (recipe: ChannelRecipe)
        (bound: AtomicState[])
        : (float * float[])[] =
        let scattering (i: int) =
            let energy =
                match Array.tryLast bound with
                | Some last -> last.Energy + float (i + 1 - bound.Length) * recipe.EnergyStep
                | None -> recipe.Energy + float i * recipe.EnergyStep
            let wave =
                RadialEquation.regular
                    (atom.Mesh, atom.Potential)
                    (AllElectronAtom.equation atom.Relativity l j, energy)
                    (1.1 * (recipe.Radius + PseudoWaves.TailLength))
            let size = wave[.. LogMesh.indexOf atom.Mesh recipe.Radius] |> Array.map abs |> Array.max
            energy, wave |> Array.map (fun p -> p / size)
        Array.init recipe.Projectors (fun i ->
            if i < bound.Length then bound[i].Energy, bound[i].Orbital else scattering i)

    /// Σ |χ_i⟩ (B⁻¹)_ij ⟨χ_j| with χ_i = (ε_i - T - V) φ_i and B_ij = ⟨φ_i|χ_j⟩, in orthonormal functions that make it diagonal.
    /// Relativity leaves B unsymmetric by about 1e-4, so it is averaged with its transpose.
    let private projectors
        (engine: Engine)
        (local: float -> float)
        (j: float, radius: float)
        (waves: PseudoWave[])
        : Projector[] =
        let chi (r: float) =
            let v = local r
            waves
            |> Array.map (fun wave -> PseudoWaves.weighted wave (fun q -> wave.Energy - 0.5 * q * q - v) r)
        let radii, weights = Lobatto.rule 120 0.0 radius
        let sampled (values: float -> float[]) =
            Array.map2 (fun r (w: float) -> values r |> Array.map ((*) (sqrt w))) radii weights
            |> Array.transpose
        let count, phis = waves.Length, sampled (fun r -> waves |> Array.map (fun wave -> PseudoWaves.value wave r))
        let units, mixtures =
            sampled chi
            |> Array.mapi (fun i values -> values, PseudoWaves.unitVector count i)
            |> PseudoWaves.orthonormalize
            |> Array.unzip
        // In that basis B is the inverse of the nonlocal operator.
        let half (a: int) (b: int) = 0.5 * Vectors.inner mixtures[a] (Array.map (Vectors.inner units[b]) phis)
        let inverses, modes = PseudoWaves.eigen engine count (fun a b -> half a b + half b a)
        (inverses, modes)
        ||> Array.map2 (fun inverse mode ->
            let shares = Array.transpose mixtures |> Array.map (Vectors.inner mode)
            {
                L = waves[0].L
                J = j
                Radius = radius
                Strength = 1.0 / inverse
                Function = fun r -> if r < radius then Vectors.inner shares (chi r) else 0.0
            })

    /// Teter's core (Phys. Rev. B 48, 5031), whose transform ends at q = 4π. It is cut at its double zero at 3.
    let private teter (x: float) : float =
        let t = if abs (x * (1.0 - 4.0 * x * x) * (1.0 - x * x)) < 1e-7 then x + 1e-7 else x
        if t < 3.0 then
            pown (Double.SinPi(2.0 * t) / (2.0 * Math.PI * t * (1.0 - 4.0 * t * t) * (1.0 - t * t))) 2
        else
            0.0

    /// The model core and its reach. It is scaled to the outermost point where the true core equals the pseudo-valence.
    let private modelCore
        (mesh: LogMesh)
        (core: float[], valence: float[])
        (height: float, width: float)
        : (float -> float) * float =
        let excess = Array.map2 (-) core valence
        let last = excess[.. LogMesh.indexOf mesh 5.0] |> Array.findIndexBack (fun difference -> difference > 0.0)
        let crossing = Roots.bisect (LogMesh.valueAt mesh excess) mesh.Radii[last] mesh.Radii[last + 1]
        let top = height * LogMesh.valueAt mesh core crossing
        (fun r -> top * teter (r / (width * crossing))), 3.0 * width * crossing

    /// Whatever remains of V + Z/r is faded out over the last bohr before this radius, as r² would amplify its noise.
    let private coulombRadius (recipe: Recipe) (coreReach: float) : float =
        Math.Clamp(max coreReach (recipe.Channels |> Array.map _.Radius |> Array.max) + 1.0, 5.0, 6.0)

    let private fromAtom (engine: Engine) (xc: Xc) (recipe: Recipe) (atom: AllElectronAtom) : Generated option =
        let mesh, local = atom.Mesh, localPotential engine recipe atom
        let valence, core =
            atom.States
            |> Array.partition (fun state ->
                recipe.Valence |> List.exists (fun shell -> (shell.N, shell.L) = (state.Shell.N, state.Shell.L)))
        let channel (l: int, own: ChannelRecipe) (j: float) =
            let bound = valence |> Array.filter (fun state -> state.Shell.L = l && state.J = j) |> Array.sortBy _.Energy
            let pseudized (state: AtomicState) (wave: PseudoWave) =
                let join (r: float) (p: float) = if r < own.Radius then PseudoWaves.value wave r else p
                { state with Orbital = Array.map2 join mesh.Radii state.Orbital }
            PseudoWaves.optimize engine mesh (l, own) (referenceWaves atom (l, j) own bound)
            |> Option.map (fun waves ->
                projectors engine local (j, own.Radius) waves, Array.map2 pseudized bound waves[.. bound.Length - 1])
        let channels =
            [|
                for l, own in Array.indexed recipe.Channels do
                    for j, _ in AllElectronAtom.multiplets atom.Relativity l -> channel (l, own) j
            |]
        let assemble (nonlocal: Projector[][], orbitals: AtomicState[][]) =
            let states = Array.concat orbitals |> Array.sortBy (fun state -> state.Shell.N, state.Shell.L)
            let density, screened = AllElectronAtom.density mesh states, Array.map local mesh.Radii
            let model = recipe.Core |> Option.map (modelCore mesh (AllElectronAtom.density mesh core, density))
            let total, reach =
                match model with
                | Some(shape, reach) -> Array.map2 (fun r (n: float) -> n + shape r) mesh.Radii density, reach
                | None -> density, 0.0
            let hartree, (_, exchange) =
                AllElectronAtom.hartree mesh density, AllElectronAtom.exchangeCorrelation xc mesh total
            let outer, charge = coulombRadius recipe reach, recipe.Charge
            let unscreened (i: int) (r: float) =
                let kept = pown (Double.SinPi(0.5 * Math.Clamp(outer - r, 0.0, 1.0))) 2
                kept * (screened[i] - hartree[i] - exchange[i] + charge / r) - charge / r
            {
                Recipe = recipe
                Xc = xc
                Atom = atom
                Screened = screened
                Ionic = Array.mapi unscreened mesh.Radii
                CoulombRadius = outer
                Projectors = Array.concat nonlocal
                ModelCore = Option.map fst model
                Valence = states
            }
        if Array.forall Option.isSome channels then
            Some(assemble (Array.unzip (Array.choose id channels)))
        else
            None

    /// The pseudopotential of a recipe for an LDA or a GGA, or why there is none.
    let generate (engine: Engine) (xc: Xc, relativity: Relativity) (recipe: Recipe) : Result<Generated, string> =
        match
            AllElectronAtom.solve engine (xc, relativity) recipe.Number (Recipe.coreShells recipe @ recipe.Valence)
        with
        | None -> Error "its all-electron atom does not converge"
        | Some atom ->
            match fromAtom engine xc recipe atom with
            | Some made -> Ok made
            | None -> Error "its pseudo-waves cannot conserve the norm"
