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

/// The images of each channel's orbitals under the exchange of their waves within a cutoff, and with products of that cutoff.
let private below
    (fine: PairSpace)
    (spaceOn: Basis -> PairSpace)
    (cutoff: float)
    : bool -> (Block<float> * float[])[] -> Block<float>[] =
    let basis = fine.Ground
    let kept = basis.Orbitals |> Array.map (Waves.within basis.Cell cutoff)
    let space = spaceOn { basis with Orbitals = Array.map _.Waves kept; OrbitalReach = sqrt (2.0 * cutoff) }
    let each (on: Subset -> Waves) (move: Subset -> Waves -> float[] -> float[]) (channel: int) (block: Block<float>) =
        let subset = kept[channel % kept.Length]
        Array.init block.Columns (fun j -> move subset (basis.WavesOf channel) (block.Column(j).ToArray()))
        |> Array.concat
        |> Support.vectors (on subset).Support block.Columns
    fun isSingle states ->
        states
        |> Array.mapi (fun channel (orbitals, fractions) ->
            each _.Waves (fun subset _ -> Waves.restrict subset) channel orbitals, fractions)
        |> Compression.images space isSingle
        |> Array.mapi (fun channel ->
            let whole = basis.WavesOf channel
            each
                (fun _ -> whole)
                (fun subset _ part -> Waves.embed subset part (Array.zeroCreate (2 * whole.Count)))
                channel)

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

let private sum (factor: float) (a: Block<float>[]) (b: Block<float>[]) : Block<float>[] =
    Array.map2 (fun (x: Block<float>) (y: Block<float>) -> { x with Data = Vectors.sum 1.0 x.Data factor y.Data }) a b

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
    let operator = Compression.ofImages basis states (sum 1.0 crude images)
    let energy =
        0.5 * Compression.expectation basis states crude + Compression.expectation basis states images
        - defect.Energy
    { operator with Energy = energy; Offset = 2.0 * operator.Energy - energy }

/// `spaceOn` gives the pairs of a basis at its own cutoff. With `isExact` a run ends on the fine grid: aliasing breaks the symmetry
/// that the energy of a kept D relies on, by about 1e-7 Ha. Otherwise the images meet the SCF's tolerance per atom, and may be in single
/// precision to the end.
let builder (fine: PairSpace) (spaceOn: Basis -> PairSpace) (cutoff: float) (isExact: bool) : ExchangeBuilder =
    let basis, coarse = fine.Ground, lazy (below fine spaceOn cutoff)
    // With whole orbitals D is so small that it can wait.
    let firstDue =
        if cutoff < 0.5 * basis.OrbitalReach ** 2.0 * (1.0 - 1e-9) then
            infinity
        else
            1e-6 * basis.Problem.Electrons
    let rec after (known: Lazy<Defect> option) =
        ExchangeBuilder(fun need states ->
            // Rounding in single precision changes an operator by under 1e-13 Ha per electron.
            let isSingle = not isExact && need.AllowsSingle && need.Tolerance > 1e-13 * basis.Problem.Electrons
            let crude () = coarse.Value (need.IsSingle || isSingle) states
            let afresh () =
                let images = Compression.images fine isSingle states
                Compression.ofImages basis states images,
                after (Some(lazy (measured basis states (sum -1.0 images (coarse.Value isSingle states)))))
            let mayBeLast = need.Lag < (if isExact then 10.0 else 30.0) * need.Tolerance
            match known with
            | None when need.Lag < firstDue || mayBeLast -> afresh ()
            | None -> { Compression.ofImages basis states (crude ()) with IsStale = true }, after None
            | Some _ when isExact && mayBeLast -> afresh ()
            | Some(Lazy defect) ->
                let images, changes =
                    basis.Engines.Map(states.Length, fun engine i -> carried defect engine i states[i]) |> Array.unzip
                let whole = states |> Array.map (fun (orbitals, f) -> orbitals, Array.create f.Length 1.0)
                let error = Sensitivity * defect.Square * Compression.squares basis whole changes
                let isStale = isExact || error > need.Tolerance * float basis.Positions.Length
                // Measure again before the error holds back the outer loop.
                if isStale && (mayBeLast || error > 0.3 * need.Lag) then
                    afresh ()
                else
                    { corrected basis states (crude ()) (defect, images) with IsStale = isStale }, after known)
    after None
