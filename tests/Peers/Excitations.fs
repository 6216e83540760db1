/// RPA and G₀W₀ from all the excitations, which Casida's matrix gives at a cost of N⁶. It needs no frequency grid, contour or fit.
module internal Peers.Excitations

open System.Numerics
open Ks.Correlation
open Ks.Numerics

/// The RPA correlation energy; and for a broadening and a state, Re Σc at its level with the slope of that. Only a
/// level between that state and the gap gives poles near it, and so only those terms are broadened.
let solve (engine: Engine) (pairs: Pairs) : float * (float -> int -> float * float) =
    let gaps = Pairs.gaps pairs
    let transitions = Block.join [ for i in 0 .. pairs.Occupied - 1 -> Pairs.products engine pairs i pairs.Empty ]
    let coulomb = Columns.inner engine transitions transitions
    let squares, vectors =
        Block.init false gaps.Length gaps.Length (fun s t ->
            4.0 * sqrt (gaps[s] * gaps[t]) * Block.get coulomb s t + (if s = t then gaps[s] ** 2.0 else 0.0))
        |> Dense.eigen engine
    let poles = Array.map sqrt squares
    let densities =
        Block.init false gaps.Length gaps.Length (fun t s -> sqrt (2.0 * gaps[t] / poles[s]) * Block.get vectors t s)
        |> Columns.combine engine transitions
    let selfEnergy (broadening: float) (n: int) =
        let couplings = Columns.inner engine densities (Pairs.products engine pairs n pairs.Orbitals)
        let mutable sum, slope = 0.0, 0.0
        for m, level in Array.indexed pairs.Levels do
            let side = if m < pairs.Occupied then 1.0 else -1.0
            let width = if side * (level - pairs.Levels[n]) > 0.5 * pairs.Gap then broadening else 0.0
            for s, pole in Array.indexed poles do
                let distance = Complex(pairs.Levels[n] - level + side * pole, width)
                let term = (Block.get couplings s m).Real ** 2.0 / distance
                sum <- sum + term.Real
                slope <- slope - (term / distance).Real
        sum, slope
    0.5
    * Array.sum (poles |> Array.mapi (fun s pole -> pole - gaps[s] - 2.0 * (Block.get coulomb s s).Real)),
    selfEnergy
