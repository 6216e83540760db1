/// The screening and the energies that come of it, for random orthonormal states on a small grid.
module internal Tests.ScreeningTests

open System
open System.Numerics
open Expecto
open Ks
open Ks.Correlation
open Ks.Numerics
open Ks.PlaneWaves

let private engine () = engineOn 1

/// The waves fill the grid. The interaction is random, and finite at G = 0.
let private randomPairs (random: Random) (shape: int[]) filled count =
    let grid = Grid.create shape
    let half =
        [|
            for h in 0 .. shape[0] / 2 do
                for k in -shape[1] / 2 .. shape[1] / 2 do
                    for l in -shape[2] / 2 .. shape[2] / 2 do
                        if (h, k, l) >= (0, 0, 0) then
                            { H = h; K = k; L = l }
        |]
    let orbitals, gap =
        Columns.orthonormal (engine ()) (randomBlock random false grid.Points count), 10.0 ** between random -2.0 0.0
    Vectors.scale (sqrt (float grid.Points)) (Span orbitals.Data)
    let roots = half |> Array.map (fun _ -> between random 0.05 0.4)
    let offset band = if band = filled - 1 || band = filled then 0.0 else random.NextDouble()
    {
        Engines = Engines(Blas.current.Value.Value, random.Next(1, 3))
        Orbitals = orbitals
        Levels =
            Array.sort (
                Array.init count (fun band -> if band < filled then -(offset band) else gap + 2.0 * offset band)
            )
        Occupied = filled
        Waves = Support.create grid true half
        Roots = Array.init (2 * half.Length) (fun i -> if i = 1 then 0.0 else roots[i / 2])
        Tell = ignore
    }

let private somePairs (random: Random) =
    let filled = random.Next(1, 5)
    randomPairs random [| 5; 5; 3 |] filled (filled + random.Next(1, 9))

let private fullRank = Rank.Factor 100.0

let private kinds pairs fit =
    [ Polarization.dense pairs; Polarization.fitted pairs fit; Polarization.lowRank pairs fit ]

let private at omega polarization = Seq.head (Polarization.imaginary polarization [| omega |])

let private onWaves (polarization: Polarization) matrix =
    polarization.Span |> Option.fold (fun own span -> Symmetric.sandwich (engine ()) span own) matrix

let private frequency random = pick random [ 0.0; 10.0 ** between random -3.0 2.0 ]

/// (1 + Π)⁻¹ - 1 by Math.NET's LU.
let private inverseLessOne (matrix: Block<float>) =
    let one = MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseIdentity<float> matrix.Rows
    let own = MathNet.Numerics.LinearAlgebra.CreateMatrix.Dense(matrix.Rows, matrix.Rows, numbersOf matrix)
    Block.over false matrix.Rows matrix.Rows (((one + own).Inverse() - one).ToColumnMajorArray())

let private all (pairs: Pairs) = [| 0 .. pairs.Levels.Length - 1 |]

