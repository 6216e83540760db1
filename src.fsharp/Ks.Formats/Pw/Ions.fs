/// The settings of pw.x's relaxations.
module internal Ks.Formats.Pw.Ions

open Ks
open Ks.Formats

let private choice (given: Variable) (choices: (string * string) list) : Value =
    Input.locating (fun _ -> given.Place) (fun () ->
        Value.Text(Input.choose (Subject "") given.Name choices given.Text))

/// For each atom and axis, whether a zero among the three numbers after its position fixes it.
let fixedAxes (rows: Line[]) : bool[][] =
    rows
    |> Array.map (fun row ->
        let flags =
            (Cards.words row)[4..]
            |> Array.truncate 3
            |> Array.map (Words.integer row.Place "a flag that fixes a coordinate")
        Array.init 3 (fun axis -> Array.tryItem axis flags = Some 0))

let private held (rows: Line[]) : Value list =
    [
        for atom, flags in Array.indexed (fixedAxes rows) do
            if Array.contains true flags then
                Value.List
                    [
                        Value.Number(float (atom + 1))
                        Value.Text("xyz" |> String.filter (fun axis -> flags[int axis - int 'x']))
                    ]
    ]

/// cell_dofree as relax.cell. It frees components of the vectors, which in a cell along the axes are plain stretches.
let private freedoms (lattice: Mat3) : (string * string) list =
    let isZero (entries: (int * int) list) = entries |> List.forall (fun (i, j) -> abs lattice[i].[j] < 1e-8)
    let isAligned = isZero (List.allPairs [ 0..2 ] [ 0..2 ] |> List.filter (fun (i, j) -> i <> j))
    let allBut (isFixed: string -> bool) =
        [
            for vector in "abc" do
                for axis in "xyz" -> $"{vector}{axis}"
        ]
        |> List.filter (isFixed >> not)
        |> String.concat " "
    let diagonal (axis: char) = $"{char (int 'a' + int axis - int 'x')}{axis}"
    [
        for name in [ "all"; "shape"; "volume" ] do
            name, name
        for axes in [ "x"; "y"; "z"; "xy"; "xz"; "yz"; "xyz" ] do
            axes, (if isAligned then axes else String.concat " " (Seq.map diagonal axes))
        "2Dxy", (if isZero [ 0, 2; 1, 2; 2, 0; 2, 1 ] then "plane" else "ax ay bx by")
        for vector, axis in Seq.zip "abc" "xyz" do
            string vector, allBut ((=) (diagonal axis))
            $"fix{vector}", allBut (fun name -> name[0] = vector)
        for pair in [ "ab"; "ac"; "bc" ] do
            $"epitaxial_{pair}", allBut (fun name -> pair.Contains name[0])
    ]

/// Nothing for an scf calculation. Otherwise the task with pw.x's defaults, given the lines of the positions.
let entries (lattice: Mat3) (variables: Variable list) (cards: Card list) (positions: Line[]) : Entry list =
    let find = Namelists.tryFind variables
    match find "calculation" |> Option.filter (fun kind -> kind.Text.ToLowerInvariant() <> "scf") with
    | None -> []
    | Some kind ->
        let entry (name: string) (key: Key) (value: Variable -> Value) (usual: Value) =
            find name
            |> Option.fold
                (fun _ given -> Entry.create given.Place key (value given))
                (Entry.create kind.Place key usual)
        let quantity (name: string) (key: Key) (usual: float) (unit: string) =
            entry name key (fun given -> Value.quantity (Namelists.number given) unit) (Value.quantity usual unit)
        let keepsCell = find "cell_dynamics" |> Option.exists (fun given -> given.Text.ToLowerInvariant() = "none")
        for card in Option.toList (Cards.tryFind cards "CONSTRAINTS") do
            Input.rejectAt card.Place "The card CONSTRAINTS is not supported." "Remove it if the result may change."
        [
            Entry.create kind.Place Keys.Run.task (Value.Text "relax")
            for given in Option.toList (find "restart_mode") do
                if given.Text.ToLowerInvariant() = "restart" then
                    Stated.warning
                        given.Place
                        "Ks does not read pw.x's saved run, and starts from the positions in this input."
            quantity "forc_conv_thr" Keys.Relax.force 1e-3 "Ry/bohr"
            quantity "etot_conv_thr" Keys.Relax.energy 1e-4 "Ry"
            entry "nstep" Keys.Relax.maxSteps (Namelists.number >> Value.Number) (Value.Number 50.0)
            entry
                "ion_dynamics"
                Keys.Relax.optimizer
                (fun given -> choice given [ "bfgs", "lbfgs"; "damp", "fire"; "fire", "fire" ])
                (Value.Text "lbfgs")
            if kind.Text.ToLowerInvariant() = "vc-relax" && not keepsCell then
                entry "cell_dofree" Keys.Relax.cell (fun given -> choice given (freedoms lattice)) (Value.Text "all")
                quantity "press" Keys.Relax.pressure 0.0 "kbar"
                quantity "press_conv_thr" Keys.Relax.stress 0.5 "kbar"
            if not (held positions).IsEmpty then
                Entry.create positions[0].Place Keys.Atoms.fixedAtoms (Value.List(held positions))
        ]
