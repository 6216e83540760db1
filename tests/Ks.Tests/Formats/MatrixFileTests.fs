module internal Tests.MatrixFileTests

open System
open System.IO
open System.Numerics
open System.Text
open Expecto
open Ks
open Ks.Testing

let private parse name (text: string) = MatrixFile.parse name (Encoding.UTF8.GetBytes text)

let private market =
    "%%MatrixMarket matrix coordinate real symmetric\n% a comment\n3 3 4\n1 1 2.0\n2 1 -1.5\n2 2 3\n3 3 4e0\n"

let private boeing =
    "A title                                                                 KEY\n             3             1             1             1             0\n"
    + "RSA                        3             3             4             0\n(4I1)           (4I3)           (1P,4D10.3)\n1345\n  1  2  2  3\n 2.000D+00-1.500D+00 3.000D+00 4.000D+00\n"

let private pexsiText = "3 3 5 0\n1 3 5 6\n1 2 1 2 3\n2 -1.5 -1.5 3 4\n"

let private binary (integers: int list) =
    [|
        yield! integers |> Seq.collect BitConverter.GetBytes
        yield! [ 2.0; -1.5; -1.5; 3.0; 4.0 ] |> Seq.collect BitConverter.GetBytes
    |]

let private pexsiBinary = binary [ 3; 5; 4; 1; 3; 5; 6; 5; 1; 2; 1; 2; 3; 5 ]

let private oldElsi =
    binary [ 170915; -910910; 0; 3; 2; 5; yield! List.replicate 10 -910910; 1; 3; 5; 1; 2; 1; 2; 3 ]

let private written name (matrix: SparseMatrix) =
    use stream = new MemoryStream()
    MatrixFile.writeTo stream name matrix
    stream.ToArray()

let private samples =
    [
        for name, text in
            [
                "a.mtx", market
                "a.rsa", boeing
                "a.matrix", pexsiText
                "old.matrix", "3 4\n1 3 4 5\n1 2 2 3\n2 -1.5 3 4"
                "upper.mtx", market.Replace("2 1 -1.5", "1 2 -15d-1").Replace("\n", "\r\n\r\n").ToUpperInvariant()
                "general.mtx", market.Replace("symmetric", "general").Replace("3 3 4\n", "3 3 6\n1 2 -1\n1 2 -0.5\n")
                "array.mtx", "%%MatrixMarket matrix array real symmetric\n3 3\n2\n-1.5\n0\n3\n0\n4\n"
            ] do
            name, Encoding.UTF8.GetBytes text
        "pexsi.csc", pexsiBinary
        "old.csc", oldElsi
        "elsi.csc", written "elsi.csc" (parse "a.mtx" market)
    ]

let tests =
    testList
        "matrix files"
        [
            test "every format gives the same matrix" {
                for name, bytes in samples do
                    Expect.equal
                        ((MatrixFile.parse name bytes).ToMatrix().ToRowMajorArray() |> Array.map _.Real)
                        [| 2.0; -1.5; 0.0; -1.5; 3.0; 0.0; 0.0; 0.0; 4.0 |]
                        name
            }
            forCases
                60
                "what is written is read back exactly"
                (withDraws (Generate.matrices Scalars.Mixed 30))
                (fun (short, random) ->
                    // Generated entries have four digits, and a file must keep all seventeen.
                    let hermitian =
                        SparseMatrix.hermitian
                            short.Order
                            [ for i, j, value in short.Entries -> i, j, value / Math.PI ]
                    let matrix, name =
                        pick
                            random
                            [
                                hermitian
                                SparseMatrix.complexSymmetric hermitian.Order hermitian.Entries
                                SparseMatrix.complexGeneral hermitian.Order hermitian.Entries
                            ],
                        pick random [ "a.mtx"; "a.csc" ]
                    Expect.equal ((MatrixFile.parse name (written name matrix)).ToMatrix()) (matrix.ToMatrix()) name)
            for (before: string), after, words in
                [
                    "3 3 4\n", "3 4 4\n", [ "a.mtx:3:"; "not square" ]
                    "2 2 3", "1 2 3", [ "a.mtx:5:"; "(2, 1)"; "not symmetric" ]
                    "-1.5", "NaN", [ "a.mtx:5:"; "not a number" ]
                    "2 2 3", "4 2 3", [ "a.mtx:6:"; "outside" ]
                    "3 3 4e0\n", "", [ "cut short" ]
                    "3 3 4\n", "3 3 3\n", [ "a.mtx:7:"; "more than" ]
                    "3 3 4\n", "3 3 1999999999\n", [ "a.mtx:3:"; "room for" ]
                    "3 3 4\n", "1999999999 1999999999 4\n", [ "a.mtx:3:"; "rows for only" ]
                    "real", "pattern", [ "a.mtx:1:"; "'pattern'" ]
                ] do
                test $"a bad file is refused: {List.last words}" {
                    rejection (fun () -> parse "a.mtx" (market.Replace(before, after))) |> mentions words
                }
            test "a general file whose triangles differ is kept so, and is no Hamiltonian" {
                let matrix = parse "a.mtx" (market.Replace("symmetric", "general"))
                Expect.equal (matrix[1, 0].Real, matrix[0, 1].Real) (-1.5, 0.0) "the entries"
                rejection (fun () -> DensityMatrix.problem 2.0 0.01<hartree> matrix)
                |> mentions [ "(2, 1)"; "not symmetric" ]
            }
            test "a Hermitian file needs a real diagonal" {
                rejection (fun () -> SparseMatrix.hermitian 1 [ 0, 0, Complex(1.0, 1.0) ])
                |> mentions [ "not real" ]
            }
            forSeeds 4000 "a damaged file gives a matrix or a located error" (fun random ->
                let name, bytes = pick random samples
                let at = random.Next bytes.Length
                let damaged =
                    pick
                        random
                        [
                            bytes[.. at - 1]
                            Array.removeAt at bytes
                            Array.updateAt at (pick random [ 0uy; 255uy; 127uy; '9'B; '-'B; '\n'B; ' 'B; '0'B ]) bytes
                        ]
                try
                    MatrixFile.parse name damaged |> ignore
                with :? InputException as error ->
                    Expect.equal error.File (Some name) error.Message)
        ]