let tests =
    testList
        "screening"
        [
            forSeeds 100 "the contour rule gives the weight of a transition at any frequency" (fun random ->
                let low, omega = 10.0 ** between random -3.0 0.0, frequency random
                let high = low * 10.0 ** between random 0.0 3.5
                let x, g =
                    low * (high / low) ** random.NextDouble(), Polarization.weight (Complex(-omega * omega, 0.0))
                let sum =
                    Splitting.rule (if omega = 0.0 then Singular.AtZero else Singular.Below 0.0) low high
                    |> Array.sumBy (fun (node, weight) -> (weight * g node / (x - node)).Imaginary)
                near (1e-6 / x) "weight" (g (Complex(x, 0.0))).Real sum)

            forSeeds 3 "blocked products and factors are those of whole matrices" (fun random ->
                let order, own = random.Next(520, 600), engineOn 2
                let a, p = randomBlock random false 30 order, randomBlock random false 70 order
                let square = Symmetric.gram own a
                allNear 1e-12 "AᵀA" (numbersOf (Columns.inner own a a)) (numbersOf square)
                let image = Dense.product own (Form.Plain, a) (Form.Transposed, p)
                allNear
                    1e-9
                    "P A Pᵀ"
                    (numbersOf (Columns.inner own image image))
                    (numbersOf (Symmetric.sandwich own p square))
                let factor = Block.copy square
                Symmetric.factorize own 1.0 factor
                let root =
                    Block.init false order order (fun i j -> if i <= j then Block.get factor i j else Complex.Zero)
                allNear
                    1e-11
                    "UᵀU"
                    (numbersOf (Functions.sum 1.0 square 1.0 (identity false order)))
                    (numbersOf (Columns.inner own root root))
                let expected = Symmetric.sandwich own root square
                Symmetric.sandwichUpper own root square
                allNear 1e-9 "R A Rᵀ" (numbersOf expected) (numbersOf square))

            forSeeds 20 "χ₀ is symmetric, negative semidefinite and annihilates constants, at any rank" (fun random ->
                let pairs, omega = somePairs random, frequency random
                for polarization in kinds pairs (Polarization.fit pairs (Rank.Factor(between random 1.0 6.0))) do
                    let matrix = onWaves polarization (at omega polarization)
                    let values, _ = Dense.eigen (engine ()) matrix
                    let size = Array.last values
                    Expect.isGreaterThan size 0.0 "there is a response"
                    allNear (1e-12 * size) "symmetry" (numbersOf matrix) (numbersOf (Dense.adjoint matrix))
                    Expect.isGreaterThan values[0] (-1e-7 * size) "the least eigenvalue of -χ₀"
                    near (1e-9 * size) "χ₀ on a constant" 0.0 (Columns.norms matrix).[0])

            forSeeds 20 "at full rank the fit and the contour give the sum over transitions" (fun random ->
                let pairs, omega = somePairs random, frequency random
                match
                    kinds pairs (Polarization.fit pairs fullRank)
                    |> List.map (fun own -> numbersOf (onWaves own (at omega own)))
                with
                | dense :: others -> List.iter (allNear (1e-5 * Array.max dense) "Π" dense) others
                | [] -> failtest "There is no kind of screening.")

            forSeeds 20 "the Woodbury inverse is the dense one, for any vectors and even too many" (fun random ->
                let pairs, count, omega = somePairs random, random.Next(1, 100), frequency random
                let fit =
                    {
                        Points = Array.init count (fun _ -> random.Next pairs.Orbitals.Rows)
                        Vectors =
                            Functions.times
                                (Array.map ((*) 0.1) pairs.Roots)
                                (randomBlock random false pairs.Roots.Length count)
                        Error = 0.0
                    }
                let small = Polarization.lowRank pairs fit
                let expected = inverseLessOne (at omega (Polarization.fitted pairs fit))
                allNear 1e-8 "ε⁻¹" (numbersOf expected) (numbersOf (onWaves small (inverseLessOne (at omega small))))
                let values, _ = Dense.eigen (engine ()) expected
                Expect.isTrue (values[0] > -1.0 && Array.last values < 1e-6) "the eigenvalues of ε⁻¹ lie in (0, 1]")

            forSeeds 20 "the RPA energy is the zero-point energy of the excitations" (fun random ->
                let pairs = somePairs random
                let expected, _ = Peers.Excitations.solve (engine ()) pairs
                Expect.isLessThan expected 0.0 "the sign"
                for polarization in kinds pairs (Polarization.fit pairs fullRank) do
                    near (1e-5 * abs expected) "energy" expected (fst (Rpa.correlation polarization)))

            test "one transition has its closed form" {
                // Δ = 0.5, and a Coulomb energy of 0.3 for both spins together: (√(Δ² + 2ΔK) - Δ - K)/2.
                let pairs = { randomPairs (Random 1) [| 3; 3; 3 |] 1 2 with Levels = [| 0.0; 0.5 |] }
                let scale = sqrt (0.15 / Pairs.squareNorm (Pairs.products (engine ()) pairs 0 pairs.Empty))
                let polarization = Polarization.dense { pairs with Roots = Array.map ((*) scale) pairs.Roots }
                near 1e-7 "energy" -0.0291900756 (fst (Rpa.correlation polarization))
            }

            forSeeds 10 "the static terms have their signs, and fitted products give them too" (fun random ->
                let pairs = somePairs random
                let polarization, states = Polarization.lowRank pairs (Polarization.fit pairs fullRank), all pairs
                let terms, screening = Cohsex.correlation polarization None false states, Cohsex.screening polarization
                for (screened, hole), exchange in Array.zip terms (Cohsex.exchange pairs states) do
                    Expect.isTrue (screened >= 0.0 && hole <= 0.0 && exchange + screened <= 0.0) "0 ≤ W ≤ v"
                allNear
                    1e-5
                    "over the filled states"
                    (Array.map (fst >> (~-)) terms)
                    (Cohsex.byFit screening fullRank states pairs.Filled))

            forSeeds 10 "the Coulomb hole by closure is the sum over a complete set" (fun random ->
                let pairs = randomPairs random [| 3; 3; 3 |] (random.Next(1, 4)) 27
                for polarization in kinds pairs (Polarization.fit pairs (Rank.Factor 2.0)) do
                    let hole byClosure = Cohsex.correlation polarization None byClosure (all pairs) |> Array.map snd
                    allNear 1e-10 "hole" (hole false) (hole true)
                    let dynamic adds = Deformation.correlation polarization adds [| pairs.Occupied |] |> Array.map fst
                    allNear 1e-6 "no remainder" (dynamic false) (dynamic true))

            forSeeds
                15
                "contour deformation gives the sum over excitations, near the gap and far from it"
                (fun random ->
                    let pairs = somePairs random
                    let _, exact = Peers.Excitations.solve (engine ()) pairs
                    for polarization in kinds pairs (Polarization.fit pairs fullRank) do
                        for n, (value, slope) in Array.indexed (Deformation.correlation polarization false (all pairs)) do
                            // Only residues are broadened, so at the edges of the gap nothing is.
                            let isEdge = n = pairs.Occupied - 1 || n = pairs.Occupied
                            let expected, change = exact Deformation.Broadening n
                            near (if isEdge then 1e-5 else 2e-4) "Σc" expected value
                            near (if isEdge then 1e-3 else 1e-2) "its slope" change slope)
        ]
