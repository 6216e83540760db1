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

/// A property over `runs` values of a generator, from a fixed seed.
let forAll runs name (generator: Gen<'T>) (check: 'T -> unit) =
    let config =
        { FsCheckConfig.defaultConfig with
            maxTest = runs
            replay = Some(20240607UL, 1442695040888963407UL, None)
        }
    testPropertyWithConfig config name (Prop.forAll (Arb.fromGen generator) check)

let seeds = Gen.choose (0, Int32.MaxValue - 1)

let flags = Gen.elements [ false; true ]

/// A property whose many numbers come from a generated seed.
let forSeeds runs name (check: Random -> unit) = forAll runs name seeds (Random >> check)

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
