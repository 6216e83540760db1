namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.LocalBases
open Ks.Numerics

/// The points of an endless rectangular grid that lie in a sphere, in lines along z.
[<NoComparison; NoEquality>]
type internal Sphere =
    {
        /// The indices of the first line, and the number of lines along y.
        Corner: Miller
        Across: int
        /// For each line: the index along z of its first point, and that point's place; the last place is the count.
        Bottoms: int[]
        Places: int[]
    }

    member this.Count: int = Array.last this.Places

/// Points that follow each other in two spheres.
[<Struct>]
type internal Run = { Here: int; There: int; Span: int }

/// Functions that are confined to a sphere around each atom of a molecule. Their values are a block for each atom, times the
/// root of a point's volume, so that integrals are dot products.
[<NoComparison; NoEquality>]
type internal Spheres =
    {
        Steps: Vec3
        Middles: Vec3[]
        Radii: float[]
        Regions: Sphere[]
        /// The first function of each atom, and then their number.
        Starts: int[]
        /// For each atom: those whose spheres meet its own, itself included, and the common points.
        Meeting: (int * Run[])[][]
    }

    member this.FunctionsOf(atom: int) : int[] = [| this.Starts[atom] .. this.Starts[atom + 1] - 1 |]

/// From the values and a density matrix P: the exchange matrix V and, if asked for, the gradient of ½ Tr PV by the values.
type internal SphereExchange = Block<float>[] -> Block<float> -> bool -> Block<float> * Block<float>[]

