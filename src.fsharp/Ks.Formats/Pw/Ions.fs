/// The settings of pw.x's relaxations.
module internal Ks.Formats.Pw.Ions

open Ks
open Ks.Formats

let private choice (given: Variable) (choices: (string * string) list) : Value =
    Input.locating (fun _ -> given.Place) (fun () -> Value.Text(Input.choose "" given.Name choices given.Text))

/// A zero among the three numbers after a position fixes that coordinate.
let private held (rows: Line[]) : Value list =
    [
        for atom, row in Array.indexed rows do
            let flags =
                (Cards.words row)[4..]
                |> Array.truncate 3
                |> Array.map (Words.integer row.Place "a flag that fixes a coordinate")
            let axes =
                System.String
                    [|
                        for axis, flag in Array.indexed flags do
                            if flag = 0 then
                                "xyz"[axis]
                    |]
            if axes <> "" then
                Value.List [ Value.Number(float (atom + 1)); Value.Text axes ]
    ]

/// Nothing for an scf calculation. Otherwise the task with pw.x's defaults, given the lines of the positions.
let entries (lattice: Mat3) (variables: Variable list) (cards: Card list) (positions: Line[]) : Entry list =
    let find = Namelists.tryFind variables
    match find "calculation" |> Option.filter (fun kind -> kind.Text.ToLowerInvariant() <> "scf") with
    | None -> []
    | Some kind ->
        let entry (name: string) (key: string) (value: Variable -> Value) (usual: Value) =
            find name
            |> Option.fold
                (fun _ given -> Entry.create given.Place key (value given))
                (Entry.create kind.Place key usual)
        let quantity (name: string) (key: string) (usual: float) (unit: string) =
            entry name key (fun given -> Value.quantity (Namelists.number given) unit) (Value.quantity usual unit)
        let plain = [ "x"; "y"; "z"; "xy"; "xz"; "yz"; "xyz"; "all"; "shape"; "volume" ]
        for card in Option.toList (Cards.tryFind cards "CONSTRAINTS") do
            Input.rejectAt card.Place "The card CONSTRAINTS is not supported." "Remove it if the result may change."
        [
            Entry.create kind.Place "task" (Value.Text "relax")
            for given in Option.toList (find "restart_mode") do
                if given.Text.ToLowerInvariant() = "restart" then
                    Stated.warning
                        given.Place
                        "Ks does not read pw.x's saved run, and starts from the positions in this input."
            quantity "forc_conv_thr" "relax.force" 1e-3 "Ry/bohr"
            quantity "etot_conv_thr" "relax.energy" 1e-4 "Ry"
            entry "nstep" "relax.maxSteps" (Namelists.number >> Value.Number) (Value.Number 50.0)
            entry
                "ion_dynamics"
                "relax.optimizer"
                (fun given -> choice given [ "bfgs", "lbfgs"; "damp", "fire"; "fire", "fire" ])
                (Value.Text "lbfgs")
            if kind.Text.ToLowerInvariant() = "vc-relax" then
                entry
                    "cell_dofree"
                    "relax.cell"
                    (fun given -> choice given ([ for name in plain -> name, name ] @ [ "2Dxy", "plane" ]))
                    (Value.Text "all")
                let isOblique =
                    List.allPairs [ 0..2 ] [ 0..2 ] |> List.exists (fun (i, j) -> i <> j && abs lattice[i].[j] > 1e-8)
                for given in Option.toList (find "cell_dofree") do
                    if isOblique && given.Text.ToLowerInvariant() |> Seq.forall (fun c -> "xyz".Contains c) then
                        Stated.warning
                            given.Place
                            "Ks stretches these Cartesian axes, where pw.x changes one component of each vector; in this oblique cell the results differ."
                quantity "press" "relax.pressure" 0.0 "kbar"
                quantity "press_conv_thr" "relax.stress" 0.5 "kbar"
            if not (held positions).IsEmpty then
                Entry.create positions[0].Place "atoms.fixed" (Value.List(held positions))
        ]
