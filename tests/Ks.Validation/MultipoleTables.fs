/// Table 3 of Lin, Lu, Ying and E, Chin. Ann. Math. 30B, 729, and Tables 3.2 and 3.3 of Lin's thesis (Princeton, 2011).
module Validation.MultipoleTables

open System
open Ks
open Ks.Numerics
open Ks.Solvers
open Peers

let private requestOf (h: SparseMatrix) (temperature: float) =
    {
        Pencils = [| { H = h; S = SparseMatrix.identityOn h.Pattern; Capacity = 1.0 } |]
        Electrons = 1.0
        Temperature = temperature
        Slack = 0.0
        Transfer = fun _ -> id
        Centres = None
        Engines = Engines.create None
        Cancellation = Threading.CancellationToken.None
        Report = fun _ _ -> ()
    }

let private eigenpairs (h: SparseMatrix) =
    Engines.create(None).Run(fun engine -> Dense.eigen engine (SparseMatrix.toDense false h))

/// The density on the sites, for these occupations of the states.
let private density (vectors: Block<float>) (fractions: float[]) =
    Array.init vectors.Rows (fun site ->
        fractions |> Seq.mapi (fun state f -> f * (Block.get vectors site state).Real ** 2.0) |> Seq.sum)

let private densityError (exact: float[]) (found: float[]) =
    Array.fold2 (fun sum a b -> sum + abs (a - b)) 0.0 exact found / Array.sum exact

let private diagonalOf (h: SparseMatrix) (values: float[]) = Array.init h.Order (fun i -> values[h.Pattern.Starts[i]])

/// The lattice of `PoleTables`, with 16 charges to a circle and a tail right to 1e-7. The paper does not give its
/// filling. Here μ is on eigenvalue 300, since at half filling the errors of the two halves of the band cancel.
let charges () =
    let h = PoleTables.lattice
    let levels, vectors = eigenpairs h
    [ 4.61e-7; 4.76e-7; 4.84e-7; 4.88e-7; 4.90e-7; 4.90e-7; 6.98e-7; 3.20e-6; 7.60e-6 ]
    |> List.mapi (fun i published ->
        let span = 4208.0 * pown 2.0 i
        let request = requestOf h (4.0 / span)
        let system, (algebra, _) = RealSystem.ofRequest request, Truncation.algebra request 1e-9 ignore
        let found, _, poles, terms =
            Multipole.byCharges
                request
                (algebra, system, Orthonormal.create algebra system)
                (1e-7, Some 16)
                levels[299]
        let error =
            densityError
                (density vectors (Array.map (Level.occupation request.Temperature levels[299]) levels))
                (diagonalOf h found)
        Programs.check
            $"βΔE = {span}: {poles} poles ({96 + 16 * i}), {terms} terms (22), error %.1e{error} (%.1e{published})"
            (poles <= 96 + 16 * i && error <= published))
    |> List.forall id

/// The periodic 10³ lattice at 100 K, in eV. The thesis's errors lie far below its nominal 4 and 8 digits, so the accuracies asked
/// for here are 1e-9 and 1e-14; its worst energy error is to be met within its fewest products. The arithmetic runs on H in its
/// eigenbasis, where it is the same and products are cheap, and for one row on the lattice too.
let multipoles () =
    let temperature = 100.0 * float Units.boltzmann / float Units.electronVolt
    let expand (h: SparseMatrix) (cut: float) (accuracy: float) (level: float) =
        let request = requestOf h temperature
        let algebra, count = Truncation.algebra request cut ignore
        let problem = Orthonormal.create algebra (RealSystem.ofRequest request)
        diagonalOf h (problem.Restore(Multipole.byMultipoles algebra problem accuracy (temperature, level))),
        count.Value
    [
        for name, disorder in [ "Clean", 0.0; "Anderson", 1.13 ] do
            let random = Random 1
            let h =
                SparseMatrix.symmetric
                    1000
                    [
                        for i in 0..999 do
                            yield i, i, disorder * (2.0 * random.NextDouble() - 1.0)
                            for step in [ 1; 10; 100 ] -> i, i - i % (10 * step) + (i + step) % (10 * step), -2.27
                    ]
            let levels, vectors = eigenpairs h
            let diagonal = SparseMatrix.symmetric 1000 (levels |> Array.mapi (fun i level -> i, i, level))
            for level in [ -10.88; -5.44; 0.0; 5.44; 10.88 ] do
                let exact = Array.map (Level.occupation temperature level) levels
                for accuracy, products, published in [ 1e-9, 305, 1.7e-8; 1e-14, 356, 1.1e-12 ] do
                    let found, count = expand diagonal 1e-30 accuracy level
                    let error, spread =
                        abs (Vectors.inner found levels / Vectors.inner exact levels - 1.0),
                        densityError (density vectors exact) (density vectors found)
                    // A complex product is three real ones, and a step of Newton and Schulz, which is two, takes five.
                    let complex = 2 * count / 5
                    Programs.check
                        $"{name}, μ = {level}, accuracy {accuracy}: {count} real products, or about {complex} complex ({products}); energy %.1e{error} (%.1e{published}), density %.1e{spread}"
                        (complex <= products && error <= published)
            if disorder > 0.0 then
                let found, count = expand h 1e-13 1e-4 5.44
                let error = densityError (density vectors (Array.map (Level.occupation temperature 5.44) levels)) found
                Programs.check
                    $"On the lattice itself, μ = 5.44, accuracy 1e-4: {count} real products, density %.1e{error}"
                    (error < 1e-4)
    ]
    |> List.forall id
