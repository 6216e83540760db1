/// The Hamiltonian of each SCF step, in a basis that follows the potential.
module internal Ks.LocalBases.Galerkin.Adaptation

open Ks
open Ks.LocalBases
open Ks.Numerics

/// The local states at a k-point in one spin's potential, and the applications of the Hamiltonian that they took.
let private solve
    (layout: Layout)
    (demand: LocalDemand, token: System.Threading.CancellationToken)
    (field: float[], k: int)
    (counts: int[])
    (previous: Block<float32>[] option)
    : Block<float32>[] * int =
    let engines, own = layout.Engines, Ranks.own layout.Engines.Ranks counts.Length
    let leaders = engines.Run(fun engine -> LocalStates.leaders engine layout.Problems field demand.Tolerance)
    let groups = own |> Array.groupBy (fun element -> leaders[element])
    let ofGroup (engine: Engine) (index: int) =
        token.ThrowIfCancellationRequested()
        let leader, members = groups[index]
        // The leader may be another rank's. Its members had the same states, unless they have only now joined it.
        let known =
            previous
            |> Option.map (Array.item members[0])
            |> Option.filter (fun vectors -> vectors.Data.Length > 0)
        leader,
        LocalStates.solve
            engine
            demand
            (layout.Problems[leader], k)
            field
            (Array.fold2 (fun most other count -> if other = leader then max most count else most) 0 leaders counts)
            known
    let solved = engines.Map(groups.Length, ofGroup)
    let byLeader = dict solved
    Ranks.placed engines.Ranks counts.Length (own |> Array.map (fun element -> fst byLeader[leaders[element]]))
    |> Ranks.complete engines.Ranks (fun vectors -> { vectors with Data = [||] }),
    Array.sum (Ranks.all engines.Ranks (solved |> Array.sumBy (snd >> snd)))

/// The same for each spin and k-point in turn.
let private solveAll
    (setup: GalerkinSetup)
    (demand: StepAccuracy)
    (fields: float[][])
    (last: Built option)
    (renewal: Renewal)
    : Block<float32>[][] * int =
    let layout, points = setup.Layout, setup.Layout.KPoints.Length
    let headroom = 0.1 + 8.0 * setup.Terms.Fields.Problem.Smearing.Width
    let local =
        {
            Solver = demand.Eigensolver
            Tolerance = renewal.Residual
            Headroom =
                match setup.Goal, setup.Accepted with
                | None, _ -> -infinity
                | Some _, None -> headroom
                | Some _, Some _ -> 0.5 * headroom
        }
    let known = last |> Option.map (_.Spaces >> Array.concat >> Array.map _.States) |> Option.orElse setup.Earlier
    let ofChannel (channel: int) =
        let previous, k = Option.map (Array.item channel) known, channel % points
        let count (element: int) (usual: int) =
            let before =
                match previous with
                | Some vectors -> vectors[element].Columns
                | None -> usual
            (if renewal.Growing.Contains element then before + 2 + before / 5 else before)
            |> min (LocalStates.room layout.Problems[element] k)
        solve layout (local, demand.Cancellation) (fields[channel / points], k) (Array.mapi count setup.Counts) previous
    let found, applications = Array.unzip (Array.init (fields.Length * points) ofChannel)
    found, Array.sum applications

/// A basis, and its roughness unless it comes from a checkpoint.
type private Last = Built * Roughness option

/// The basis of new spaces, with what it inherits from the last.
let private succeed
    (last: Last option)
    (demand: StepAccuracy, input: float[])
    (renewal: Renewal)
    (spaces: Space[][])
    : Built =
    let growths, finals, beforeGrowth =
        match last with
        | Some(old, Some roughness) when not renewal.Growing.IsEmpty -> old.Growths + 1, old.Finals, roughness.Energy
        | Some(old, _) -> old.Growths, old.Finals, old.BeforeGrowth
        | None -> 0, 0, infinity
    {
        Spaces = spaces
        Density = input
        Tolerance = renewal.Residual
        Growths = growths
        Finals = finals + (if demand.IsDecisive then 1 else 0)
        BeforeGrowth = beforeGrowth
        IsFresh = true
    }

