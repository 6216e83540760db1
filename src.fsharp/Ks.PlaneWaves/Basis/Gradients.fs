/// The gradients of orbitals, for the kinetic energy density τ = ½ Σ f |∇ψ|² and its potential -½ ∇·v∇.
module internal Ks.PlaneWaves.Gradients

open Ks
open Ks.Numerics

/// target ← keep · target + scale · ∂ψ/∂x along a Cartesian axis, for each column.
let private addSlope<'T>
    (waves: Waves)
    (axis: int)
    (scale: float)
    (keep: bool)
    (source: Block<'T>)
    (target: Block<'T>)
    : unit =
    let along = Array.init waves.Count (fun g -> scale * (Waves.vector waves g)[axis])
    for j in 0 .. source.Columns - 1 do
        let input = source.Column j
        let output = target.Column j
        if not keep then
            output.Clear()
        for g in 0 .. along.Length - 1 do
            output[2 * g] <- Simd.ofFloat (Simd.toFloat output[2 * g] - along[g] * Simd.toFloat input[2 * g + 1])
            output[2 * g + 1] <- Simd.ofFloat (Simd.toFloat output[2 * g + 1] + along[g] * Simd.toFloat input[2 * g])

/// ∂ψ/∂x in the workspace.
let slope<'T> (engine: Engine) (waves: Waves) (axis: int) (orbitals: Block<'T>) : Block<'T> =
    let result = Block.scratch<'T> engine.Workspace "slopes" orbitals.IsComplex orbitals.Rows orbitals.Columns
    addSlope waves axis 1.0 false orbitals result
    result

/// v ∂ψ/∂x in the workspace; `factors` is `Fft.multiplier v`.
let private flux<'T when 'T: unmanaged>
    (engine: Engine)
    (waves: Waves)
    (factors: 'T[])
    (axis: int)
    (orbitals: Block<'T>)
    : Block<'T> =
    let result = Block.scratch<'T> engine.Workspace "fluxes" orbitals.IsComplex orbitals.Rows orbitals.Columns
    Fft.multiply engine waves.Support factors (slope engine waves axis orbitals) result
    result

/// target ← target - ½ ∇·(v ∇ψ)
let addOperator<'T when 'T: unmanaged>
    (engine: Engine)
    (waves: Waves)
    (factors: 'T[])
    (source: Block<'T>)
    (target: Block<'T>)
    : unit =
    for axis in 0..2 do
        addSlope waves axis -0.5 true (flux engine waves factors axis source) target

/// Σ f Re ⟨∂ᵢψ| v |∂ⱼψ⟩
let moment (engine: Engine) (waves: Waves) (factors: float[]) (orbitals: Block<float>) (electrons: float[]) : Mat3 =
    Mat3.ofRows (fun i ->
        let image = flux engine waves factors i orbitals
        Vec3.init (fun j ->
            let other = slope engine waves j orbitals
            electrons
            |> Array.mapi (fun band f -> f * Vectors.dot (image.Column band) (other.Column band))
            |> Array.sum))
