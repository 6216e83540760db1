namespace Ks.Solvers

open System
open Ks
open Ks.Numerics

/// A panel Y, of which Σ share · Y Yᵀ over all probes stands for the identity. It vanishes outside its support.
[<NoComparison; NoEquality>]
type internal Probe =
    {
        Support: int[]
        Fill: Region -> float[]
        Share: float
        /// The random sample that it belongs to, or -1.
        Sample: int
    }

/// Probes that see H and S within one region of one pencil.
[<NoComparison; NoEquality>]
type internal Survey = { Sites: int[]; Probes: Probe[] }

/// The resolutions of the identity of Moussa and Baczewski, arXiv:1812.05264, eqs. (19), (27) and (34).
module internal Probes =
    /// One lane for each row of a site, holding what `sign` gives.
    let private byRank (pencil: SitePencil) (sites: int[]) (sign: unit -> float) (region: Region) : float[] =
        let y = SiteMatrix.panel region
        for site in sites do
            for rank in 0 .. pencil.Layout.Sizes[site] - 1 do
                y[SiteMatrix.Lanes * (region.Tops[site] + rank) + rank] <- sign ()
        y

    /// The unit vectors of a site.
    let unit (pencil: SitePencil) (site: int) : Probe =
        {
            Support = [| site |]
            Fill = byRank pencil [| site |] (fun () -> 1.0)
            Share = 1.0
            Sample = -1
        }

    let private ofCores (pencil: SitePencil) (extent: Extent) (cores: int[][]) : Survey[] =
        cores
        |> Array.groupBy (Array.collect (pencil.Around extent) >> Array.distinct >> Array.sort)
        |> Array.map (fun (sites, own) -> { Sites = sites; Probes = Array.concat own |> Array.map (unit pencil) })

    /// Each site in the region around it.
    let local (pencil: SitePencil) (extent: Extent) : Survey[] =
        ofCores pencil extent (Array.init pencil.Count Array.singleton)

    /// Cores of about half the extent, each in a buffer of the whole extent.
    let domains (pencil: SitePencil) (extent: Extent) : Survey[] =
        let half =
            match extent with
            | Extent.Hops hops -> Extent.Hops((hops + 1) / 2)
            | Extent.Radius radius -> Extent.Radius(0.5 * radius)
        let taken = Collections.Generic.HashSet<int>()
        [|
            for site in 0 .. pencil.Count - 1 do
                if not (taken.Contains site) then
                    Array.filter taken.Add (pencil.Around half site)
        |]
        |> ofCores pencil extent

    let private signs (seed: int) : unit -> float =
        let random = Random seed
        fun () -> if random.NextDouble() < 0.5 then -1.0 else 1.0

    /// A stream of seeds. Those of `Random` that lie close together give related numbers.
    let seeds (seed: int) : Random =
        Random(BitConverter.ToInt32(Security.Cryptography.SHA256.HashData(BitConverter.GetBytes seed), 0))

    /// Samples of twelve vectors of random signs.
    let random (pencil: SitePencil) (seed: int) (samples: int) : Survey[] =
        let source = seeds seed
        let probe (sites: int[]) (sample: int) =
            let own = source.Next()
            let fill (region: Region) =
                let sign = signs own
                Array.init (SiteMatrix.Lanes * region.Height) (fun _ -> sign ())
            {
                Support = sites
                Fill = fill
                Share = 1.0 / float (SiteMatrix.Lanes * samples)
                Sample = sample
            }
        SitePencil.wholes pencil
        |> Array.map (fun sites -> { Sites = sites; Probes = Array.init samples (probe sites) })

    /// Sets of sites that are further apart than the extent, greedily from the most crowded (Welsh and Powell, Comput. J. 10, 85).
    let colours (pencil: SitePencil) (extent: Extent) (sites: int[]) : int[][] =
        let colourOf = Array.create pencil.Count -1
        for site, near in
            sites
            |> Array.map (fun site -> site, pencil.Around extent site)
            |> Array.sortBy (fun (site, near) -> -near.Length, site) do
            let used = Collections.Generic.HashSet(Array.map (Array.get colourOf) near)
            colourOf[site] <- Seq.initInfinite id |> Seq.find (used.Contains >> not)
        sites |> Array.groupBy (Array.get colourOf) |> Array.map snd

    /// Samples of random signs on one colour at a time.
    let coloured (pencil: SitePencil) (extent: Extent) (seed: int) (samples: int) : Survey[] =
        let source = seeds seed
        let probes (sites: int[]) =
            [|
                for colour in colours pencil extent sites do
                    for sample in 0 .. samples - 1 do
                        let own = source.Next()
                        {
                            Support = colour
                            Fill = fun region -> byRank pencil colour (signs own) region
                            Share = 1.0 / float samples
                            Sample = sample
                        }
            |]
        SitePencil.wholes pencil |> Array.map (fun sites -> { Sites = sites; Probes = probes sites })

    /// Runs a task on every probe, after `prepare` on its region. A few large surveys take turns and share out their probes.
    let run
        (request: DensityRequest)
        (pencil: SitePencil)
        (surveys: Survey[])
        (prepare: Engine -> Region -> Probe -> 'T)
        : 'T[] =
        let engines = request.Engines
        let one (engine: Engine) (survey: Survey) =
            let task = prepare engine (SitePencil.region pencil survey.Sites)
            Threads.init engine.Threads survey.Probes.Length (fun i ->
                request.Cancellation.ThrowIfCancellationRequested()
                task survey.Probes[i])
        Array.concat (engines.Map(surveys.Length, fun engine i -> one engine surveys[i]))
