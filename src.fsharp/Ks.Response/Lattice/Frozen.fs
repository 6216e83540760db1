/// Force constants from the forces on displaced atoms, with as few displacements as symmetry allows.
module internal Ks.Response.Frozen

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// Directions whose images under some rotations span space and cancel in pairs.
let directions (turns: Mat3[]) : Vec3 list =
    let spread (chosen: Vec3 list) =
        chosen
        |> List.sumBy (fun d -> turns |> Array.sumBy (fun s -> Mat3.outer (Mat3.apply s d) (Mat3.apply s d)))
    let rank (chosen: Vec3 list) =
        let sum = spread chosen
        CreateMatrix.Dense(3, 3, fun i j -> sum[i][j]).Svd(false).S
        |> Seq.filter (fun value -> value > 0.05)
        |> Seq.length
    let axes = List.ofArray (Mat3.rows (Mat3.diagonal 1.0))
    let chosen = axes |> List.fold (fun own axis -> if rank (axis :: own) > rank own then axis :: own else own) []
    (if rank chosen = 3 then List.rev chosen else axes)
    |> List.collect (fun d ->
        if turns |> Array.exists (fun s -> Vec3.norm (Mat3.apply s d + d) < 1e-6) then
            [ d ]
        else
            [ d; -1.0 * d ])

let evaluate (control: Control) (provider: ForceProvider) (structure: Structure) : ForceResult =
    control.Token.ThrowIfCancellationRequested()
    match Nuclei.Freedom.attempt provider structure with
    | Ok found -> found
    | Error cause -> raise (System.ArithmeticException cause)

/// The rotations and translations that the forces share with a structure. An SCF knows its own, bar that of a closed-shell molecule
/// in a local basis; other forces have those of the structure if they are `isSymmetric`.
let symmetry (isSymmetric: bool) (structure: Structure) (rest: ForceResult) : CartesianOperation[] =
    let cube =
        Cell.cubic (4.0<bohr> * (Mat3.rows (Structure.box structure).Lattice |> Array.map Vec3.norm |> Array.max))
    let cell = defaultArg structure.Periodic cube
    let knowsOwn (step: ScfStep) =
        structure.Periodic.IsSome
        || Results.has GroundState.feature step.Evaluation.Results
        || step.Basis.Problem.Spin.IsCollinear
    match rest.Ground with
    | Some result when isSymmetric && knowsOwn result.Last ->
        PhononSymmetry.ofGroup result.Last.Basis.Box result.Symmetry
    | _ when isSymmetric -> PhononSymmetry.ofGroup cell (Crystal.groupOf { structure with Periodic = Some cell })
    | _ -> PhononSymmetry.ofGroup cell (Symmetry.trivial structure.Atoms.Length)
    |> Array.filter (fun element -> element.Sense > 0.0)

/// The forces with the mean that an SCF removes. Without it, the grid's pull on one atom would seem to act on all.
let private rawForces (found: ForceResult) : Vec3[] =
    let drift =
        match found.Ground |> Option.bind (fun result -> Results.tryFind Features.forces result.Results) with
        | Some forces -> forces.Drift
        | None -> Vec3.Zero
    Array.map ((+) drift) found.AtomForces

