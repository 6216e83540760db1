/// A quantum dot on a grid.
module internal Ks.LocalBases.Grid.GridDot

open System
open Ks
open Ks.LocalBases
open Ks.Numerics

let functional (dimensions: int) : Xc =
    match dimensions with
    | 1 -> Xc.none
    | 2 -> Xc.semilocal ("lda-2d") 0 ([| Semilocal.local Lda.planar |])
    | _ -> Xc.lda

/// The interaction of two points; for a point with itself, the mean of 1/r over its rectangle or its sphere of equal volume.
let private interaction (mesh: Mesh) (r: float) : float =
    match mesh.Steps with
    | [| _ |] -> 1.0 / sqrt (r * r + 1.0)
    | _ when r > 0.0 -> 1.0 / r
    | [| a; b |] -> 2.0 * (Math.Asinh(b / a) / b + Math.Asinh(a / b) / a)
    | _ -> 1.5 / Math.Cbrt(3.0 * mesh.Element / (4.0 * Math.PI))

/// The Hartree potential with open boundaries: a convolution on a grid twice as large (Hockney, Methods Comput. Phys. 9,
/// 135). The points play the part of frequencies, so the pruned transform skips the padding.
let hartree (engines: Engines) (mesh: Mesh) : float[] -> float[] =
    let padded (values: 'T[]) (fill: 'T) = Array.init 3 (fun axis -> defaultArg (Array.tryItem axis values) fill)
    let n, steps = padded mesh.Shape 1, padded mesh.Steps 0.0
    let grid = Grid.create [| for axis in 2..-1..0 -> Axis.smoothLength 1 (2 * n[axis] - 1) |]
    let offsets =
        [|
            for h in 0 .. n[2] - 1 do
                for k in 1 - n[1] .. n[1] - 1 do
                    for l in 1 - n[0] .. n[0] - 1 do
                        if (h, k, l) >= (0, 0, 0) then
                            { H = h; K = k; L = l }
        |]
    let coefficient (index: int) (m: Miller) =
        let r = Vec3.norm (Vec3.create (float m.L * steps[0]) (float m.K * steps[1]) (float m.H * steps[2]))
        [| (if index = 0 then 1.0 else sqrt 2.0) * mesh.Element * interaction mesh r; 0.0 |]
    let kernel =
        engines.Run(fun engine ->
            Fft.toPoints engine (Support.create grid true offsets) [| Array.mapi coefficient offsets |> Array.concat |])
    let factors = Fft.multiplier<float> kernel[0]
    let support =
        Support.create
            grid
            false
            (Array.init mesh.Points (fun i -> { H = i / (n[0] * n[1]); K = i / n[0] % n[1]; L = i % n[0] }))
    fun density ->
        let data = Array.init (2 * density.Length) (fun i -> if i % 2 = 0 then density[i / 2] else 0.0)
        let result = Array.zeroCreate<float> data.Length
        engines.Run(fun engine ->
            Fft.multiply engine support factors (Support.vectors support 1 data) (Support.vectors support 1 result))
        Array.init density.Length (fun i -> result[2 * i])

/// The terms of the density at the mesh's points, each with its potential there. The kinetic energy is that of the matrix.
let terms (engines: Engines) (problem: Problem) (mesh: Mesh) (external: float[]) : Term<float[], float[]> list =
    let coulomb = hartree engines mesh
    let ofField (name: string) (evaluate: float[] -> float * float[]) =
        Some [ PointBasis.term mesh name (evaluate >> fun (sum, potential) -> mesh.Element * sum, potential) ]
    Term.discretize "A quantum dot" engines problem (fun term ->
        match term.TermKind with
        | TermKind.Kinetic -> Some []
        | TermKind.Local -> ofField term.Title (fun density -> Vectors.inner density external, external)
        | TermKind.Hartree ->
            ofField term.Title (fun density ->
                let repulsion = coulomb density
                0.5 * Vectors.inner density repulsion, repulsion)
        | TermKind.ExchangeCorrelation ->
            ofField term.Title (fun density ->
                let xc =
                    density
                    |> Array.map (fun n ->
                        Semilocal.evaluate problem.Xc.Parts (Semilocal.uniform (0.5 * n) (0.5 * n)))
                xc |> Array.sumBy _.Value, xc |> Array.map _.Slope.Up)
        | _ -> None)

/// The local basis, with the inner product of its densities and its starting density.
let create
    (engines: Engines)
    (problem: Problem)
    (dot: QuantumDot)
    (mesh: Mesh)
    (order: int)
    : LocalBasis * (float[] -> float[] -> float) * float[] =
    let coulomb = hartree engines mesh
    let position (point: int) =
        Array.map3
            (fun (i: int) (step: float) (edge: float) -> float (i + 1) * step - 0.5 * edge)
            (Mesh.indices mesh point)
            mesh.Steps
            dot.Edges
    let external = Array.init mesh.Points (position >> dot.External)
    Input.requireFinite Keys.Dot.table "external potential" external
    let integral (a: float[]) (b: float[]) = mesh.Element * Vectors.inner a b
    let hump (point: int) =
        Array.map2 (fun (x: float) (edge: float) -> sqrt (cos (Math.PI * x / edge))) (position point) dot.Edges
        |> Array.reduce (*)
    let start = Array.init mesh.Points hump
    // Anderson's method asks for each stored residual's potential many times.
    let potentials = Runtime.CompilerServices.ConditionalWeakTable<float[], float[]>()
    PointBasis.create
        "A quantum dot"
        (engines, problem)
        (mesh, order, None)
        (KPoints.points KPoints.gamma)
        (terms engines problem mesh external),
    (fun a b -> 0.5 * integral (potentials.GetValue(a, coulomb)) b),
    Vectors.sum 0.0 start (dot.Occupants / (mesh.Element * Array.sum start)) start
