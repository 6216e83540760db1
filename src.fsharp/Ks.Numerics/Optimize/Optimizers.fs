namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// The optimizers.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Optimizer =
    let private create (name: string) (search: Search) (first: Proposal) : Optimizer =
        { Called = name; Begin = first; Searching = search }

    /// `share` is the part of the last direction that stays, from g·Pg, y·Pg, the last g·Pg and y·d. The first trial goes as
    /// far as the last curvature suggests.
    let rec private conjugating
        (isPreconditioned: bool)
        (share: float * float * float * float -> float)
        (past: (float[] * float) option)
        : Proposal =
        Proposal(fun _ here last ->
            let g = here.Gradient
            let eased = if isPreconditioned then here.Compliance g else g
            let size, downhill = Vectors.inner g eased, Descent.times -1.0 eased
            let direction, length =
                match past, last with
                | Some(before, earlier), Some(s, y) when Vectors.inner s y > 0.0 ->
                    let kept = share (size, Vectors.inner y eased, earlier, Vectors.inner y before)
                    let mixed = Vectors.sum (max 0.0 kept) before 1.0 downhill
                    let chosen = if Vectors.inner mixed g < -0.01 * size then mixed else downhill
                    chosen,
                    -Vectors.inner chosen g * Vectors.inner s s / (Vectors.inner chosen chosen * Vectors.inner s y)
                | _ -> downhill, Vectors.inner g (here.Compliance g) / (size + 1e-300)
            Descent.times length direction, conjugating isPreconditioned share (Some(direction, size)))

    let private polakRibiere (_: float, change: float, earlier: float, _: float) : float = change / earlier

    /// Along the gradient, to the lowest point each time.
    let steepest: Optimizer = create "steepest" Search.Minimize (conjugating false (fun _ -> 0.0) None)

    /// Conjugate gradients of Polak and Ribière, without a preconditioner.
    let conjugateGradient: Optimizer = create "cg" Search.Minimize (conjugating false polakRibiere None)

    /// The same with the rule of Fletcher and Reeves, and Powell's restarts.
    let fletcherReeves: Optimizer =
        let share (size: float, change: float, earlier: float, _) =
            if abs (size - change) > 0.2 * size then 0.0 else size / earlier
        create "cg-fr" Search.Minimize (conjugating false share None)

    /// The same with the rule of Hestenes and Stiefel.
    let hestenesStiefel: Optimizer =
        create "cg-hs" Search.Minimize (conjugating false (fun (_, change, _, along) -> change / along) None)

    /// Conjugate gradients of Polak and Ribière, with a preconditioner.
    let preconditionedCg: Optimizer = create "pcg" Search.Minimize (conjugating true polakRibiere None)

    /// The inverse Hessian that these pairs of a step and its change of the gradient make of a guess.
    let private inverseHessian (guess: float[] -> float[]) (pairs: (float[] * float[]) list) : float[] -> float[] =
        let scale =
            List.tryHead pairs
            |> Option.fold (fun _ (s, y) -> Vectors.inner s y / Vectors.inner y (guess y)) 1.0
        let rec inverse (known: (float[] * float[] * float) list) (vector: float[]) =
            match known with
            | [] -> Descent.times scale (guess vector)
            | (s, y, curvature) :: older ->
                let along = Vectors.inner s vector / curvature
                Vectors.combine -along (System.Span y) 1.0 (System.Span vector)
                let rest = inverse older vector
                Vectors.combine (along - Vectors.inner y rest / curvature) (System.Span s) 1.0 (System.Span rest)
                rest
        Array.copy >> inverse [ for s, y in pairs -> s, y, Vectors.inner s y ]

    let rec private remembering
        (step: (float[] -> float[]) -> (float[] * float[]) list -> float[] -> float[])
        (pairs: (float[] * float[]) list)
        : Proposal =
        Proposal(fun _ here last ->
            // A pair without positive curvature would make the Hessian indefinite.
            let kept =
                List.truncate 30 ((Option.toList last |> List.filter (fun (s, y) -> Vectors.inner s y > 0.0)) @ pairs)
            step (inverseHessian here.Compliance kept) kept here.Gradient, remembering step kept)

    /// Limited-memory BFGS (Liu and Nocedal, Math. Program. 45, 503).
    let lbfgs: Optimizer =
        create "lbfgs" Search.Backtrack (remembering (fun inverse _ -> inverse >> Descent.times -1.0) [])

    /// L-BFGS from the combination of recent points that has the shortest step (Császár and Pulay, J. Mol. Struct. 114, 31).
    let diis: Optimizer =
        let step (inverse: float[] -> float[]) (pairs: (float[] * float[]) list) (gradient: float[]) =
            let plain, recent = inverse gradient, List.truncate 6 pairs |> Array.ofList
            let images = recent |> Array.map (snd >> inverse)
            let normal (i: int) (j: int) = Vectors.inner (snd recent[i]) images[j] * (if i = j then 1.0 + 1e-6 else 1.0)
            let weights =
                if recent.Length = 0 then
                    [||]
                else
                    CreateMatrix
                        .Dense(recent.Length, recent.Length, normal)
                        .Solve(CreateVector.Dense(images |> Array.map (Vectors.inner gradient)))
                        .ToArray()
            let mixed =
                Array.zip3 weights recent images
                |> Array.fold (fun sum (w, (s, _), image) -> Vectors.sum w (Vectors.sum 1.0 s -1.0 image) 1.0 sum) plain
            Descent.times -1.0 (if Vectors.inner mixed gradient > 0.0 then mixed else plain)
        create "diis" Search.Backtrack (remembering step [])

    let rec private spectral (length: float) : Proposal =
        Proposal(fun _ here last ->
            let next =
                last
                |> Option.filter (fun (s, y) -> Vectors.inner s y > 0.0)
                |> Option.fold (fun _ (s, y) -> Vectors.inner s y / Vectors.inner y (here.Compliance y)) length
            Descent.times -next (here.Compliance here.Gradient), spectral next)

    /// Gradient steps whose length follows the last curvature (Barzilai and Borwein, IMA J. Numer. Anal. 8, 141).
    let barzilaiBorwein: Optimizer = create "barzilai-borwein" Search.Accept (spectral 1.0)

    /// The time step is in units where the stiffest expected mode has the frequency 1.
    let rec private coasting (time: float, steering: float, downhill: int) (velocity: float[] option) : Proposal =
        Proposal(fun _ here _ ->
            let push = Descent.times -1.0 (here.Compliance here.Gradient)
            let state, kept =
                match velocity with
                | Some v when Vectors.inner v here.Gradient < 0.0 ->
                    (if downhill >= 5 then
                         min 3.0 (1.1 * time), 0.99 * steering, downhill
                     else
                         time, steering, downhill + 1),
                    Vectors.sum (1.0 - steering) v (steering * sqrt (Vectors.inner v v / Vectors.inner push push)) push
                | _ -> ((if velocity.IsSome then 0.5 * time else time), 0.1, 0), Array.zeroCreate push.Length
            let dt, _, _ = state
            let next = Vectors.sum dt push 1.0 kept
            Descent.times dt next, coasting state (Some next))

    /// Damped dynamics that steers into the force and stops when it goes uphill (Bitzek et al., Phys. Rev. Lett. 97, 170201).
    let fire: Optimizer = create "fire" Search.Accept (coasting (0.8, 0.1, 0) None)

    let rec private augmenting () : Proposal =
        Proposal(fun engine here _ -> Newton.augmentedStep engine here, augmenting ())

    /// Second-order steps from the augmented Hessian (CIAH). It is for orbitals, whose Hessian is cheap to apply.
    let ciah: Optimizer = create "ciah" Search.Backtrack (augmenting ())

    let internal firstOrder: Optimizer list =
        [
            lbfgs
            fire
            barzilaiBorwein
            steepest
            conjugateGradient
            fletcherReeves
            hestenesStiefel
            preconditionedCg
            diis
        ]
