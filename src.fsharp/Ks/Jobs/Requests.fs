/// Refuses, before the SCF, a task or an output that the ground state will not serve.
module internal Ks.Jobs.Requests

open Ks
open Ks.Formats

/// Refuses a key whose purpose needs a feature that the basis lacks.
let require (ground: Discretization) (feature: Feature) (key: string, purpose: string) : unit =
    let name, remedy =
        match feature with
        | Feature.Forces -> "forces", "Use atoms with pseudopotentials, or a molecule in Gaussians."
        | Feature.Stress -> "the stress", "Use plane waves with a semilocal functional, or tight binding in a cell."
        | Feature.Density -> "a density on a grid", "Use plane waves, or atomic orbitals with pseudopotentials."
        | Feature.Orbitals -> "orbitals on a grid", "Use plane waves, or a molecule in Gaussians."
        | Feature.Localization -> "states to localize", "Use plane waves, or atomic orbitals with pseudopotentials."
        | Feature.Orthonormal -> "an orthonormal basis", "Use the solver pexsi or diagonalize."
    if not (List.contains feature ground.Features) then
        Input.reject key $"{purpose} needs {name}, which this basis and model do not give." remedy

/// The band, k-point and spin of each item of output.orbitals, counted from 1.
let orbitals (entries: Entry list) : int[] list =
    let indices (item: Entry) =
        let given = if item.Value.IsList then Decode.items "" item else [| item |]
        let numbers = Array.map Decode.integer given
        if numbers.Length < 1 || numbers.Length > 3 || Array.min numbers < 1 then
            Decode.expected item "a band, or [band, k-point, spin], counted from 1"
        Array.append numbers (Array.create (3 - numbers.Length) 1)
    [
        for entry in Option.toList (Keys.tryFind entries "output.orbitals") do
            yield! Decode.items "a list of bands" entry |> Array.map indices
    ]

let private fact (ground: Discretization) (name: string) : float option =
    match List.tryFind (fst >> (=) name) ground.Facts with
    | Some(_, Value.Number count) -> Some count
    | _ -> None

let private checkOrbital (ground: Discretization) (orbital: int[]) : unit =
    require ground Feature.Orbitals ("output.orbitals", "An orbital's cube")
    let bands =
        match ground.Choices |> List.tryFind (fun setting -> setting.Key = "basis.bands") with
        | Some { Value = Value.Number count } -> Some count
        | Some _ -> None
        | None when (fact ground "planeWaves").IsSome -> Some(ceil (Problem.occupiedBands ground.Problem))
        | None -> fact ground "basisFunctions"
    // The SCF may yet refine the mesh, or turn to spin.
    let points = if ground.Variants.ForMetal.IsSome then None else Some(float ground.KPoints.Length)
    let spins = if ground.Variants.OpenShell.IsSome then 2 else ground.Problem.Spins
    for index, (name, most) in Seq.zip orbital [ "band", bands; "k-point", points; "spin", Some(float spins) ] do
        if most |> Option.exists (fun count -> float index > count) then
            Input.reject
                "output.orbitals"
                $"There is no such orbital: it is of {name} {index}, and the run has {most.Value}."
                "Choose one of those, or in plane waves raise basis.bands."

/// Refuses a count of states that the basis cannot hold. In plane waves, an iterative solver needs two for each.
let private checkCounts (entries: Entry list) (ground: Discretization) : unit =
    for key, each in
        [
            "bands.count", 2.0
            "wannier.bands", 2.0
            "wannier.functions", 2.0
            "gw.bands", 1.0
            "rpa.bands", 1.0
        ] do
        match Keys.tryFind entries key, fact ground "planeWaves", fact ground "basisFunctions" with
        | Some { Value = Value.Number count }, Some waves, _ when each * count > waves ->
            Input.reject
                key
                $"The cutoff gives {waves} plane waves, too few for {count} bands."
                "Lower the count, or raise the cutoff."
        | Some { Value = Value.Number count }, None, Some functions when count > functions ->
            Input.reject
                key
                $"The basis has {functions} functions, too few for {count} bands."
                "Lower the count, or use a larger basis."
        | _ -> ()

let private checkSolver (ground: Discretization) (solver: string) : unit =
    if solver = "chebyshev" then
        require ground Feature.Orthonormal ("solver.kind", "Chebyshev filtering")
    if List.contains solver SolverChoice.gapped && not (Problem.fillsBands ground.Problem) then
        Input.reject
            "solver.kind"
            $"The solver {solver} needs a gap, and {ground.Problem.Electrons} electrons leave a band partly filled."
            "Use the solver pexsi or fermi-operator."

let check (entries: Entry list) (task: string) (ground: Discretization) : unit =
    let isSet (key: string) = Keys.tryFind entries key |> Option.exists Decode.flag
    if List.contains task [ "eos"; "phonons"; "relax"; "md"; "pimd" ] then
        require ground Feature.Forces ("task", $"The task {task}")
    if task = "wannier" then
        require ground Feature.Localization ("task", "The task wannier")
    if (Keys.tryFind entries "output.pulay").IsSome then
        require ground Feature.Forces ("output.pulay", "A Pulay force")
    if isSet "output.stress" then
        require ground Feature.Stress ("output.stress", "output.stress")
    if isSet "output.density" then
        require ground Feature.Density ("output.density", "The density's cube")
    for solver in Option.toList (Keys.tryFind entries "solver.kind") do
        checkSolver ground ((Decode.text solver).ToLowerInvariant())
    List.iter (checkOrbital ground) (orbitals entries)
    checkCounts entries ground
