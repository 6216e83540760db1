namespace Ks

open System.Threading
open MathNet.Numerics.LinearAlgebra

/// The density of states of a ground state, in states per hartree and cell.
[<NoComparison; ReferenceEquality>]
type DensityOfStates =
    internal
        {
            Grid: float[]
            Sampling: int[]
            /// By spin: the total, and then one curve for each shell.
            Curves: float[][][]
            /// The atom and the angular momentum of each.
            Shells: (int * int)[]
            Names: string list
            Level: float
        }

    /// The energies at which it is given, evenly spaced.
    member this.Energies: Vector<float> = CreateVector.DenseOfArray this.Grid

    /// The total, for each spin.
    member this.Total: Vector<float> list = [ for spin in this.Curves -> CreateVector.DenseOfArray spin[0] ]

    /// For each atom, counted from 0, and angular momentum: the part on its Löwdin orbitals, for each spin.
    member this.Projections: (int * int * Vector<float> list) list =
        [
            for i, (atom, l) in Array.indexed this.Shells ->
                atom, l, [ for spin in this.Curves -> CreateVector.DenseOfArray spin[i + 1] ]
        ]

/// Computes densities of states.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module DensityOfStates =
    /// The bins in hartree, about 0.02 eV. Each curve is smoothed over a few of them.
    [<Literal>]
    let private Width = 7.5e-4

    /// Points 0.13/Å apart, counting the 2π.
    let private meshFor (basis: Discretization) : int[] =
        if basis.Problem.Structure.Periodic.IsNone then
            [| 1; 1; 1 |]
        else
            KPoints.divisions (0.13 / float Units.angstrom) basis.Box basis.Problem.Structure

    let private smooth (curve: float[]) : float[] =
        let kernel = Array.init 13 (fun i -> exp (-0.125 * float (i - 6) ** 2.0))
        curve
        |> Array.mapi (fun i _ ->
            Array.sum (kernel |> Array.mapi (fun j w -> w * defaultArg (Array.tryItem (i + j - 6) curve) 0.0))
            / Array.sum kernel)

    let private byTetrahedra
        (token: CancellationToken)
        (count: int option)
        (given: int[] option)
        (result: ScfResult)
        : DensityOfStates =
        let basis, mesh = result.Last.Basis, given |> Option.defaultWith (fun () -> meshFor result.Last.Basis)
        KPoints.ofMesh mesh Vec3.Zero |> ignore
        let problem, solve = basis.Problem, Results.get Keys.Basis.kind Features.bands result.Results
        let group, shells = result.Symmetry, defaultArg (Results.tryFind Features.shells result.Results) [||]
        BandStructure.requireRoom Keys.Basis.kind basis
        let owners, points = Tetrahedra.irreducible (group.Operations |> Array.map _.Rotation) mesh
        let states = solve token (defaultArg count (BandStructure.bandsFor result)) (shells.Length > 0) points
        // A point stands for its whole star, so an atom takes the mean weight of those equivalent to it.
        let orbit (atom: int) =
            set
                [
                    for operation in group.Operations do
                        for shift in group.Translations -> shift.Images[operation.Images[atom]]
                ]
        let partners =
            shells
            |> Array.map (fun (atom, l) -> [| for other in orbit atom -> Array.findIndex ((=) (other, l)) shells |])
        let capacity, all = problem.Spin.Capacity, states |> Array.collect (Array.map fst)
        let weightsOf (own: float[]) =
            Array.append
                [| capacity |]
                (partners |> Array.map (fun same -> capacity * Array.averageBy (Array.get own) same))
        // Above the bottom of the highest band, states are missing.
        let low, tops = Array.min (Array.map Array.min all) - 15.0 * Width, Array.map Array.last all
        let high =
            if BandStructure.mostBands basis = Some all[0].Length then
                Array.max tops + 15.0 * Width
            else
                Array.min tops
        let bins, tetrahedra = int ((high - low) / Width), Tetrahedra.ofMesh basis.Box mesh owners
        let ofSpin (own: (float[] * float[][])[]) =
            Tetrahedra.histogram
                tetrahedra
                (low, Width, bins + 6)
                (Array.map fst own)
                (own
                 |> Array.map (fun (levels, weights) ->
                     if shells.Length > 0 then
                         Array.map weightsOf weights
                     else
                         Array.create levels.Length [| capacity |]))
            |> Array.map (smooth >> Array.take bins)
        {
            Grid = Array.init bins (fun i -> low + float i * Width)
            Sampling = mesh
            Curves = Array.map ofSpin states
            Shells = shells
            Names = problem.Structure.Labels
            Level = float result.FermiLevel
        }

    /// A histogram of the levels at the k-points of the ground state, in bins of some width. It needs only sparse factorizations.
    let internal byCounts
        (token: CancellationToken)
        (count: int option)
        (width: float)
        (result: ScfResult)
        : DensityOfStates =
        let basis, level = result.Last.Basis, float result.FermiLevel
        let energies, bins =
            Array.ofList (Results.get Keys.Basis.kind Features.pencils result.Results)
            |> LevelCounts.histogram
                basis.Engines
                token
                (level, width)
                (defaultArg count (BandStructure.bandsFor result))
        {
            Grid = energies
            Sampling =
                match Setting.tryValue Keys.Basis.kpoints basis.Choices with
                | Some(Value.List [ Value.Number a; Value.Number b; Value.Number c ]) -> [| int a; int b; int c |]
                | _ -> [| basis.KPoints.Length; 1; 1 |]
            Curves =
                Array.splitInto basis.Problem.Spin.Channels bins
                |> Array.map (fun own -> [| Array.transpose own |> Array.map (fun held -> Array.sum held / width) |])
            Shells = [||]
            Names = basis.Problem.Structure.Labels
            Level = level
        }

    /// Counts where the basis has no bands, or the solver found no eigenvalues. It cannot tell the levels of functions that were left
    /// out from the others, so those are diagonalized if they can be.
    let internal solve
        (token: CancellationToken)
        (count: int option)
        (mesh: int[] option)
        (result: ScfResult)
        : DensityOfStates =
        let isSparse =
            result.Eigenvalues.IsEmpty && result.Last.Basis.Fact "removedFunctions" |> Option.forall ((=) 0.0)
        if mesh.IsNone && (isSparse || not (Results.has Features.bands result.Results)) then
            byCounts token count (0.1 * float Units.electronVolt) result
        else
            byTetrahedra token count mesh result

    /// The density of states, on a finer k-mesh and in plane waves with its projections. After a solver without eigenvalues, or in a
    /// basis without bands, the levels at the k-points of the ground state are counted in bins of 0.1 eV.
    let compute (result: ScfResult) : DensityOfStates = solve CancellationToken.None None None result

    /// The total and the sums by label and angular momentum. The down spin is drawn below the axis.
    let internal figure (zero: float) (states: DensityOfStates) : Figure =
        let across = states.Grid |> Array.map (fun energy -> Figure.inElectronVolts (energy - zero))
        let groups =
            [| 1 .. states.Shells.Length |]
            |> Array.groupBy (fun i ->
                let atom, l = states.Shells[i - 1] in states.Names[atom] + " " + string "spdfg".[l])
        let series (name: string, members: int[]) =
            let ofSpin (spin: int) (curves: float[][]) =
                Array.init across.Length (fun i ->
                    float (1 - 2 * spin) * float Units.electronVolt * (members |> Array.sumBy (fun m -> curves[m][i])))
            Figure.line
                name
                (states.Curves |> Array.collect (fun _ -> Array.append across [| nan |]))
                (Array.mapi ofSpin states.Curves |> Array.collect (fun up -> Array.append up [| nan |]))
        Figure.create
            "Density of states"
            ("Energy (eV)", "States per eV and cell")
            (List.map series (("total", [| 0 |]) :: List.ofArray groups))
