/// The values of shells at points, and their derivatives.
module internal Ks.LocalBases.Collocation

open System
open Ks
open Ks.Numerics

/// Σ_n P_n(x, y, z) (d/r dr)^n f(r), by its polynomials. The form is closed under differentiation.
type Expansion = Harmonics.Monomial[][]

let derivative (axis: int) (expansion: Expansion) : Expansion =
    let part (n: int) = Array.tryItem n expansion |> Option.defaultValue [||]
    Array.init (expansion.Length + 1) (fun n ->
        Array.append (Harmonics.derivative axis (part n)) (Harmonics.times axis 1.0 (part (n - 1))))

/// The derivatives in the order value; x, y, z; xx, xy, xz, yy, yz, zz.
let private axes: int list[] =
    [| []; [ 0 ]; [ 1 ]; [ 2 ]; [ 0; 0 ]; [ 0; 1 ]; [ 0; 2 ]; [ 1; 1 ]; [ 1; 2 ]; [ 2; 2 ] |]

/// Where the second derivative along two axes stands among those.
let second (i: int) (j: int) : int = axes |> Array.findIndex ((=) [ min i j; max i j ])

let countUpTo (order: int) : int = [| 1; 4; 10 |][order]

/// By l, derivative and m.
let private expansions: Expansion[][][] =
    Array.init 6 (fun l ->
        axes
        |> Array.map (fun along -> [| for m in -l .. l -> List.foldBack derivative along [| Harmonics.solid l m |] |]))

/// Points as seen from a centre.
[<NoComparison; NoEquality>]
type View = { Coordinates: float[][]; Radii: float[]; Room: float[] }

let viewFrom (centre: Vec3) (points: Vec3[]) : View =
    let x, y, z, radii =
        Array.zeroCreate points.Length,
        Array.zeroCreate points.Length,
        Array.zeroCreate points.Length,
        Array.zeroCreate points.Length
    for i in 0 .. points.Length - 1 do
        x[i] <- points[i].X - centre.X
        y[i] <- points[i].Y - centre.Y
        z[i] <- points[i].Z - centre.Z
        radii[i] <- sqrt (x[i] * x[i] + y[i] * y[i] + z[i] * z[i])
    { Coordinates = [| x; y; z |]; Radii = radii; Room = Array.zeroCreate points.Length }

/// target ← target + polynomial · field
let private addPolynomial
    (view: View)
    (polynomial: Harmonics.Monomial[])
    (field: float[])
    (target: Span<float>)
    : unit =
    for term in polynomial do
        Array.blit field 0 view.Room 0 field.Length
        for factor in 0 .. term.X + term.Y + term.Z - 1 do
            Vectors.multiplyBy
                (Span
                    view.Coordinates[(if factor < term.X then 0
                                      elif factor < term.X + term.Y then 1
                                      else 2)])
                (Span view.Room)
        Vectors.combine term.Coefficient (Span view.Room) 1.0 target

/// Adds a shell to the columns from `first` on: its values to the first block, and its derivatives to any further ones.
let add (view: View) (shell: Shell) (first: int) (targets: Block<float>[]) : unit =
    let profiles = Shell.profiles shell axes[targets.Length - 1].Length view.Radii
    for kind in 0 .. targets.Length - 1 do
        for m in 0 .. shell.Size - 1 do
            let expansion = expansions[shell.Degree].[kind].[m]
            for n in 0 .. expansion.Length - 1 do
                addPolynomial view expansion[n] profiles[n] (targets[kind].Column(first + m))

/// Directions and weights that integrate harmonics up to degree 2n - 1 over the sphere: Gauss and Legendre's rule in cos θ.
let sphere (n: int) : (Vec3 * float)[] =
    let rule = MathNet.Numerics.Integration.GaussLegendreRule(-1.0, 1.0, n)
    [|
        for z, weight in Array.zip rule.Abscissas rule.Weights do
            for i in 0 .. 2 * n - 1 do
                let turn, across = (float i + 0.5) / float n, sqrt (1.0 - z * z)
                Vec3.create (across * Double.CosPi turn) (across * Double.SinPi turn) z, weight * Math.PI / float n
    |]
