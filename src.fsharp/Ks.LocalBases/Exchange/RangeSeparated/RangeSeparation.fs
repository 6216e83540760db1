namespace Ks.LocalBases.Exchange

open System
open System.Numerics
open Ks
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Ks.PlaneWaves

/// The integrals of a crystal's Gaussians, split at ω.
[<NoComparison; NoEquality>]
type internal SplitIntegrals =
    {
        Setting: ExchangeGeometry
        Split: float
        Products: FoldedPair[]
        Near: Lazy<Quartet[]>
        Far: PairWaves[]
    }

/// Coulomb and exchange matrices by range separation (Sun, J. Chem. Phys. 159, 024108). Two compact clouds interact by
/// erfc(ωr)/r in real space. All else is summed over plane waves: the whole interaction, less that part. So any exponent is
/// allowed, and the result does not depend on ω.
module internal RangeSeparation =
    /// The ω that was asked for, or one that balances the two sums: about 7,000 waves at Γ, and fewer for each q of a mesh.
    let splitOf (geometry: ExchangeGeometry) (kind: ExchangeKind) : float =
        let waves = 7000.0 / float (Torus.count geometry.Mesh) ** 0.7
        match kind with
        | ExchangeKind.RangeSeparated(Some given) -> given
        | _ -> Math.Round(Math.Clamp(Math.Cbrt(waves / (6.4 * float geometry.Repeat.Value.Volume)), 0.5, 2.5), 2)
        |> max geometry.Omega

    let create (geometry: ExchangeGeometry) (omega: float) : SplitIntegrals =
        let pairs = PairClouds.create geometry id
        {
            Setting = geometry
            Split = omega
            Products = pairs
            Near = lazy (NearField.quartets geometry omega (NearField.compact omega pairs))
            Far = PairWaves.create geometry omega pairs
        }

    /// For each wave, over the volume: the interaction of whole products, and what compact ones must give back.
    let private kernels (integrals: SplitIntegrals) (whole: Vec3 -> float) (waves: PairWaves) : float[] * float[] =
        let geometry, omega = integrals.Setting, integrals.Split
        let cell, isHalf = geometry.Repeat.Value, Torus.count geometry.Mesh = 1
        let near = Interaction.create cell geometry.Mesh omega 1.0 (Divergence.none, false)
        waves.Shell
        |> Array.map (fun m ->
            let q = waves.Transfer + WaveMap.asVector m
            let scale = (if isHalf && q <> Vec3.Zero then 2.0 else 1.0) / float cell.Volume
            scale * whole q, -scale * near q)
        |> Array.unzip

    let private asReal (block: Block<float>) : Block<float> = { block with IsComplex = false; Rows = block.Height }

    /// The strip of the potential of a charge, given its transform from that of the products and the waves.
    let private farPotential
        (integrals: SplitIntegrals)
        (charge: Engine -> PairWaves -> Block<float> -> Block<float>)
        : Block<float> =
        let geometry, own = integrals.Setting, integrals.Far |> Array.filter (fun waves -> waves.Transfer = Vec3.Zero)
        let bare, order =
            Interaction.create geometry.Repeat.Value geometry.Mesh 0.0 1.0 (Divergence.none, false),
            Array.last (ExchangeGeometry.firsts geometry)
        let add (engine: Engine) (strip: Block<float>) (index: int) =
            let (whole, compact), (forWhole, forCompact) = own[index].Transforms(), kernels integrals bare own[index]
            for products, kernel in [ asReal whole, forWhole; asReal compact, forCompact ] do
                let field = charge engine own[index] products
                for i in 0 .. field.Rows - 1 do
                    field.Data[i] <- kernel[i / 2] * field.Data[i]
                Dense.multiply
                    engine
                    0.5
                    (Form.Transposed, products)
                    (Form.Plain, field)
                    1.0
                    (Block.over false products.Columns 1 strip.Data)
        Dense.total (Engines.accumulate geometry.Engines own.Length (fun () -> Torus.zeros geometry.Mesh order) add)

    /// The Hartree potential of a density matrix at each k-point, without its mean.
    let coulomb (integrals: SplitIntegrals) (matrices: Block<float>[]) : Block<float>[] =
        let geometry = integrals.Setting
        let density = Torus.ofZone geometry.Mesh geometry.Zone matrices
        let strip =
            farPotential integrals (fun engine _ products ->
                Columns.combine engine products (Block.over false products.Columns 1 density.Data))
        Dense.add 1.0 (fst (NearField.digest geometry integrals.Near.Value density)) strip
        Torus.toZone geometry.Mesh geometry.Zone 1.0 strip

    /// The potential of point nuclei for an electron, without its mean.
    let attraction (integrals: SplitIntegrals) (charges: float[]) : Block<float>[] =
        let geometry, omega = integrals.Setting, integrals.Split
        let nuclei = Array.zip charges (Array.map (Cell.toReduced geometry.Repeat.Value) geometry.Centres)
        let factor (m: Miller) =
            nuclei
            |> Array.map (fun (z, r) ->
                Complex.FromPolarCoordinates(-z, -2.0 * Math.PI * Vec3.dot (WaveMap.asVector m) r))
            |> Array.reduce (+)
        let strip, balls =
            farPotential integrals (fun _ waves _ ->
                asReal (Block.init true waves.Shell.Length 1 (fun g _ -> factor waves.Shell[g]))),
            Array.map2 (fun (z: float) r -> { Hermite.ball r 1e20 -z with Bound = 10.0 * z }) charges geometry.Centres
        Dense.add 1.0 (NearField.potential geometry omega (NearField.compact omega integrals.Products) balls) strip
        Torus.toZone geometry.Mesh geometry.Zone 1.0 strip

    /// Adds -Σ f v conj(M) M for the products M of the basis with some orbitals.
    let private contract
        (engine: Engine)
        (kernel: float[])
        (products: Block<float>)
        (orbitals: Block<float>, shares: float[])
        (sum: Block<float>)
        : unit =
        let n, height = sum.Rows, 2 * kernel.Length
        let byFunction (block: Block<float>) = { block with Rows = height / block.Width; Columns = n; Stride = height }
        let stacked = { products with Rows = n * height / products.Width; Columns = n; Stride = n * height }
        let all, scaled, twice =
            Block.scratch<float> engine.Workspace "orbital products" sum.IsComplex stacked.Rows shares.Length,
            Block.scratch<float> engine.Workspace "scaled products" sum.IsComplex (height / sum.Width) n,
            Array.init height (fun i -> kernel[i / 2])
        Dense.multiply engine 1.0 (Form.Plain, stacked) (Form.Plain, orbitals) 0.0 all
        for i in 0 .. shares.Length - 1 do
            let own = byFunction (Block.columns i 1 all)
            for a in 0 .. n - 1 do
                Vectors.setProduct (Span twice) (own.Column a) (scaled.Column a)
            Dense.multiply engine -shares[i] (Form.Adjoint, scaled) (Form.Plain, own) 1.0 sum

    let private farExchange (integrals: SplitIntegrals) (filled: Filled[]) : Block<float>[] =
        let geometry, n, cells = integrals.Setting, filled[0].Whole.Rows, Torus.count integrals.Setting.Mesh
        let add (engine: Engine) (sums: Block<float>[]) (index: int) =
            let waves = integrals.Far[index]
            let (whole, compact), (forWhole, forCompact) =
                waves.Transforms(), kernels integrals geometry.Transform waves
            let partners = geometry.Zone |> Array.map (fun k -> k.Coordinates + waves.Transfer)
            for products, kernel in [ whole, forWhole; compact, forCompact ] do
                if cells = 1 then
                    contract engine kernel (asReal products) (filled[0].Coefficients, filled[0].Shares) sums[0]
                else
                    let byCell = Block.over true (products.Rows * n * n) cells products.Data
                    let summed = Block.scratch<float> engine.Workspace "Bloch products" true byCell.Rows partners.Length
                    let phases =
                        Block.init true cells partners.Length (fun cell k ->
                            LatticeSums.phase partners[k] (Torus.translationOf geometry.Mesh cell))
                    Dense.multiply
                        engine
                        (1.0 / sqrt (float cells))
                        (Form.Plain, byCell)
                        (Form.Plain, phases)
                        0.0
                        summed
                    for k, partner in Array.indexed partners do
                        contract
                            engine
                            kernel
                            (Block.columns k 1 summed)
                            (Torus.filledAt geometry.Zone filled partner)
                            sums[k]
        LocalExchange.sumConjugates geometry filled (cells > 1) integrals.Far.Length add

    let exchange (integrals: SplitIntegrals) : LocalExchange =
        let geometry = integrals.Setting
        let matrices (filled: Filled[]) =
            let near =
                NearField.digest
                    geometry
                    integrals.Near.Value
                    (Torus.ofZone geometry.Mesh geometry.Zone (Array.map _.Whole filled))
            let result = Torus.toZone geometry.Mesh geometry.Zone -1.0 (snd near)
            Array.iter2 (Dense.add 1.0) (farExchange integrals filled) result
            result
        { LocalExchange.ofMatrices matrices with
            Counts = [ "exchangeWaves", integrals.Far |> Array.sumBy _.Shell.Length ]
        }
