namespace Ks.PlaneWaves

open System
open Ks
open Ks.Numerics

/// Everything about a plane-wave calculation that is fixed before the electrons are known.
[<NoComparison; NoEquality>]
type internal Basis =
    {
        Problem: Problem
        Cell: Cell
        Volume: float
        /// Reduced coordinates of the atoms.
        Positions: Vec3[]
        Group: SpaceGroup
        KPoints: KPoint[]
        /// The orbitals' waves at each k-point.
        Orbitals: Waves[]
        /// The largest |k + G| of an orbital.
        OrbitalReach: float
        /// The waves of densities and potentials, on the grid where exchange and correlation are integrated.
        Fields: Waves
        FieldReach: float
        /// The field waves that a product of two orbitals reaches, on the orbitals' grid.
        Products: Subset
        Symmetrize: float[] -> float[]
        /// Σ exp(-iG·τ) over the atoms of each species.
        StructureFactors: float[][]
        Engines: Engines
    }

    /// A channel is one spin at one k-point: spin · (number of k-points) + k.
    member this.Channels: int = this.Problem.Spin.Channels * this.KPoints.Length

    member this.WavesOf(channel: int) : Waves = this.Orbitals[channel % this.KPoints.Length]
    member this.SpinOf(channel: int) : int = channel / this.KPoints.Length

/// The sizes of a basis: cutoffs in hartree, and the grid of the fields if it is set by hand.
type internal Resolution = { Cutoff: float; DensityCutoff: float; Shape: int[] option }

module internal Basis =
    /// The smallest smooth grid that the group's fractional translations map onto itself, so that the error of
    /// integrating exchange and correlation has the crystal's symmetry. pw.x picks the same one.
    let private fieldShape (group: SpaceGroup) (least: int[]) : int[] =
        let factor (axis: int) =
            let fits (n: int) =
                group.Operations
                |> Array.forall (fun operation ->
                    abs (Math.IEEERemainder(float n * operation.Translation[axis], 1.0)) < 1e-4)
            if group.Translations.Length > 1 then
                1
            else
                [ 1; 2; 3; 4; 6 ] |> List.tryFind fits |> Option.defaultValue 1
        least |> Array.mapi (fun axis length -> Axis.smoothLength (factor axis) length)

    let private directSum
        (threads: int)
        (waves: Waves)
        (positions: Vec3[])
        (atoms: int[])
        (amplitude: int -> float)
        : float[] =
        Threads.mapRanges threads atoms.Length (fun first stop ->
            let sum, phases = Array.zeroCreate<float>(2 * waves.Count), Array.zeroCreate<float>(2 * waves.Count)
            for atom in atoms[first .. stop - 1] do
                Waves.phases waves positions[atom] phases
                Vectors.combine (amplitude atom) (Span phases) 1.0 (Span sum)
            sum)
        |> Array.reduce (fun a b -> Vectors.sum 1.0 a 1.0 b)

    /// Σ amplitude(atom) · exp(-iG·τ) over some atoms.
    let structureFactor
        (engines: Engines)
        (waves: Waves)
        (positions: Vec3[])
        (atoms: int[])
        (amplitude: int -> float)
        : float[] =
        if atoms.Length < Spreading.LeastAtoms then
            directSum engines.Threads waves positions atoms amplitude
        else
            engines.Run(fun engine ->
                Spreading.structureFactor engine waves [| for atom in atoms -> positions[atom], amplitude atom |])

    /// The orbitals' waves at a k-point, on the grid of their products.
    let wavesAt (cell: Cell) (cutoff: float) (products: Subset) (k: Vec3) : Waves =
        let shift = if Vec3.norm (Vec3.wrap k) < 1e-10 then Vec3.Zero else Vec3.wrap k
        Waves.create cell products.Waves.Support.Grid shift (Waves.sphere cell cutoff shift)

    /// `full` is the crystal's group, which fixes the grid; `group` is the part of it that reduced the k-points.
    let create
        (engines: Engines)
        (problem: Problem)
        (cell: Cell)
        (resolution: Resolution)
        (full: SpaceGroup)
        (group: SpaceGroup, kpoints: KPoint[])
        : Basis =
        Problem.requirePseudopotentials problem
        let frequencies = Waves.sphere cell resolution.DensityCutoff Vec3.Zero
        let least = Waves.leastShape frequencies
        let shape = resolution.Shape |> Option.defaultWith (fun () -> fieldShape full least)
        if Array.exists2 (<) shape least then
            let show (sizes: int[]) = String.Join("×", sizes)
            Input.reject
                Keys.Basis.fftGrid
                $"The grid {show shape} is too coarse for the cutoff."
                $"Use at least {show least}, or leave it out."
        let fields = Waves.create cell (Grid.create shape) Vec3.Zero frequencies
        let products = Waves.subset cell (4.0 * resolution.Cutoff) fields
        let orbitalsAt (k: int) = wavesAt cell resolution.Cutoff products kpoints[k].Coordinates
        let positions = problem.Structure.Atoms |> Array.map (fun atom -> Cell.toReduced cell atom.Position)
        {
            Problem = problem
            Cell = cell
            Volume = float cell.Volume
            Positions = positions
            Group = group
            KPoints = kpoints
            Orbitals = Threads.init engines.Threads kpoints.Length orbitalsAt
            OrbitalReach = sqrt (2.0 * resolution.Cutoff)
            Fields = fields
            FieldReach = sqrt (2.0 * resolution.DensityCutoff)
            Products = products
            Symmetrize = Stars.symmetrizer group fields
            StructureFactors =
                problem.Species
                |> Array.map (fun species -> structureFactor engines fields positions species.Members (fun _ -> 1.0))
            Engines = engines
        }

    let zeroField (basis: Basis) : float[] = Array.zeroCreate (2 * basis.Fields.Count)

    /// ∫ f g over the cell.
    let integral (basis: Basis) (f: float[]) (g: float[]) : float = basis.Volume * Vectors.inner f g

    /// Some waves as the API shows them, with both halves of a real sphere.
    let fourierGrid (basis: Basis) (waves: Waves) : FourierGrid =
        let frequencies = if waves.IsReal then WholeSphere.frequencies waves.Frequencies else waves.Frequencies
        let middle (axis: int) =
            let along = basis.Positions |> Array.map (fun x -> x[axis])
            0.5 * (Array.min along + Array.max along)
        let centre = if basis.Problem.IsMolecule then Some(Vec3.init middle) else None
        FourierGrid(basis.Engines, basis.Cell, centre, waves.Support.Grid.Shape, waves.Shift, frequencies)

    /// The values of some fields on their grid, first index fastest.
    let valuesOf (basis: Basis) (fields: float[][]) : float[][] =
        let support = basis.Fields.Support
        basis.Engines.Run(fun engine -> Fft.toPoints engine support fields)
        |> Array.map (Grid.naturalOrder support.Grid)

    /// The fields with such values. Frequencies beyond their sphere are dropped.
    let fieldsOf (basis: Basis) (values: float[][]) : float[][] =
        let support = basis.Fields.Support
        let slots = Grid.slots support.Grid
        basis.Engines.Run(fun engine ->
            Fft.toFrequencies engine support (Array.map (Array.permute (Array.get slots)) values))
