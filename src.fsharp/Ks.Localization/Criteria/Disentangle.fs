namespace Ks.Localization

open System.Numerics
open Ks
open Ks.Numerics

/// Energy ranges: that of the states which may take part, and that of those which must.
type internal Windows = { Outer: float * float; Frozen: (float * float) option }

/// The smoothest subspace of entangled bands (Souza, Marzari and Vanderbilt, Phys. Rev. B 65, 035109). At each k-point the
/// gauge is square, with its columns in the order frozen, chosen, spare, outside; only the middle two mix.
module internal Disentangle =
    let everything: Windows = { Outer = (-infinity, infinity); Frozen = None }

    /// The frozen bands and the other ones within the outer window.
    let split (mesh: KMesh) (windows: Windows) (count: int) (k: int) (levels: float[]) : int[] * int[] =
        let isIn (band: int) (low: float, high: float) = levels[band] >= low && levels[band] <= high
        let frozen, free =
            [| 0 .. levels.Length - 1 |]
            |> Array.filter (fun band -> isIn band windows.Outer)
            |> Array.partition (fun band -> Option.exists (isIn band) windows.Frozen)
        if frozen.Length + free.Length < count then
            Input.reject
                Keys.Wannier.window
                $"The energy window holds {frozen.Length + free.Length} states at {KMesh.describe mesh k}, and {count} are needed."
                "Widen it, or add bands."
        if frozen.Length > count then
            Input.reject
                Keys.Wannier.frozen
                $"The frozen window holds {frozen.Length} states at {KMesh.describe mesh k}, and there are only {count} functions."
                "Narrow it, or add functions."
        frozen, free

    /// A with the rows of other bands set to zero.
    let within (frozen: int[], free: int[]) (projections: Block<float>) : Block<float> =
        Block.init true projections.Rows projections.Columns (fun i j ->
            if Array.contains i frozen || Array.contains i free then
                Block.get projections i j
            else
                Complex.Zero)

    let private start (engine: Engine) (frozen: int[], free: int[]) (projections: Block<float>) : Block<float> =
        let bands, rest =
            projections.Rows, Unitary.rows free (fst (Unitary.polar engine (within (frozen, free) projections)))
        let _, vectors = Dense.eigen engine (Unitary.outer engine rest rest)
        let outside, result =
            Array.except (Array.append frozen free) [| 0 .. bands - 1 |], Block.zeros<float> true bands bands
        frozen |> Array.iteri (fun j band -> Block.set result band j Complex.One)
        outside |> Array.iteri (fun j band -> Block.set result band (bands - 1 - j) Complex.One)
        for j in 0 .. free.Length - 1 do
            free
            |> Array.iteri (fun i band ->
                Block.set result band (frozen.Length + j) (Block.get vectors i (free.Length - 1 - j)))
        result

    /// The invariant spread of the first `count` columns.
    let assess
        (engines: Engines)
        (links: Link[])
        (count: int)
        (parts: (int[] * int[])[])
        (gauge: Block<float>[])
        : Assessment =
        let chosen, points, bands = gauge |> Array.map (Block.columns 0 count), gauge.Length, gauge[0].Rows
        let sources = links |> Array.map (fun link -> Array.permute (Array.get link.Targets) [| 0 .. points - 1 |])
        let images =
            Gauge.each engines points (fun engine k ->
                links
                |> Array.map (fun link ->
                    let image = Columns.combine engine link.Overlaps[k] chosen[link.Targets[k]]
                    image, Columns.inner engine chosen[k] image))
        let pull (engine: Engine) (k: int) =
            let sum, result = Block.zeros<float> true bands count, Block.zeros<float> true bands bands
            for b, link in Array.indexed links do
                let (image, overlap), from, factor = images[k].[b], sources[b].[k], -2.0 * link.Weight / float points
                let back = Columns.combine engine chosen[from] (snd images[from].[b])
                Dense.multiply engine factor (Form.Plain, image) (Form.Adjoint, overlap) 1.0 sum
                Dense.multiply engine factor (Form.Adjoint, link.Overlaps[from]) (Form.Plain, back) 1.0 sum
            let frozen, free = parts[k]
            let spare, active = frozen.Length + free.Length - count, count - frozen.Length
            if spare > 0 && active > 0 then
                result
                |> Block.rows count spare
                |> Block.columns frozen.Length active
                |> Dense.multiply
                    engine
                    1.0
                    (Form.Adjoint, Block.columns count spare gauge[k])
                    (Form.Plain, Block.columns frozen.Length active sum)
                    0.0
            result
        let lost (link: Link) (_, overlap: Block<float>) =
            link.Weight * (float count - Vectors.inner overlap.Data overlap.Data)
        let compliance = 0.5 * float points / (links |> Array.sumBy (fun link -> abs link.Weight))
        {
            Value = images |> Array.averageBy (Array.map2 lost links >> Array.sum)
            AtomForces = Gauge.each engines points pull
            Ease = Array.map (fun own -> Unitary.sum compliance own 0.0 own)
            Response = None
            Exchange = fun () -> None
        }

    /// The subspace, as the columns that diagonalize the Hamiltonian within it.
    let subspace
        (effort: Effort)
        (links: Link[])
        (levels: float[][])
        (parts: (int[] * int[])[])
        (projections: Block<float>[])
        : Minimum =
        let engines, count = effort.Engines, projections[0].Columns
        let found =
            Gauge.each engines parts.Length (fun engine k -> start engine parts[k] projections[k])
            |> Gauge.minimize
                { effort with Method = Optimizer.lbfgs; ChecksStability = false }
                { Assess = assess engines links count parts; Opposites = None }
        let diagonalize (engine: Engine) (k: int) =
            let own = Block.columns 0 count found.Gauge[k]
            let weighted = Block.init true own.Rows count (fun i j -> levels[k].[i] * Block.get own i j)
            Columns.combine engine own (snd (Dense.eigen engine (Columns.inner engine own weighted)))
        { found with Gauge = Gauge.each engines parts.Length diagonalize }
