/// Chooses a job's basis and solver.
module internal Ks.Jobs.Method

open Ks
open Ks.Formats

let private ordering (entry: Entry) : Ordering = Decode.choice "ordering" Ordering.names entry

/// The density solver of the `solver` keys; PEXSI unless they say otherwise.
let solver (entries: Entry list) : DensitySolver =
    let withPoles (usesContour: bool) = if usesContour then Pexsi.withContour else id
    let pexsi =
        Pexsi.defaults
        |> Keys.apply entries "solver.accuracy" Decode.number Pexsi.withAccuracy
        |> Keys.apply entries "solver.poles" (Decode.choice "pole set" [ "rational", false; "contour", true ]) withPoles
        |> Keys.apply entries "solver.ordering" ordering Pexsi.withOrdering
        |> Pexsi.solver
    Keys.tryFind entries "solver.kind"
    |> Option.fold (fun _ -> Decode.choice "solver" [ "pexsi", pexsi; "diagonalize", Diagonalization.solver; "chebyshev", Chebyshev.solver ]) pexsi

let private length (entry: Entry) : float<bohr> = Decode.quantity Decode.lengths entry * 1.0<bohr>

let private grid (entries: Entry list) : RealSpaceOptions =
    let counts (entry: Entry) =
        [ for item in Decode.items "a number of points for each axis" entry -> Decode.integer item ]
    RealSpace.defaults
    |> Keys.apply entries "basis.spacing" length RealSpace.withSpacing
    |> Keys.apply entries "basis.points" counts RealSpace.withPoints
    |> Keys.apply entries "basis.order" Decode.integer RealSpace.withOrder
    |> Option.foldBack RealSpace.withKPoints (Interpret.kpoints entries)
    |> RealSpace.withSolver (solver entries)
    |> Keys.apply entries "threads" Decode.integer RealSpace.withThreads

let private galerkin (entries: Entry list) : GalerkinOptions =
    let points = Interpret.kpoints entries |> Option.map (fun given -> if KPoints.count given > 1 then [||] else KPoints.points given)
    if points |> Option.exists (fun all -> all.Length <> 1 || Vec3.norm (Vec3.wrap all[0].Coordinates) > 1e-10) then
        Input.reject
            "basis.kpoints"
            "The discontinuous Galerkin basis samples Γ alone."
            "Set basis.kpoints to [1, 1, 1] and repeat the cell instead, or use plane waves."
    let unlessAuto (change: float -> GalerkinOptions -> GalerkinOptions) (entry: Entry) =
        if entry.Value = Value.Text "auto" then id else change (Decode.number entry)
    { Galerkin.defaults with Waves = Interpret.basis entries }
    |> Keys.apply entries "basis.elements" Interpret.sizes (fun n -> Galerkin.withElements (n[0], n[1], n[2]))
    |> Keys.apply entries "basis.buffer" length Galerkin.withBuffer
    |> Keys.apply entries "basis.functions" id (unlessAuto Galerkin.withFunctions)
    |> Keys.apply entries "basis.penalty" id (unlessAuto Galerkin.withPenalty)
    |> Galerkin.withSolver (solver entries)

let private gridKeys: string list = [ "basis.spacing"; "basis.points"; "basis.order" ]
let private galerkinKeys: string list = [ "basis.elements"; "basis.buffer"; "basis.functions"; "basis.penalty" ]

let private dot (entries: Entry list) : QuantumDot =
    let required (key: string) =
        Keys.tryFind entries key
        |> Option.defaultWith (fun () -> Input.reject "dot" $"The dot lacks {key}." "Add it.")
    let harmonic (frequency: float<hartree>) =
        QuantumDot.withPotential (fun r ->
            0.5<hartree> * float frequency ** 2.0 * (r |> Array.sumBy (fun x -> float (x * x))))
    let edges = [ for item in Decode.items "one to three lengths" (required "dot.size") -> length item ]
    { QuantumDot.create edges (Decode.number (required "dot.electrons")) with
        Warmth = Interpret.smearing entries
    }
    |> Keys.apply entries "dot.frequency" Decode.energy harmonic

/// Reads everything that the job names, and returns the step that discretizes it.
let read (entries: Entry list) (structure: unit -> Structure) : unit -> Discretization =
    let kind =
        Keys.tryFind entries "basis.kind"
        |> Option.map (Decode.choice "basis" [ for name in [ "planewave"; "grid"; "dg" ] -> name, name ])
    List.iter Keys.check entries
    if
        Keys.tryFind entries "output.stress" |> Option.exists Decode.flag
        && (Option.exists ((<>) "planewave") kind || List.exists (Entry.isUnder "dot") entries)
    then
        Input.reject "output.stress" "This basis has no stress." "Set output.stress to false, or use plane waves."
    match kind with
    | Some "grid"
    | None when List.exists (Entry.isUnder "dot") entries ->
        let atomic = [ for key in [ "xc"; "pseudo"; "charge"; "spin"; "magnetization"; "moments" ] -> "model." + key ]
        Keys.forbid entries ("structure" :: "basis.cutoff" :: "output.pulay" :: atomic @ galerkinKeys) "a quantum dot"
        let options, system = grid entries, dot entries
        fun () -> RealSpace.discretizeDot options system
    | Some "grid" ->
        Keys.forbid entries galerkinKeys "the grid basis"
        let options, model = grid entries, Interpret.model entries (structure ())
        fun () -> RealSpace.discretize options model
    | Some "dg" ->
        Keys.forbid entries ("dot" :: gridKeys) "the discontinuous Galerkin basis"
        let options, model = galerkin entries, Interpret.model entries (structure ())
        fun () -> Galerkin.discretize options model
    | _ ->
        Keys.forbid entries ([ "dot"; "solver.accuracy"; "solver.poles"; "solver.ordering" ] @ gridKeys @ galerkinKeys) "plane waves"
        if (solver entries).Name = "pexsi" && (Keys.tryFind entries "solver.kind").IsSome then
            Input.reject
                "solver.kind"
                "PEXSI needs a sparse Hamiltonian, which plane waves do not give."
                "Set basis.kind to dg or grid, or use diagonalize."
        let options, model = Interpret.basis entries, Interpret.model entries (structure ())
        fun () -> PlaneWave.discretize options model
