/// Numerical orbitals from the pseudo-atom in a hard sphere (Sankey and Niklewski, Phys. Rev. B 40, 3979), with the split
/// valence of Soler et al., J. Phys.: Condens. Matter 14, 2745.
module internal Ks.ConfinedAtom

open Ks.Numerics

[<Literal>]
let private Step = 0.01

/// The share of an orbital's norm that lies outside its second ζ.
[<Literal>]
let private SplitNorm = 0.15

/// Takes a function smoothly to zero at its last point, so that its kinetic energy has no surface term and a grid resolves it.
let private tapered (values: float[]) : float[] =
    values
    |> Array.mapi (fun i value -> value * (1.0 - exp (-2.0 * (Step * float (values.Length - 1 - i)) ** 2.0)))

let private weights (l: int) (values: float[]) : float[] =
    values |> Array.mapi (fun i f -> pown (Step * float i) (2 * l + 2) * f * f)

/// What is left of an orbital without the parabola a - b r² that continues its tail smoothly to the centre.
let private secondZeta (l: int) (values: float[]) : float[] =
    let outside = Array.scanBack (+) (weights l values) 0.0
    let last = outside |> Array.findIndex (fun tail -> tail < SplitNorm * outside[0])
    let bend = (values[last + 1] - values[last - 1]) / (4.0 * float last)
    tapered (Array.init (last + 1) (fun i -> values[i] - values[last] - bend * float (i * i - last * last)))

/// r times the orbital is how it responds to a field. A Gaussian of the orbital's own size draws that in to where bonds are.
let private polarization (l: int) (values: float[]) : float[] =
    let shares = weights l values
    let size = Array.sum (shares |> Array.mapi (fun i share -> share * float (i * i))) / Array.sum shares
    values |> Array.mapi (fun i value -> value * exp (-0.5 * float (i * i) / size))

/// One or two shells for each occupied one, and if wanted a polarization shell on the outermost. With Ks's own pseudopotentials,
/// the heavy alkali and alkaline-earth metals also get their empty d shell, and deep d and f shells have one ζ.
let shells (engine: Engine) (zetas: int, isPolarized: bool) (radius: float) (pseudo: Pseudopotential) : Shell[] =
    let limit = 1.3 * sqrt (2.0 * max 15.0 (PseudoAtom.cutoff engine 5e-4 pseudo))
    let occupied =
        (PseudoAtom.solve engine (limit, radius) pseudo).Orbitals
        |> Array.filter (fun orbital -> orbital.Electrons > 0.0)
    let first =
        occupied
        |> Array.map (fun orbital ->
            orbital.L,
            tapered (
                Bessel.transform
                    orbital.L
                    orbital.Wavenumbers
                    orbital.Amplitudes
                    Step
                    (int (round (radius / Step)) + 1)
            ))
    let valence, suitsSemicore = pseudo.Shells, pseudo.Configuration.IsSome
    let outermost, has = List.last valence, fun (l: int) -> valence |> List.exists (fun shell -> shell.L = l)
    let outer, lastOf = outermost.L, fun (l: int) -> first |> Array.findBack (fst >> (=) l) |> snd
    // The d shell lies deep from germanium's group on, and the f shell once the d shell has begun to fill.
    let isDeep (l: int) =
        suitsSemicore && (if l = 2 then outer = 1 && outermost.Electrons >= 2.0 else has 2)
    [|
        for l, same in Array.groupBy fst first do
            yield! same |> Array.map (snd >> Shell.tabulated l Step)
            // A semicore shell takes no part in bonds, and needs no second ζ.
            if zetas > 1 && (l <= outer || (l > 1 && not (isDeep l)) || same.Length > 1) then
                Shell.tabulated l Step (secondZeta l (snd (Array.last same)))
        if isPolarized then
            Shell.tabulated (outer + 1) Step (polarization outer (lastOf outer))
        // r times the semicore p orbital has the size of the d orbital with the same n.
        if suitsSemicore && outer = 0 && outermost.N > 3 && has 1 && not (has 2) then
            Shell.tabulated 2 Step (lastOf 1)
    |]
