/// Defect correction of exact exchange (Stetter, Numer. Math. 29, 425). Each operator is made on a coarse grid, and adds the
/// difference D between the two grids as it was last measured. D is small, so it needs to follow the orbitals far less often.
module internal Ks.PlaneWaves.DefectCorrection

open Ks
open Ks.Numerics

/// D on the orbitals that it was measured for.
[<NoComparison; NoEquality>]
type private Defect =
    {
        States: (Block<float> * float[])[]
        Images: Block<float>[]
        /// Ψᴴ D Ψ
        Matrices: Block<float>[]
        Energy: float
        /// The mean of ‖D ψ‖² over the electrons.
        Square: float
    }

/// The images under the exchange of the orbitals' waves within a cutoff. `spaceOn` gives the pairs of a basis with that cutoff.
let below (basis: Basis) (spaceOn: Basis -> PairSpace) (cutoff: float) : Images =
    let kept = lazy (basis.Orbitals |> Array.map (Waves.within basis.Cell cutoff))
    let space =
        lazy (spaceOn { basis with Orbitals = Array.map _.Waves kept.Value; OrbitalReach = sqrt (2.0 * cutoff) })
    let move (isRestricting: bool) (channel: int) (block: Block<float>) =
        let subset, whole = kept.Value[channel % basis.Orbitals.Length], basis.WavesOf channel
        let support = (if isRestricting then subset.Waves else whole).Support
        let result = Support.vectors support block.Columns (Array.zeroCreate (2 * support.Count * block.Columns))
        for j in 0 .. block.Columns - 1 do
            let source = block.Column j
            let target = result.Column j
            for i in 0 .. subset.Indices.Length - 1 do
                let from, into = if isRestricting then 2 * subset.Indices[i], 2 * i else 2 * i, 2 * subset.Indices[i]
                target[into] <- source[from]
                target[into + 1] <- source[from + 1]
        result
    fun screens isSingle states ->
        states
        |> Array.mapi (fun channel (orbitals, fractions) -> move true channel orbitals, fractions)
        |> Compression.images space.Value screens isSingle
        |> Array.mapi (move false)

let private measured (basis: Basis) (states: (Block<float> * float[])[]) (images: Block<float>[]) : Defect =
    {
        States = states
        Images = images
        Matrices = basis.Engines.Map(states.Length, fun engine i -> Columns.inner engine (fst states[i]) images[i])
        Energy = 0.5 * Compression.expectation basis states images
        Square = Compression.squares basis states images / basis.Problem.Electrons
    }

/// D on other orbitals, as W Ψᴴ + Ψ Wᴴ - Ψ (Ψᴴ W) Ψᴴ, and the change of the density matrix on them.
let private carried
    (defect: Defect)
    (engine: Engine)
    (channel: int)
    (orbitals: Block<float>, fractions: float[])
    : Block<float> * Block<float> =
    let (old, held), images = defect.States[channel], defect.Images[channel]
    let overlap, along = Columns.inner engine old orbitals, Columns.inner engine images orbitals
    let image, change = Columns.combine engine images overlap, Block.scaleColumns fractions orbitals
    Dense.multiply engine 1.0 (Form.Plain, defect.Matrices[channel]) (Form.Plain, overlap) -1.0 along
    Columns.subtract engine old along image
    Columns.subtract engine (Block.scaleColumns held old) overlap change
    image, change

/// The coarse cutoff, if a fine one leaves room for it. An energy that must keep all its digits needs whole orbitals on both grids.
let coarseCutoff (orbitals: float) (fine: float) (isExact: bool) : float option =
    if isExact then
        (if fine >= 2.0 * orbitals then Some orbitals else None)
    else
        Some(min orbitals (0.45 * fine))

/// When the density matrix has moved by δ, the images err by Σ f ‖·‖² = c ‖D ψ‖² δ². For Si, MgO and water c is 0.2 to 17.
[<Literal>]
let private Sensitivity = 10.0

/// The operator from the coarse images and those of a kept D. Its energy is right to first order in the change of the orbitals.
let private corrected
    (basis: Basis)
    (states: (Block<float> * float[])[])
    (crude: Block<float>[])
    (defect: Defect, images: Block<float>[])
    : ExchangeOperator =
    let operator = Compression.ofImages basis states (Compression.sum 1.0 crude images)
    let energy =
        0.5 * Compression.expectation basis states crude + Compression.expectation basis states images
        - defect.Energy
    { operator with Energy = energy; Offset = 2.0 * operator.Energy - energy }

/// The coarse images have this cutoff. With `isExact` a run ends on the fine grid: aliasing breaks the symmetry
/// that the energy of a kept D relies on, by about 1e-7 Ha. Otherwise the images meet the SCF's tolerance per atom, and may be in single
/// precision to the end.
let builder (basis: Basis) (fine: ImageMaker, coarse: ImageMaker) (cutoff: float) (isExact: bool) : ExchangeBuilder =
    // With whole orbitals D is so small that it can wait.
    let firstDue =
        if cutoff < 0.5 * basis.OrbitalReach ** 2.0 * (1.0 - 1e-9) then
            infinity
        else
            1e-6 * basis.Problem.Electrons
    // The coarse images of a defect are made only if another step follows.
    let rec after (fine: ImageMaker, wasFine: bool) (known: Lazy<Defect option * ImageMaker>) : ExchangeBuilder =
        ExchangeBuilder(fun need states ->
            // Rounding in single precision changes an operator by under 1e-13 Ha per electron.
            let isSingle = not isExact && need.AllowsSingle && need.Tolerance > 1e-13 * basis.Problem.Electrons
            let afresh (coarse: ImageMaker) =
                let images, next = fine.Make isSingle states
                let measure () =
                    let crude, later = coarse.Make isSingle states
                    Some(measured basis states (Compression.sum -1.0 images crude)), later
                { Compression.ofImages basis states images with
                    Screened = next.Last
                    IsRefined = not (wasFine || isExact)
                },
                after (next, true) (lazy (measure ()))
            let crudely (operator: Block<float>[] -> ExchangeOperator) =
                let defect, (coarse: ImageMaker) = known.Value
                let crude, next = coarse.Make (need.IsSingle || isSingle) states
                let work = fine.Last |> Option.map _.Work |> Option.defaultValue 1.0
                { operator crude with
                    Screened = next.Last |> Option.map (fun own -> { own with Work = work })
                },
                after (fine, false) (Lazy.CreateFromValue((defect, next)))
            let mayBeLast = need.Lag < (if isExact then 10.0 else 30.0) * need.Tolerance
            // An exact run's last operators need nothing of the coarse grid.
            match (if isExact && mayBeLast then None else fst known.Value) with
            | None when need.Lag < firstDue || mayBeLast ->
                afresh (if known.IsValueCreated then snd known.Value else coarse)
            | None -> crudely (fun crude -> { Compression.ofImages basis states crude with IsStale = true })
            | Some defect ->
                let images, changes =
                    basis.Engines.Map(states.Length, fun engine i -> carried defect engine i states[i]) |> Array.unzip
                let whole = states |> Array.map (fun (orbitals, f) -> orbitals, Array.create f.Length 1.0)
                let error = Sensitivity * defect.Square * Compression.squares basis whole changes
                let isStale = isExact || error > need.Tolerance * float basis.Positions.Length
                // Measure again before the error holds back the outer loop.
                if isStale && (mayBeLast || error > 0.3 * need.Lag) then
                    afresh (snd known.Value)
                else
                    crudely (fun crude -> { corrected basis states crude (defect, images) with IsStale = isStale }))
    after (fine, false) (Lazy.CreateFromValue((None, coarse)))