module internal Spheres =
    let sphere (steps: Vec3) (centre: Vec3) (radius: float) : Sphere =
        let low (axis: int) (reach: float) = int (ceil ((centre[axis] - reach) / steps[axis]))
        let count (axis: int) (reach: float) = int (floor ((centre[axis] + reach) / steps[axis])) + 1 - low axis reach
        let across = count 1 radius
        let bottoms, lengths =
            Array.init (count 0 radius * across) (fun line ->
                let x, y =
                    steps.X * float (low 0 radius + line / across) - centre.X,
                    steps.Y * float (low 1 radius + line % across) - centre.Y
                let square = radius * radius - x * x - y * y
                if square > 0.0 then low 2 (sqrt square), count 2 (sqrt square) else 0, 0)
            |> Array.unzip
        {
            Corner = { H = low 0 radius; K = low 1 radius; L = 0 }
            Across = across
            Bottoms = bottoms
            Places = Array.scan (+) 0 lengths
        }

    let indices (own: Sphere) : Miller[] =
        let found = Array.zeroCreate own.Count
        for line in 0 .. own.Bottoms.Length - 1 do
            for place in own.Places[line] .. own.Places[line + 1] - 1 do
                found[place] <-
                    {
                        H = own.Corner.H + line / own.Across
                        K = own.Corner.K + line % own.Across
                        L = own.Bottoms[line] + place - own.Places[line]
                    }
        found

    /// The points that one sphere shares with another that is shifted.
    let common (here: Sphere) (there: Sphere) (shift: Miller) : Run[] =
        [|
            for line in 0 .. here.Bottoms.Length - 1 do
                let x, y =
                    here.Corner.H + line / here.Across - there.Corner.H - shift.H,
                    here.Corner.K + line % here.Across - there.Corner.K - shift.K
                let other = x * there.Across + y
                if x >= 0 && y >= 0 && y < there.Across && other < there.Bottoms.Length then
                    let a, b = here.Bottoms[line], there.Bottoms[other] + shift.L
                    let first, stop =
                        max a b,
                        min
                            (a + here.Places[line + 1] - here.Places[line])
                            (b + there.Places[other + 1] - there.Places[other])
                    if stop > first then
                        {
                            Here = here.Places[line] + first - a
                            There = there.Places[other] + first - b
                            Span = stop - first
                        }
        |]

    /// The atoms within a distance of each atom.
    let within (centres: Vec3[]) (range: float) : int[][] =
        centres
        |> Array.map (fun r ->
            [| 0 .. centres.Length - 1 |] |> Array.filter (fun other -> Vec3.norm (centres[other] - r) < range))

    /// The spheres of a geometry's orbitals.
    let create (geometry: ExchangeGeometry) (steps: Vec3) : Spheres =
        let radii, firsts =
            Array.init geometry.Centres.Length (ExchangeGeometry.radius geometry), ExchangeGeometry.firsts geometry
        let numbers = 4.2 * Array.max radii ** 3.0 / (steps.X * steps.Y * steps.Z) * float (Array.last firsts)
        Memory.require
            Keys.Exchange.cutoff
            $"Lower it or {Keys.Basis.radius}."
            (8.0 * numbers * float (4 + geometry.Engines.Threads))
            numbers
        let regions, near =
            Array.map2 (sphere steps) geometry.Centres radii, within geometry.Centres (2.0 * Array.max radii)
        {
            Steps = steps
            Middles = geometry.Centres
            Radii = radii
            Regions = regions
            Starts = firsts
            Meeting =
                Threads.init geometry.Engines.Threads regions.Length (fun atom ->
                    near[atom]
                    |> Array.map (fun other -> other, common regions[atom] regions[other] { H = 0; K = 0; L = 0 })
                    |> Array.filter (fun (_, runs) -> runs.Length > 0))
        }

    let points (spheres: Spheres) (atom: int) : Vec3[] =
        indices spheres.Regions[atom]
        |> Array.map (fun m ->
            Vec3.create (spheres.Steps.X * float m.H) (spheres.Steps.Y * float m.K) (spheres.Steps.Z * float m.L))

    /// The geometry's orbitals on an atom's sphere, with their derivatives up to an order.
    let sample (geometry: ExchangeGeometry) (spheres: Spheres) (order: int) (atom: int) : Block<float>[] =
        let blocks =
            Array.init (Collocation.countUpTo order) (fun _ ->
                Block.zeros<float> false spheres.Regions[atom].Count (spheres.FunctionsOf atom).Length)
        ExchangeGeometry.collocate (geometry.ShellsOn atom) geometry.Centres[atom] (points spheres atom) blocks
        blocks
        |> Array.iter (fun block ->
            Vectors.scale (sqrt (spheres.Steps.X * spheres.Steps.Y * spheres.Steps.Z)) (Span block.Data))
        blocks

    let zerosLike (values: Block<float>[]) : Block<float>[] =
        values |> Array.map (fun own -> Block.zeros false own.Rows own.Columns)

    /// here ← here + factor · there, on the common points.
    let pull (runs: Run[]) (factor: float) (there: Span<float>) (here: Span<float>) : unit =
        for run in runs do
            Vectors.combine factor (there.Slice(run.There, run.Span)) 1.0 (here.Slice(run.Here, run.Span))

    /// there ← there + factor · here
    let push (runs: Run[]) (factor: float) (here: Span<float>) (there: Span<float>) : unit =
        for run in runs do
            Vectors.combine factor (here.Slice(run.Here, run.Span)) 1.0 (there.Slice(run.There, run.Span))

    /// Calls `action` with each function that reaches an atom's sphere: the common points, its atom, its place there and its
    /// place in the basis.
    let inline visit
        (spheres: Spheres)
        (atom: int)
        ([<InlineIfLambda>] action: Run[] -> int -> int -> int -> unit)
        : unit =
        for other, runs in spheres.Meeting[atom] do
            for i in spheres.Starts[other] .. spheres.Starts[other + 1] - 1 do
                action runs other (i - spheres.Starts[other]) i

    /// Combinations of all functions, on one atom's sphere.
    let combine (spheres: Spheres) (values: Block<float>[]) (atom: int) (coefficients: Block<float>) : Block<float> =
        let result = Block.zeros<float> false values[atom].Rows coefficients.Columns
        visit spheres atom (fun runs other own i ->
            for j in 0 .. coefficients.Columns - 1 do
                pull runs (Block.get coefficients i j).Real (values[other].Column own) (result.Column j))
        result

    /// Adds a multiple of the integrals of all functions with some fields on one atom's sphere.
    let project
        (spheres: Spheres)
        (values: Block<float>[])
        (atom: int)
        (factor: float, fields: Block<float>)
        (sums: Block<float>)
        : unit =
        visit spheres atom (fun runs other own i ->
            for j in 0 .. fields.Columns - 1 do
                let mutable sum = 0.0
                for run in runs do
                    sum <-
                        sum
                        + Vectors.dot
                            (fields.Column(j).Slice(run.Here, run.Span))
                            (values[other].Column(own).Slice(run.There, run.Span))
                sums.Column(j)[i] <- sums.Column(j)[i] + factor * sum)

    /// Adds to every function's gradient its combination of some fields on one atom's sphere.
    let spread
        (spheres: Spheres)
        (atom: int)
        (fields: Block<float>)
        (coefficients: Block<float>)
        (gradient: Block<float>[])
        : unit =
        visit spheres atom (fun runs other own i ->
            for j in 0 .. fields.Columns - 1 do
                push runs (Block.get coefficients i j).Real (fields.Column j) (gradient[other].Column own))

    /// The matrices and gradients of several threads, added up.
    let total (parts: (Block<float> * Block<float>[])[]) : Block<float> * Block<float>[] =
        Dense.total (Array.map fst parts), parts |> Array.map snd |> Array.transpose |> Array.map Dense.total

    /// The strategy for the geometry's own orbitals. Its forces are those of the moving orbitals.
    let strategy (geometry: ExchangeGeometry) (spheres: Spheres) (exchange: SphereExchange) : LocalExchange =
        let values =
            Threads.init geometry.Engines.Threads geometry.Centres.Length (sample geometry spheres 0 >> Array.head)
        let energyAndForces (density: Block<float>) =
            let matrix, gradient = exchange values density true
            0.5 * Dense.trace density matrix,
            Threads.init geometry.Engines.Threads values.Length (fun atom ->
                let slopes = sample geometry spheres 1 atom
                Vec3.init (fun axis -> Dense.trace gradient[atom] slopes[axis + 1]))
        LocalExchange.ofDense (fun density -> fst (exchange values density false)) energyAndForces
