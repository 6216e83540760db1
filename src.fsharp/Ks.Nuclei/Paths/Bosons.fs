namespace Ks

open Ks.Nuclei

/// The end-to-end distribution of identical bosons. A path that exchange joins into a cycle of n atoms is displaced as one path
/// at the inverse temperature nβ, so its free factor is exp(-m x²/2nβ).
[<RequireQualifiedAccess>]
module Bosons =
    /// Beads by slice and atom with their potentials. After the last slice, atom i goes on as atom Next[i].
    [<NoComparison; NoEquality>]
    type private Paths = { Slices: (Vec3[] * float)[]; Next: int[] }

    /// The same paths, cut one slice later.
    let private shifted (paths: Paths) : Paths =
        let first, energy = paths.Slices[0]
        { paths with
            Slices = Array.append paths.Slices[1..] [| paths.Next |> Array.map (Array.get first), energy |]
        }

    /// Grows the last slices of two atoms anew as free paths, with their ends swapped or not, and accepts as Metropolis does.
    let private regrow
        (random: System.Random)
        (tau: float, mass: float)
        (potential: Vec3[] -> float)
        (paths: Paths)
        : Paths =
        let p, count = paths.Slices.Length, paths.Next.Length
        let a, b, length = random.Next count, random.Next count, random.Next(1, p + 1)
        let next =
            if random.Next 2 = 0 then
                paths.Next
            else
                paths.Next |> Array.updateAt a paths.Next[b] |> Array.updateAt b paths.Next[a]
        let first, anchor, moved = fst paths.Slices[0], fst paths.Slices[p - length], List.distinct [ a; b ]
        let action (ends: int[]) =
            moved
            |> List.sumBy (fun i -> 0.5 * mass * Vec3.norm (first[ends[i]] - anchor[i]) ** 2.0 / (float length * tau))
        let slices = Array.copy paths.Slices
        for j in p - length + 1 .. p - 1 do
            let own, left = Array.copy (fst slices[j]), float (p - j + 1)
            for i in moved do
                let before, width = (fst slices[j - 1])[i], sqrt (tau * (left - 1.0) / (left * mass))
                own[i] <-
                    before
                    + (1.0 / left) * (first[next[i]] - before)
                    + Vec3.init (fun _ -> MathNet.Numerics.Distributions.Normal.Sample(random, 0.0, width))
            slices[j] <- own, potential own
        let rise = tau * (Array.sumBy snd slices - Array.sumBy snd paths.Slices) + action next - action paths.Next
        if random.NextDouble() < exp -rise then { Slices = slices; Next = next } else paths

    let internal check (taken: int) (dynamics: DynamicsOptions) (structure: Structure) : unit =
        if
            structure.Periodic.IsSome
            || (List.distinct structure.Labels).Length > 1
            || dynamics.BeadCount < 2
            || dynamics.Warmth = 0.0
            || taken < 1
        then
            Input.reject
                Keys.Structure.table
                "Bosons must be alike and without a cell, and need beads, a temperature and moves to sample."
                "Give those."

    /// ñ at the distances of the options, by Monte Carlo over paths and permutations. It skips some moves and then takes some. The
    /// temperature, the beads, the mass and the seed are those of `dynamics`. There must be no cell, around which paths could wind.
    let endToEnd
        (options: PathOptions)
        (skipped: int, taken: int)
        (dynamics: DynamicsOptions)
        (structure: Structure)
        (provider: ForceProvider)
        : (float<bohr> * Estimate) list =
        check taken dynamics structure
        let p, count, mass, random =
            dynamics.BeadCount,
            structure.Atoms.Length,
            (Integrator.masses dynamics structure)[0],
            System.Random dynamics.Seed
        let tau, sums = 1.0 / (dynamics.Warmth * float p), Blocking()
        let potential (positions: Vec3[]) =
            (provider.Provide(Freedom.placed (Array.get positions) structure)).TotalEnergy
        let estimate (paths: Paths) =
            let start, random3 =
                random.Next count, Vec3.init (fun _ -> MathNet.Numerics.Distributions.Normal.Sample(random, 0.0, 1.0))
            let cycle =
                Array.append
                    [| start |]
                    (paths.Next[start] |> Array.unfold (fun i -> if i = start then None else Some(i, paths.Next[i])))
            let along = defaultArg options.Direction ((1.0 / Vec3.norm random3) * random3)
            let at (x: float) =
                let rise (j: int) (cut: float) =
                    let own, before = Array.copy (fst paths.Slices[j]), snd paths.Slices[j]
                    for place, i in Array.indexed cycle do
                        own[i] <-
                            own[i]
                            + (x * (if place + j = 0 then cut else Ring.displacement (cycle.Length * p) (place * p + j)))
                              * along
                    potential own - before
                Estimators.free mass (dynamics.Warmth / float cycle.Length) x
                * exp (-tau * (0.5 * (rise 0 0.5 + rise 0 -0.5) + List.sum [ for j in 1 .. p - 1 -> rise j 0.0 ]))
            Array.map at options.Distances
        let move (paths: Paths) (index: int) =
            if index % max 1 ((skipped + taken) / 10) = 0 then
                options.Say $"Move {index} of {skipped + taken}"
            if index >= skipped && (index - skipped) % options.Stride = 0 then
                sums.Add(estimate paths)
            regrow random (tau, mass) potential (Seq.fold (fun own _ -> shifted own) paths (seq { 1 .. random.Next p }))
        let positions = structure.Atoms |> Array.map _.Position
        Seq.fold
            move
            { Slices = Array.create p (positions, potential positions); Next = Array.init count id }
            (Seq.init (skipped + taken) id)
        |> ignore
        [ for x, value in Array.zip options.Distances sums.Estimates -> x * 1.0<bohr>, value ]
