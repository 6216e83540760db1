/// Compares a generated pseudopotential with its all-electron atom away from the energies at which it was made.
module internal Ks.Generator.Scattering

open System
open Ks
open Ks.Numerics

/// Each l up to f, with each of its j.
let channels (made: Generated) : (int * float) list =
    [
        for l in 0..3 do
            for j, _ in AllElectronAtom.multiplets made.Atom.Relativity l -> l, j
    ]

let private projectorsOf (made: Generated) (l: int, j: float) : Projector[] =
    made.Projectors |> Array.filter (fun beta -> beta.L = l && beta.J = j)

let private allElectron (made: Generated) (l: int, j: float) (radius: float) (energy: float) : float[] =
    RadialEquation.regular
        (made.Atom.Mesh, made.Atom.Potential)
        (AllElectronAtom.equation made.Atom.Relativity l j, energy)
        radius

/// The regular solution P₀ + Σ c_i P_i, where (H_local - E) P_i = -β_i and c_i = D_i ⟨β_i|P⟩.
let private pseudo (engine: Engine) (made: Generated) (l: int, j: float) (radius: float) : float -> float[] =
    let mesh, betas = made.Atom.Mesh, projectorsOf made (l, j)
    let sources = betas |> Array.map (fun beta -> Array.map beta.Function mesh.Radii)
    fun energy ->
        let system, equation = (mesh, made.Screened), (RadialEquation.schroedinger l, energy)
        let free = RadialEquation.regular system equation radius
        let driven = sources |> Array.map (RadialEquation.driven system equation radius)
        let real (value: float) = Numerics.Complex(value, 0.0)
        let entry (a: int) (b: int) =
            (if a = b then 1.0 / betas[a].Strength else 0.0) - LogMesh.inner mesh sources[a] driven[b]
        if betas.Length = 0 then
            free
        else
            let shares =
                Dense.solve
                    engine
                    (Block.init false betas.Length betas.Length (fun a b -> real (entry a b)))
                    (Block.init false betas.Length 1 (fun a _ -> real (LogMesh.inner mesh sources[a] free)))
            Array.indexed driven
            |> Array.fold (fun sum (i, wave) -> Vectors.sum shares.Data[i] wave 1.0 sum) free

/// Just outside all projectors and the smoothed local potential.
let matchingRadius (made: Generated) : float =
    0.1
    + (made.Projectors |> Array.fold (fun widest beta -> max widest beta.Radius) made.Recipe.LocalRadius)

/// arctan(r P′/P)/π at the matching radius for each energy, of the all-electron atom and of the pseudo-atom.
let logDerivatives (engine: Engine) (made: Generated) (channel: int * float) (energies: float[]) : float[] * float[] =
    let radius = matchingRadius made
    let phase (wave: float[]) =
        let known = LogMesh.derivatives made.Atom.Mesh wave 2 radius
        atan (radius * known[1] / known[0]) / Math.PI
    Array.map (allElectron made channel (1.1 * radius) >> phase) energies,
    Array.map (pseudo engine made channel (1.1 * radius) >> phase) energies

/// The pseudo-atom's levels inside a hard sphere, from its Hamiltonian in spherical waves.
let private levels (engine: Engine) (made: Generated) (l: int, j: float) (radius: float) : float[] =
    let q = Bessel.zeros l (22.0 * radius) |> Array.map (fun zero -> zero / radius)
    let radii, weights = Lobatto.rule 400 0.0 radius
    let waves =
        q
        |> Array.map (fun k ->
            let norm = sqrt (2.0 / radius ** 3.0) / Bessel.spherical (l + 1) (k * radius)
            Array.map2 (fun (r: float) (w: float) -> sqrt w * norm * r * Bessel.spherical l (k * r)) radii weights)
    let local = radii |> Array.map (fun r -> LogMesh.valueAt made.Atom.Mesh made.Screened (max r 0.01))
    let overlaps =
        projectorsOf made (l, j)
        |> Array.map (fun beta ->
            let values = Array.map2 (fun r (w: float) -> sqrt w * beta.Function r) radii weights
            beta.Strength, Array.map (Vectors.inner values) waves)
    let entry (m: int) (n: int) =
        (if m = n then 0.5 * q[m] * q[m] else 0.0)
        + Vectors.weightedDot (Span local) (Span waves[m]) (Span waves[n])
        + (overlaps |> Array.sumBy (fun (strength, along) -> strength * along[m] * along[n]))
    fst (PseudoWaves.eigen engine q.Length entry)

/// A pseudo-level counts as its all-electron one if it lies no more than this below, in hartree.
[<Literal>]
let private Slack = 0.03

/// The levels up to an energy that the all-electron atom does not have, each with its l. Both atoms are put in a sphere of 8 bohr,
/// where the nodes of the all-electron wave count the levels below its energy.
let ghosts (engine: Engine) (made: Generated) (highest: float) : (int * float) list =
    let mesh = made.Atom.Mesh
    let wall = LogMesh.indexOf mesh 8.0
    [
        for l, j in channels made do
            let core = Recipe.coreShells made.Recipe |> List.filter (fun shell -> shell.L = l) |> List.length
            let below (energy: float) = RadialEquation.nodes (allElectron made (l, j) 8.5 energy) wall - core
            let found = levels engine made (l, j) mesh.Radii[wall] |> Array.takeWhile (fun level -> level <= highest)
            let note (extra: float list) (index: int, level: float) =
                if below (level + Slack) + extra.Length <= index then extra @ [ level ] else extra
            for level in Array.fold note [] (Array.indexed found) -> l, level
    ]
