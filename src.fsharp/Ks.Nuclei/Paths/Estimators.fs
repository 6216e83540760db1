/// What one configuration of paths says about an atom (Lin, Morrone, Car and Parrinello, Phys. Rev. Lett. 105, 110602).
module internal Ks.Nuclei.Estimators

open Ks
open Ks.Numerics

let private forceOn (step: DynamicsStep) (atom: int) (slice: int) : Vec3 = (snd step.Slices[slice]).AtomForces[atom]

let private byAxis (a: Vec3) (b: Vec3) : Vec3 = Vec3.create (a.X * b.X) (a.Y * b.Y) (a.Z * b.Z)

let private thermal (step: DynamicsStep) : Vec3 = Vec3.init (fun _ -> 0.5 * step.Mechanics.Options.Warmth)

/// The kinetic energy along each axis by the centroid virial: T/2 - ½ ⟨(r - r̄) F⟩.
let virial (step: DynamicsStep) (atom: int) : Vec3 =
    let centre = step.Centroid atom
    let mutable sum = thermal step
    for j in 0 .. step.Slices.Length - 1 do
        sum <-
            sum
            - 0.5
              * step.Mechanics.Ring.Shares[j]
              * byAxis ((fst step.Slices[j]).Atoms[atom].Position - centre) (forceOn step atom j)
    sum

/// The same from the correlation of the forces in imaginary time: T/2 + β²/4m ∫ u (1 - u) ⟨F(s) F(s + u)⟩.
let forceCorrelation (step: DynamicsStep) (atom: int) : Vec3 =
    let p, beta = step.Mechanics.Ring.Beads, 1.0 / step.Mechanics.Options.Warmth
    let forces = Array.init p (forceOn step atom)
    let mutable sum = Vec3.Zero
    for j in 1 .. p - 1 do
        for i in 0 .. j - 1 do
            sum <- sum + float ((j - i) * (p - j + i)) * byAxis forces[i] forces[j]
    thermal step + (beta * beta / (2.0 * step.Mechanics.AtomMasses[atom] * float p ** 4.0)) * sum

/// The vector between the ends of an atom's path.
let ends (step: DynamicsStep) (atom: int) : Vec3 =
    if step.Mechanics.Ring.IsCut then
        Freedom.vectorAt step.Modes (step.Mechanics.Ring.Beads * step.Mechanics.AtomMasses.Length + atom)
    else
        Vec3.Zero

/// The gradient of U = -ln(ñ/ñ₀) by that vector: -β ∫ y F.
let meanForce (step: DynamicsStep) (atom: int) : Vec3 =
    let ring = step.Mechanics.Ring
    (-1.0 / step.Mechanics.Options.Warmth)
    * Array.sum (
        ring.Shares
        |> Array.mapi (fun j share -> share * Ring.displacement ring.Beads j * forceOn step atom j)
    )

/// exp(-β ∫ ΔV) when an atom's ends move further apart by a vector, for each of some such moves in turn.
let perturbations (step: DynamicsStep) (moves: (int * Vec3)[]) : float[] =
    let p, engines = step.Mechanics.Ring.Beads, step.Mechanics.Engines
    let ofSlice (j: int) =
        let structure, found = step.Slices[j % step.Slices.Length]
        let change, share, y =
            ForceProvider.probe structure found, (if j % p = 0 then 0.5 else 1.0) / float p, Ring.displacement p j
        moves
        |> Array.map (fun (atom, move) ->
            if y = 0.0 || move = Vec3.Zero then
                0.0
            else
                share * change atom (structure.Atoms[atom].Position + y * move))
    let own =
        [| 0..p |]
        |> Array.filter (fun j -> j % step.Slices.Length % engines.Ranks.Count = engines.Ranks.Rank)
    let rises =
        Ranks.alone (fun () -> Threads.init engines.Threads own.Length (Array.get own >> ofSlice))
        |> Array.fold (fun sum part -> Vectors.sum 1.0 sum 1.0 part) (Array.zeroCreate moves.Length)
    engines.Ranks.Sum rises
    rises |> Array.map (fun rise -> exp (-rise / step.Mechanics.Options.Warmth))

/// ñ₀ = exp(-m x²/2β), the end-to-end distribution of a free particle.
let free (mass: float) (warmth: float) (distance: float) : float = exp (-0.5 * mass * warmth * distance * distance)
