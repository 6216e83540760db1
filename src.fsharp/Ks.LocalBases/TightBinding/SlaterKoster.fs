/// The NRL tight-binding model of copper: nine orbitals (s, p, d), two-centre integrals, and levels that follow the density of
/// the neighbours (Mishin et al., Phys. Rev. B 63, 224106). Energies are in hartree.
module internal Ks.LocalBases.TightBinding.SlaterKoster

open System
open Ks

let private table: Map<string, float[]> =
    use reader =
        new IO.StreamReader(Reflection.Assembly.GetExecutingAssembly().GetManifestResourceStream "copper.txt")
    Map
        [
            for line in reader.ReadToEnd().Split('\n', StringSplitOptions.RemoveEmptyEntries) do
                if line[0] <> '#' then
                    let words = line.Split ' '
                    words[0], Array.map float words[1..]
        ]

[<Literal>]
let Orbitals = 9

[<Literal>]
let Valence = 11.0

/// Atoms further apart do not couple.
let cutoff: float = table["cutoff"].[0]

let private momenta: int[] = [| 0; 1; 1; 1; 2; 2; 2; 2; 2 |]

/// exp(-rate R) times the fading of a bond, and the derivative of its logarithm.
let private envelope (rate: float) (distance: float) : float * float =
    let own = table["cutoff"]
    let fade = 1.0 / (1.0 + exp ((distance - own[1]) / own[2]))
    exp (-rate * distance) * fade, -rate - (1.0 - fade) / own[2]

/// What a neighbour adds to the density ρ at an atom, and its derivative by the distance.
let embedding (distance: float) : float * float =
    let value, slope = envelope (table["decay"].[0] ** 2.0) distance
    value, value * slope

/// The level of each orbital at a density, and its derivative.
let levels (density: float) : (float * float)[] =
    let x = Math.Cbrt density ** 2.0
    momenta
    |> Array.map (fun l ->
        let c = table["level-" + "spd".Substring(l, 1)]
        float Units.rydberg * (c[0] + x * (c[1] + x * (c[2] + x * c[3]))),
        (if density > 0.0 then
             float Units.rydberg * (c[1] + x * (2.0 * c[2] + 3.0 * x * c[3])) * 2.0 * x / (3.0 * density)
         else
             0.0))

/// The parameters of H or S, with their unit. Those of angular momenta l ≤ l′ and m about the bond are at 9l + 3l′ + m.
[<NoComparison; NoEquality>]
type Integrals = { Rows: float[] option[]; Scale: float }

let private integrals (name: string) (scale: float) : Integrals =
    {
        Rows = Array.init 27 (fun i -> table.TryFind $"{name}-{i / 9}{i / 3 % 3}{i % 3}")
        Scale = scale
    }

let hopping: Integrals = integrals "hopping" (float Units.rydberg)

let overlap: Integrals = integrals "overlap" 1.0

let private radial (own: Integrals) (distance: float) : float[] * float[] =
    let one (c: float[]) =
        let (size, slope), polynomial = envelope (c[3] * c[3]) distance, c[0] + distance * (c[1] + distance * c[2])
        own.Scale * polynomial * size, own.Scale * size * (c[1] + 2.0 * distance * c[2] + polynomial * slope)
    own.Rows |> Array.map (Option.fold (fun _ -> one) (0.0, 0.0)) |> Array.unzip

/// The d orbitals are rᵀ Q r with these traceless Q, each of square norm 2: xy, yz, zx, x² - y² and 3z² - r². The others have zero.
let private quadrupoles: Mat3[] =
    let pair (a: int) (b: int) = Mat3.init (fun i j -> if (i, j) = (a, b) || (i, j) = (b, a) then 1.0 else 0.0)
    [|
        yield! Array.create 4 Mat3.Zero
        pair 0 1
        pair 1 2
        pair 2 0
        pair 0 0 + -1.0 * pair 1 1
        sqrt 3.0 * pair 2 2 + Mat3.diagonal (-1.0 / sqrt 3.0)
    |]

/// Seen along a bond, an orbital has a σ amplitude and a π vector across the bond; the rest is δ. The π vector is what lies across the
/// bond of the orbital's axis, or of Q n, and `Along` is what lies along it. This yields the table of Slater and Koster, Phys. Rev. 94,
/// 1498.
[<Struct; NoComparison; NoEquality>]
type private Aspect = { Sigma: float; Pi: Vec3; Along: float; SigmaSlope: Vec3 }

let private aspects (n: Vec3) : Aspect[] =
    Array.init Orbitals (fun a ->
        let axis =
            if momenta[a] = 1 then
                Vec3.init (fun i -> if i = a - 1 then 1.0 else 0.0)
            else
                Mat3.apply quadrupoles[a] n
        let along = Vec3.dot axis n
        let across = axis - along * n
        match momenta[a] with
        | 0 -> { Sigma = 1.0; Pi = across; Along = along; SigmaSlope = across }
        | 1 -> { Sigma = along; Pi = across; Along = along; SigmaSlope = across }
        | _ -> { Sigma = sqrt 0.75 * along; Pi = across; Along = along; SigmaSlope = sqrt 3.0 * across })

/// Where the integrals of two orbitals start, and the sign that their order gives.
let private kindOf (a: int) (b: int) : struct (int * float) =
    let l, k = momenta[a], momenta[b]
    9 * min l k + 3 * max l k, (if l > k && (l + k) % 2 = 1 then -1.0 else 1.0)

let private element (values: float[]) (seen: Aspect[]) (a: int) (b: int) : float =
    let struct (at, sign) = kindOf a b
    let sigma, pi = seen[a].Sigma * seen[b].Sigma, Vec3.dot seen[a].Pi seen[b].Pi
    sign
    * (values[at] * sigma
       + values[at + 1] * pi
       + values[at + 2] * ((if a = b then 1.0 else 0.0) - sigma - pi))

/// The block between orbital a of an atom and b of one that lies `bond` from it, at 9a + b.
let block (own: Integrals) (bond: Vec3) : float[] =
    let distance = Vec3.norm bond
    let values, seen = fst (radial own distance), aspects ((1.0 / distance) * bond)
    Array.init (Orbitals * Orbitals) (fun i -> element values seen (i / Orbitals) (i % Orbitals))

/// The gradient of Σ weights · block by the bond.
let gradient (own: Integrals) (bond: Vec3) (weights: float[]) : Vec3 =
    let distance = Vec3.norm bond
    let n = (1.0 / distance) * bond
    let (values, slopes), seen = radial own distance, aspects n
    let mutable stretching, turning = 0.0, Vec3.Zero
    for i in 0 .. weights.Length - 1 do
        let a, b = i / Orbitals, i % Orbitals
        let struct (at, sign) = kindOf a b
        let x, y = seen[a], seen[b]
        let ofSigma = y.Sigma * x.SigmaSlope + x.Sigma * y.SigmaSlope
        let ofPi = Mat3.apply quadrupoles[a] y.Pi + Mat3.apply quadrupoles[b] x.Pi - x.Along * y.Pi - y.Along * x.Pi
        stretching <- stretching + weights[i] * element slopes seen a b
        turning <-
            turning
            + (sign * weights[i])
              * ((values[at] - values[at + 2]) * ofSigma + (values[at + 1] - values[at + 2]) * ofPi)
    stretching * n + (1.0 / distance) * (turning - Vec3.dot turning n * n)
