namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics

/// The integrals of a crystal's Gaussians, split at ω.
[<NoComparison; NoEquality>]
type internal SplitIntegrals =
    {
        Split: Split
        Products: FoldedPair[]
        /// The short-range K, or else J, of a density matrix on the torus.
        Near: bool -> Block<float> -> Block<float>
    }

/// Coulomb and exchange matrices by range separation (Sun, J. Chem. Phys. 159, 024108). Two compact clouds interact by
/// erfc(ωr)/r in real space. All else is summed over plane waves: the whole interaction, less that part. So any exponent is
/// allowed, and the result does not depend on ω.
module internal RangeSeparation =
    /// The ω that was asked for, or one that balances the two sums. The waves cost ω³ for each q, and the short range falls about as ω⁻⁶.
    let splitOf (geometry: ExchangeGeometry) (kind: ExchangeKind) : float =
        let volume, transfers = float geometry.Repeat.Value.Volume, float geometry.Zone.Length - 0.5
        let balanced = 6.35 * (float geometry.Centres.Length / volume) ** 0.25 / (volume * transfers) ** 0.11
        match kind with
        | ExchangeKind.RangeSeparated(Some given) -> given
        | _ -> Math.Round(Math.Clamp(balanced, 0.5, 2.5), 2)
        |> max geometry.Omega

    /// The short-range integrals are kept within this share of the memory.
    let over (split: Split) (share: float) : SplitIntegrals =
        let pairs = PairClouds.create split.Geometry
        {
            Split = split
            Products = pairs
            Near = NearField.prepare split share (NearField.compact split.Omega pairs)
        }

    /// The least eigenvalue of the overlap of one atom's shells.
    let private leastOverlap (engine: Engine) (shells: Shell[]) : float =
        let overlap (a: Shell) (b: Shell) =
            let power = float a.Degree + 1.5
            Array.allPairs (Shell.primitives a) (Shell.primitives b)
            |> Array.sumBy (fun ((alpha, c), (beta, d)) ->
                0.5 * c * d * MathNet.Numerics.SpecialFunctions.Gamma power / (alpha + beta) ** power)
        Block.init false shells.Length shells.Length (fun i j ->
            Numerics.Complex((if shells[i].Degree = shells[j].Degree then overlap shells[i] shells[j] else 0.0), 0.0))
        |> Dense.eigen engine
        |> fst
        |> Array.head

    /// Terms are summed down to 1e-12, or with an accuracy per atom to 3e-4 of that. The energy then errs by about a tenth of it. Nearly
    /// dependent shells have large coefficients that cancel, and take a lower floor.
    let create (geometry: ExchangeGeometry) (omega: float) (accuracy: float option) : SplitIntegrals =
        let least =
            geometry.ShellsOf
            |> Array.map (fun shells -> geometry.Engines.Run(fun engine -> leastOverlap engine shells))
            |> Array.min
        let asked = accuracy |> Option.map (fun error -> min 1e-8 (3e-4 * error)) |> Option.defaultValue 1e-12
        let floor = max PairClouds.Floor (asked * Math.Clamp(10.0 * least, 0.0, 1.0) ** 2.0)
        // The integrals of a mesh are fewer for their cost than those of a large cell.
        let room = 6e8 * sqrt (float (Torus.count geometry.Mesh))
        over { Geometry = geometry; Omega = omega; Floor = floor } (min 0.25 (room / geometry.Engines.Budget.Machine))

    /// The Hartree potential of a density matrix on the torus, without its mean, as a strip that is still to be symmetrized.
    let coulombStrip (integrals: SplitIntegrals) (density: Block<float>) : Block<float> =
        let split, pairs, strip = integrals.Split, integrals.Products, integrals.Near false density
        FarCoulomb.electrons split pairs density
        |> FarCoulomb.potential split pairs
        |> Array.iter2 (PairClouds.addTo strip) pairs
        strip

    /// The same at each k-point.
    let coulomb (integrals: SplitIntegrals) (matrices: Block<float>[]) : Block<float>[] =
        let geometry = integrals.Split.Geometry
        TorusSymmetry.ofZone geometry matrices
        |> coulombStrip integrals
        |> Torus.toZone geometry.Mesh geometry.Zone 1.0

    /// The potential of point nuclei for an electron, as such a strip.
    let attraction (integrals: SplitIntegrals) (valences: float[]) : Block<float> =
        let split, pairs = { integrals.Split with Floor = PairClouds.Floor }, integrals.Products
        let strip, compact =
            Torus.zeros split.Geometry.Mesh (Array.last (ExchangeGeometry.firsts split.Geometry)),
            NearField.compact split.Omega pairs
        FarCoulomb.potential split pairs (FarCoulomb.nuclei split valences)
        |> Array.iter2 (PairClouds.addTo strip) pairs
        NearField.attraction split compact valences
        |> Array.iter2 (fun pair -> Array.iter (PairClouds.addTo strip pair)) compact
        strip

    let exchange (integrals: SplitIntegrals) : LocalExchange =
        let split, geometry = integrals.Split, integrals.Split.Geometry
        // The short waves and the faint clouds hold under 1% of the long range, and most of its cost.
        let whole, crude =
            FarExchange.prepare split (split.Reach, 0.0) integrals.Products,
            fun (reach: float) (room: float) ->
                FarExchange.prepare { split with Floor = 1e-6 } (reach * split.Omega, room) integrals.Products
        let matrices (parts: (Block<float> -> Block<float>) list) (filled: Filled[]) =
            let density = TorusSymmetry.ofZone geometry (Array.map _.Whole filled)
            TorusSymmetry.toZone geometry -0.5 (Dense.total [| for part in parts -> part density |])
        let near, far = integrals.Near true >> Block.times 2.0, fun build -> FarExchange.electrons geometry >> build
        let waves = FarExchange.chunks split split.Reach (Torus.count geometry.Mesh) geometry.Zone
        { LocalExchange.ofMatrices (matrices [ near; far whole ]) with
            Crude = Some(matrices [ near; far (crude 3.5 3e8) ], matrices [ near; far (crude 3.0 0.0) ])
            Counts = [ "exchangeWaves", waves |> Array.sumBy _.Shell.Length ]
        }
