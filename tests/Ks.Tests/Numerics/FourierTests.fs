module internal Tests.FourierTests

open System
open System.Numerics
open Expecto
open Ks.Numerics

/// Every butterfly, twiddled prime powers, coprime products and a large prime.
let private lengths = [ 1..16 ] @ [ 18; 20; 25; 27; 30; 32; 45; 49; 64; 72; 81; 125; 128; 150 ]

let private randomSupport (random: Random) isReal =
    let long = random.Next 3
    let shape = Array.init 3 (fun axis -> if axis = long then pick random lengths else random.Next(1, 7))
    let range axis = [ -((shape[axis] - 1) / 2) .. (shape[axis] - 1) / 2 ]
    let frequencies =
        [|
            for h in range 0 do
                for k in range 1 do
                    for l in range 2 do
                        let isKept = random.Next 3 = 0 && (not isReal || (h, k, l) > (0, 0, 0))
                        if isKept || (h, k, l) = (0, 0, 0) then
                            { H = h; K = k; L = l }
        |]
    Support.create (Grid.create shape) isReal frequencies, frequencies

let private randomFunctions random (support: Support) count =
    let block =
        Support.vectors support count (Array.init (2 * support.Count * count) (fun _ -> between random -1.0 1.0))
    for j in 0 .. count - 1 do
        if support.IsReal then
            block.Data[j * block.Stride + 1] <- 0.0
    block

/// exp(2πi m·r) for each frequency and each point in natural order.
let private wavesOn (grid: Grid) (frequencies: Miller[]) =
    let n = grid.Shape
    frequencies
    |> Array.map (fun m ->
        Array.init grid.Points (fun i ->
            let cycles =
                float (m.H * (i % n[0])) / float n[0]
                + float (m.K * (i / n[0] % n[1])) / float n[1]
                + float (m.L * (i / n[0] / n[1])) / float n[2]
            Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * cycles)))

let private pairWeight (support: Support) g = if support.IsReal && g > 0 then sqrt 2.0 else 1.0

let private valuesOf (support: Support) (waves: Complex[][]) (c: float[]) =
    Array.init support.Grid.Points (fun i ->
        let sum =
            Seq.fold
                (fun sum g -> sum + pairWeight support g * Complex(c[2 * g], c[2 * g + 1]) * waves[g][i])
                Complex.Zero
                (seq { 0 .. waves.Length - 1 })
        if support.IsReal then Complex(sum.Real, 0.0) else sum)

let private checkAgainstSums<'T when 'T: unmanaged> tolerance (random: Random) =
    let support, frequencies = randomSupport random (random.Next 2 = 0)
    let grid, count = support.Grid, random.Next(1, 20)
    let waves, functions = wavesOn grid frequencies, randomFunctions random support count
    let potential, j = Array.init grid.Points (fun _ -> between random -1.0 1.0), random.Next count
    let values, source = valuesOf support waves (functions.Column(j).ToArray()), Block.convert<float, 'T> functions
    let target, scale = Block.copy source, float support.Count
    Fft.multiply (engineOn 1) support (Fft.multiplier<'T> potential) source target
    let weighted = Array.map2 (fun (v: float) (f: Complex) -> v * f) (Grid.naturalOrder grid potential) values
    let expected =
        waves
        |> Array.mapi (fun g wave ->
            let c =
                Array.fold2 (fun sum f w -> sum + f * Complex.Conjugate w) Complex.Zero weighted wave
                * (pairWeight support g / float grid.Points)
            [| c.Real; c.Imaginary |])
    allNear (tolerance * sqrt scale) "V f" (Array.concat expected) (numbersOf (Block.columns j 1 target))
    let squares = Array.zeroCreate grid.Points
    Fft.addSquares (engineOn 1) support source [| Array.init count (fun n -> if n = j then 0.7 else 0.0), squares |]
    allNear
        (10.0 * tolerance * scale)
        "|f|²"
        (values |> Array.map (fun f -> 0.7 * f.Magnitude ** 2.0))
        (Grid.naturalOrder grid squares)

let tests =
    testList
        "Fourier transforms"
        [
            forSeeds 120 "products and squares equal the defining sums" (checkAgainstSums<float> 1e-12)
            forSeeds 60 "so they do in single precision" (checkAgainstSums<float32> 2e-6)
            forSeeds 40 "real fields go to their grid values and back" (fun random ->
                let support, frequencies = randomSupport random true
                let fields =
                    (randomFunctions random support (random.Next(1, 12))).Data |> Array.chunkBySize (2 * support.Count)
                let values = Fft.toPoints (engineOn 1) support fields
                let expected =
                    valuesOf support (wavesOn support.Grid frequencies) (Array.last fields) |> Array.map _.Real
                allNear 1e-10 "values" expected (Grid.naturalOrder support.Grid (Array.last values))
                allNear
                    1e-12
                    "coefficients"
                    (Array.concat fields)
                    (Array.concat (Fft.toFrequencies (engineOn 1) support values)))
            forSeeds 60 "one field alone is transformed as it is in a batch" (fun random ->
                let (support, _), engine = randomSupport random true, engineOn (random.Next(1, 4))
                let field, values = (randomFunctions random support 1).Data, Array.zeroCreate support.Grid.Points
                SingleField.transform engine support Planes.Trip.ToPoints field values
                allNear 1e-11 "values" (Fft.toPoints engine support [| field |]).[0] values
                let noise = values |> Array.map (fun _ -> between random -1.0 1.0)
                SingleField.transform engine support Planes.Trip.ToFrequencies field noise
                allNear 1e-13 "coefficients" (Fft.toFrequencies engine support [| noise |]).[0] field)
            forAll 4 "threads do not change a bit" flags (fun isReal ->
                let shift = if isReal then Ks.Vec3.Zero else Ks.Vec3.create 0.1 0.2 0.3
                let support =
                    Support.create
                        (Grid.create [| 30; 32; 36 |])
                        isReal
                        (Ks.PlaneWaves.Waves.sphere (Ks.Cell.cubic 9.0<Ks.bohr>) 12.0 shift)
                let source, factors =
                    randomFunctions (Random 1) support 11, Array.init support.Grid.Points (float >> sin)
                let on threads =
                    let target = Block.copy source
                    Fft.multiply (engineOn threads) support factors source target
                    target.Data
                Expect.isTrue (on 3 = on 1) "V f")
        ]