/// For each of the first `count` atoms of a structure, the constants between every atom, as rows, and that one.
let columns
    (control: Control)
    (ledger: Ledger, title: string)
    (step: float)
    (count: int)
    (structure: Structure, operations: CartesianOperation[])
    (rest: ForceResult)
    : Block<float>[] =
    let atoms, atRest = structure.Atoms.Length, rawForces rest
    let staying (atom: int) =
        operations |> Array.filter (fun element -> element.Operation.Images[atom] = atom)
    let moves =
        [|
            for atom in PhononSymmetry.distinctAtoms operations count do
                for d in directions (staying atom |> Array.map _.Turn) -> atom, d
        |]
    let task (atom: int, d: Vec3) =
        $"{title}, atom {atom + 1} along ({d.X + 0.0}, {d.Y + 0.0}, {d.Z + 0.0})",
        fun () ->
            Nuclei.Freedom.placed
                (fun i -> structure.Atoms[i].Position + (if i = atom then step else 0.0) * d)
                structure
            |> evaluate control rest.Next
            |> rawForces
            |> Vec3.flatten
    // With fewer displacements than ranks, the ranks share each SCF instead.
    let found = ledger.Run(moves.Length < Ranks.current().Count, Array.map task moves, fun name _ -> control.Say name)
    let measure (atom: int) =
        let changes, spread = Array.create atoms Mat3.Zero, ref Mat3.Zero
        for (_, d), moved in
            Array.zip moves (Array.map CheckpointData.asVectors found)
            |> Array.filter (fun ((own, _), _) -> own = atom) do
            for element in staying atom do
                let along = Mat3.apply element.Turn d
                spread.Value <- spread.Value + Mat3.outer along along
                for other, image in Array.indexed element.Operation.Images do
                    changes[image] <-
                        changes[image] + Mat3.outer (Mat3.apply element.Turn (moved[other] - atRest[other])) along
        changes |> Array.map (fun own -> (-1.0 / step) * Mat3.multiply own (Mat3.dual spread.Value))
    let known = dict [ for atom in PhononSymmetry.distinctAtoms operations count -> atom, measure atom ]
    let columnsOf (atom: int) =
        let element, source =
            Seq.allPairs operations known.Keys
            |> Seq.find (fun (element, source) -> element.Operation.Images[source] = atom)
        let turned =
            known[source]
            |> Array.map (fun own -> Mat3.multiply element.Turn (Mat3.multiply own (Mat3.transpose element.Turn)))
            |> Array.permute (Array.get element.Operation.Images)
        Block.init true (3 * atoms) 3 (fun i j -> Complex(turned[i / 3].[i % 3].[j], 0.0))
    Array.init count columnsOf

/// The force constants at a wavevector that a supercell holds, from those columns. Its atoms go by cell.
let constants (lattice: Dispersion.Lattice) (large: Structure) (known: Block<float>[]) (q: Vec3) : Block<float> =
    let count = known.Length
    let result = Block.zeros<float> true (3 * count) (3 * count)
    for atom in 0 .. count - 1 do
        for other, placed in Array.indexed large.Atoms do
            let phase =
                PhononSymmetry.phase (
                    Vec3.dot q (lattice.Positions[atom] - Cell.toReduced lattice.Cell placed.Position)
                )
            for entry in 0..8 do
                let row, column = 3 * (other % count) + entry % 3, 3 * atom + entry / 3
                Block.set
                    result
                    row
                    column
                    (Block.get result row column + phase * Block.get known[atom] (3 * other + entry % 3) (entry / 3))
    Functions.sum 0.5 (Dense.adjoint result) 0.5 result

/// The operations of a supercell that also keep the lattice of one cell with `count` atoms, as they act on that. Translations are left out.
let ofCell (lattice: Dispersion.Lattice) (count: int) (operations: CartesianOperation[]) : CartesianOperation[] =
    [|
        for element in operations |> Array.distinctBy _.Operation.Rotation do
            let exact =
                Mat3.multiply
                    (Mat3.dual lattice.Cell.Lattice)
                    (Mat3.multiply element.Turn (Mat3.transpose lattice.Cell.Lattice))
            let whole = Mat3.init (fun i j -> round (exact[i][j]) + 0.0)
            if Mat3.rows (exact + -1.0 * whole) |> Array.forall (fun row -> Vec3.norm row < 1e-4) then
                let images = Array.init count (fun atom -> element.Operation.Images[atom] % count)
                for operation in
                    Symmetry.withTimeReversal
                        [| { Rotation = whole; Translation = Vec3.Zero; Images = images; ReversesTime = false } |] do
                    { element with Operation = operation }
    |]