let private pencilsIn (setup: GalerkinSetup) (spaces: Space[]) (field: float[]) : Pencil[] =
    Space.potentials setup.Layout spaces field
    |> Array.mapi (fun k potentials ->
        {
            H = Space.hamiltonian spaces[k] potentials
            S = SparseMatrix.identityOn spaces[k].Tiling.Entries
            Capacity = setup.Terms.Fields.Problem.Spin.Capacity * setup.Layout.KPoints[k].Weight
        })

let rec private step (setup: GalerkinSetup) (last: Last option) : LocalMap =
    LocalMap(fun demand input ->
        let terms, layout, before = setup.Terms, setup.Layout, Option.map fst last
        let (potential, fields, offset), forPotential = Timing.measure (fun () -> FieldTerms.potential terms input)
        let renewal =
            match last with
            | None -> Some(Renewal.first setup demand)
            | Some(built, Some roughness) -> Renewal.next setup demand (built, roughness) input
            | Some(_, None) -> None
        let solved, forStates = Timing.measure (fun () -> Option.map (solveAll setup demand fields before) renewal)
        let (built, pencils), forMatrices =
            Timing.measure (fun () ->
                let built =
                    match renewal, solved with
                    | Some asked, Some(states, _) -> succeed last (demand, input) asked (Space.bySpin layout states)
                    | _ -> { before.Value with IsFresh = false }
                built, Array.map2 (pencilsIn setup) built.Spaces fields)
        // A later potential would add the staleness of the basis to its roughness.
        let measured = if renewal.IsSome then None else Option.bind snd last
        let outcome (matrices: Matrices[][]) (entropyTerm: float) =
            let bySpin = matrices |> Array.map (Array.map _.Density)
            let values = Array.map2 (fun spaces -> Space.density layout spaces terms.Fields) built.Spaces bySpin
            let spaces, densities = Array.concat built.Spaces, Array.concat bySpin
            let roughness = Roughness.measure layout (setup.Faces, terms.Fields.Problem.Spin.Capacity) spaces densities
            let output, results =
                Findings.observe setup (built, densities) (roughness, Renewal.drift terms.Fields built.Density input)
                |> FieldTerms.outcome terms potential values entropyTerm
            output,
            Results.add [ Finding.known Features.saved (fun () -> SavedBasis.save setup built) ] results,
            step { setup with Earlier = None } (Some(built, Some(defaultArg measured roughness)))
        let rebuild (other: float[]) =
            let _, bySpin, _ = FieldTerms.potential terms other
            Array.map2 (pencilsIn setup) built.Spaces bySpin
        {
            Pencils = pencils
            Offset = offset
            Transfer =
                match before, renewal with
                | Some old, Some _ -> fun spin k -> Space.transfer layout old.Spaces[spin].[k] built.Spaces[spin].[k]
                | _ -> fun _ _ -> id
            Rebuild = if renewal.IsNone then Some rebuild else None
            // A basis that follows every step is part of a smooth map. One that grows, or catches up, is not.
            IsShifted =
                match before, renewal with
                | Some old, Some asked -> not (old.IsFresh && asked.Growing.IsEmpty)
                | _ -> false
            Applications = solved |> Option.toList |> List.sumBy snd
            Seconds = [ "potential", forPotential; "basis", forStates; "matrix", forMatrices ]
            Outcome = outcome
        })

/// Starts from the functions of a checkpoint, if there are some.
let basis (setup: GalerkinSetup) (saved: Built option) : LocalBasis =
    {
        Problem = setup.Terms.Fields.Problem
        Engines = setup.Layout.Engines
        Hamiltonian = step setup (saved |> Option.map (fun built -> built, None))
        Screen = FieldTerms.screen setup.Terms
    }
