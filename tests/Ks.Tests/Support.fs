[<AutoOpen>]
module internal Tests.Support

open System
open System.IO
open System.Numerics
open Expecto
open FsCheck
open FsCheck.FSharp
open Ks
open Ks.Numerics
open Ks.Testing

/// The seed of every property: KS_SEED, or else a fixed one.
let seed =
    match Environment.GetEnvironmentVariable "KS_SEED" with
    | null
    | "" -> 20240607UL
    | text ->
        match UInt64.TryParse text with
        | true, value -> value
        | _ -> failwith $"KS_SEED is '{text}'. Give a whole number from 0 up."

let private property runs name (body: Property) =
    let config =
        { FsCheckConfig.defaultConfig with
            maxTest = runs
            replay = Some(seed, 1442695040888963407UL, None)
        }
    testPropertyWithConfig config name body

/// A law or a check over `runs` cases. Costly properties have few runs, and so get few attempts at shrinking.
let forCases runs name (cases: Arbitrary<Case<'T>>) (law: 'T -> 'Testable) =
    property runs name (Law.forAll (Generate.withShrinkLimit (20 * runs) cases) law)

/// A property that makes its own input. A failure prints the `Draws.replay` that gives its `random` again.
let forSeeds runs name (check: Random -> unit) = forCases runs name Generate.draws check

/// A property over `runs` values that have no simpler ones, such as elements.
let forAll runs name (generator: Gen<'T>) (check: 'T -> unit) =
    property runs name (Prop.forAll (Arb.fromGen generator) check)

let flags = Gen.elements [ false; true ]

/// Cases with a `random` for the other choices of a test.
let withDraws cases = Generate.zip cases Generate.draws

let between (random: Random) low high = low + (high - low) * random.NextDouble()

let pick (random: Random) (items: 'T list) = items[random.Next items.Length]

let randomVector random size = Vec3.init (fun _ -> between random -size size)

let near tolerance (what: string) (expected: float) (actual: float) =
    if not (abs (actual - expected) <= tolerance) then
        failtest
            $"{what}: expected {expected}, got {actual}, off by {abs (actual - expected)} where {tolerance} is allowed"

let allNear tolerance what (expected: float seq) (actual: float seq) =
    Expect.equal (Seq.length actual) (Seq.length expected) $"{what}: length"
    Seq.iter2 (near tolerance what) expected actual

/// A central difference of fourth order.
let slope (step: float) (f: float -> float) =
    (8.0 * (f step - f -step) - (f (2.0 * step) - f (-2.0 * step))) / (12.0 * step)

let entriesOf (m: Mat3) = Mat3.rows m |> Array.collect Vec3.toArray

/// Σ a_ij b_ij
let contract (a: Mat3) (b: Mat3) = Vectors.inner (entriesOf a) (entriesOf b)

let engineOn threads =
    { Kernels = Blas.current.Value.Value; Threads = threads; Workspace = Workspace() }

let randomBlock random isComplex rows columns =
    Block.init isComplex rows columns (fun _ _ -> Complex(between random -1.0 1.0, between random -1.0 1.0))

let numbersOf (block: Block<'T>) =
    (Block.convert<'T, float> block).Data |> Array.take (block.Height * block.Columns)

let identity isComplex n = Block.identity isComplex n

/// The defining sum of op(A) op(B).
let naiveProduct (formA: Form, a: Block<float>) (formB: Form, b: Block<float>) =
    let entry (form: Form) block i j =
        match form with
        | Form.Plain -> Block.get block i j
        | Form.Transposed -> Block.get block j i
        | Form.Adjoint -> Complex.Conjugate(Block.get block j i)
    let rows, inner = if formA.IsPlain then a.Rows, a.Columns else a.Columns, a.Rows
    Block.init a.IsComplex rows (if formB.IsPlain then b.Columns else b.Rows) (fun i j ->
        Seq.fold (fun sum k -> sum + entry formA a i k * entry formB b k j) Complex.Zero (seq { 0 .. inner - 1 }))

/// A skewed cell about `size` bohr across, of either hand.
let randomCell random size =
    let hand = pick random [ 1.0; -1.0 ]
    Cell.ofLattice (Mat3.init (fun i j -> hand * size * ((if i = j then 1.0 else 0.0) + between random -0.15 0.15)))

let randomRotation random =
    let unit (v: Vec3) = (1.0 / Vec3.norm v) * v
    let a = unit (randomVector random 1.0)
    let b = unit (Vec3.cross a (randomVector random 1.0))
    { A = a; B = b; C = Vec3.cross a b }

/// An integer matrix of determinant ±1.
let randomBasisChange (random: Random) =
    let shear () =
        let i, by = random.Next 3, pick random [ -1.0; 1.0 ]
        let j = (i + 1 + random.Next 2) % 3
        Mat3.init (fun row column ->
            if row = column then 1.0
            elif (row, column) = (i, j) then by
            else 0.0)
    List.fold Mat3.multiply (Mat3.diagonal (pick random [ 1.0; -1.0 ])) [ shear (); shear () ]

let diamond = Structure.crystal (Cell.faceCentred 10.26<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.25, 0.25, 0.25) ]

/// A job on one thread with these keys.
let jobOf (structure: Structure) keys =
    keys
    |> List.fold (fun job (key, value) -> Job.set key value job) (Job.ofStructure structure |> Job.set "threads" "1")

/// Runs `body` in a folder that holds these files.
let withFiles (files: (string * string) list) (body: string -> 'T) =
    Peers.Programs.inScratch (fun folder ->
        for name, text in files do
            File.WriteAllText(Path.Combine(folder, name), text)
        body folder)

/// The input error that an action raises.
let rejection (action: unit -> 'T) =
    match
        (try
            Ok(action ())
         with :? InputException as error ->
             Error error)
    with
    | Error error -> error
    | Ok _ -> failtest "The input was accepted."

let mentions (words: string list) (error: InputException) =
    for word in words do
        Expect.stringContains error.Message word "the message"
