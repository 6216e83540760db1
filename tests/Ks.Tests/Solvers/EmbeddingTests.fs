module internal Tests.EmbeddingTests

open System
open System.Numerics
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics
open Ks.Solvers
open Tests.Matrices

let private side, private order = 9, 81

/// A disordered square lattice with open edges, whose every row is a site.
let private lattice (random: Random) (overlap: float) =
    let matrix (bond: float) (diagonal: unit -> float) =
        SparseMatrix.symmetric
            order
            [
                for i in 0 .. order - 1 do
                    i, i, diagonal ()
                    for j in [ (if (i + 1) % side > 0 then i + 1 else order); i + side ] do
                        if j < order then
                            i, j, bond * between random 0.7 1.0
            ]
    let h, s = matrix -1.0 (fun () -> between random -0.5 0.5), matrix overlap (fun () -> 1.0)
    { ScalingTests.requestOf [ h, s, 2.0 ] 70.0 0.4 with
        Centres = Some { Firsts = [| 0..order |]; Distance = fun _ _ -> nan }
    }

let private pole = Complex(0.3, 1.2)

/// The pieces of the local solver at one pole, in dense form.
type private Bench(request: DensityRequest, hops: int) =
    let pencil = SitePencil.create request (RealSystem.ofRequest request)
    let spectra, surveys = RegionSpectra.create request pencil, Probes.local pencil (Extent.Hops hops)

    member _.Shifted = dense request.Pencils[0].H - pole * dense request.Pencils[0].S
    member _.Plain = Embedding.ignored spectra
    member _.LeastSquares = Embedding.leastSquares pencil spectra

    member _.Coarse(shells, seed) =
        Embedding.coarseGrained (Application.iterative request.Engines true pencil) spectra (shells, seed)

    member _.Corrected(kind, first) = SelfEnergy.corrected kind (request, pencil, surveys) first

    /// The largest entry within the regions.
    member _.Largest(matrix: Matrix<Complex>) =
        List.max
            [
                for j in 0 .. order - 1 do
                    for i in pencil.Around (Extent.Hops hops) j -> matrix[i, j].Magnitude
            ]

    member _.Columns(resolvent: RegionResolvent) =
        let result, atPole = CreateMatrix.Dense<Complex>(order, order), resolvent [| pole, 1e-12 |]
        for survey in surveys do
            let region = SitePencil.region pencil survey.Sites
            for probe in survey.Probes do
                let re, im = atPole (engineOn 1) region (probe.Fill region) |> Array.exactlyOne |> ComplexPanel.halves
                for row, site in Array.indexed survey.Sites do
                    result[site, probe.Support[0]] <- Complex(re[SiteMatrix.Lanes * row], im[SiteMatrix.Lanes * row])
        result

let private identity = CreateMatrix.DenseIdentity<Complex> order

let private identities =
    let property name check =
        forSeeds 3 name (fun random -> check (lattice random (pick random [ 0.0; 0.12 ])) (random.Next(2, 4)))
    [
        property "a least-squares column satisfies the normal equations" (fun request hops ->
            let own = Bench(request, hops)
            let slope (g: Matrix<Complex>) =
                own.Largest(own.Shifted.ConjugateTranspose() * (own.Shifted * g - identity))
            near 1e-10 "slope" 0.0 (slope (own.Columns own.LeastSquares))
            Expect.isGreaterThan (slope (own.Columns own.Plain)) 1e-3 "without")
        property "the first order errs by the square of the error" (fun request hops ->
            let own = Bench(request, hops)
            let exact = own.Shifted.Inverse()
            for first in [ own.Plain; own.LeastSquares ] do
                let error, found =
                    exact - own.Columns first, own.Columns(own.Corrected(Correction.Perturbative, first))
                near 1e-10 "rest" 0.0 (own.Largest(exact - found - error.Transpose() * own.Shifted * error)))
        property "the optimized matrix is G H G within the regions" (fun request hops ->
            let own = Bench(request, hops)
            let g = own.Columns(own.Corrected(Correction.Optimized, own.Plain))
            near 1e-10 "eq. (54b)" 0.0 (own.Largest(g - g * own.Shifted * g))
            near (0.2 * own.Largest g) "not a trivial root" 0.0 (own.Largest(g - own.Shifted.Inverse())))
        property "coarse-graining beats cutting off, and follows its seed" (fun request hops ->
            let own = Bench(request, hops)
            let error resolvent = own.Largest(own.Columns resolvent - own.Shifted.Inverse())
            let first, second = error (own.Coarse(3, 1)), error (own.Coarse(3, 2))
            // The method is random, and one seed alone can be unlucky.
            Expect.isLessThan ((first + second + error (own.Coarse(3, 3))) / 3.0) (error own.Plain) "mean error"
            Expect.equal (error (own.Coarse(3, 1))) first "the same seed"
            Expect.notEqual second first "another seed")
        test "shells that are no larger than the region's edge stay exact" {
            let chain = SparseMatrix.symmetric order [ for i in 1 .. order - 1 -> i - 1, i, -1.0 - 0.2 * sin (float i) ]
            let request =
                { lattice (Random 1) 0.0 with
                    Pencils =
                        (ScalingTests.requestOf [ chain, SparseMatrix.identityOn chain.Pattern, 2.0 ] 70.0 0.4).Pencils
                }
            let narrow, wide = Bench(request, 2), Bench(request, 5)
            let found, wanted = narrow.Columns(narrow.Coarse(3, 1)), wide.Columns wide.Plain
            near 1e-12 "a column in the middle" 0.0 ((found - wanted).SubMatrix(38, 5, 40, 1).FrobeniusNorm())
        }
    ]

let private solving =
    let options = LinearScaling.defaults |> LinearScaling.withHops 2
    [
        test "with a strong overlap, coarse-graining keeps the occupations physical" {
            let request = lattice (Random 2) 0.28
            let error (solver: DensitySolver) =
                let entries (own: DensitySolver) = (own.Solve request).Matrices[0].Density.Data
                Descent.largest (Vectors.sum 1.0 (entries solver) -1.0 (entries Diagonalization.solver))
            Expect.isLessThan
                (error (LinearScaling.local (LinearScaling.withCoarseGraining 4 options)))
                (error (LinearScaling.local options))
                "error"
        }
        test "without a given extent, regions widen until the optimized self-energy exists" {
            let request = { lattice (Random 3) 0.0 with Temperature = 0.02; Centres = None }
            let energy (solver: DensitySolver) = DensityRequest.bandEnergy request (solver.Solve request)
            let optimized = LinearScaling.withOptimizedSelfEnergy LinearScaling.defaults
            near 1e-3 "energy" (energy Diagonalization.solver) (energy (LinearScaling.local optimized))
        }
        test "what cannot take a self-energy says so" {
            let embedded, corrected =
                LinearScaling.withLeastSquares options, LinearScaling.withOptimizedSelfEnergy options
            rejection (fun () -> LinearScaling.hybrid embedded) |> mentions [ "hybrid takes no"; "Use local" ]
            rejection (fun () -> LinearScaling.local (LinearScaling.withPolynomial corrected))
            |> mentions [ "needs poles" ]
            rejection (fun () -> LinearScaling.local (LinearScaling.withDerivatives true corrected))
            |> mentions [ "no derivatives" ]
            let at temperature () =
                (LinearScaling.local corrected).Solve { lattice (Random 3) 0.0 with Temperature = temperature }
            rejection (at 0.0) |> mentions [ "needs a temperature" ]
            rejection (at 1e-3) |> mentions [ "self-energy does not converge"; "Widen" ]
        }
    ]

let tests = testList "self-energies" (identities @ solving)
