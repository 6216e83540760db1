/// The kinetic energy of discontinuous functions (Arnold, SIAM J. Numer. Anal. 19, 742):
/// ½ ∫ ∇u·∇v - ½ ∮ ({∂u}[v] + [u]{∂v}) + α ∮ [u][v], with the mean {·} and the jump [·] across each face.
module internal Ks.LocalBases.Galerkin.InteriorPenalty

open Ks
open Ks.Numerics

/// The upper face of one element and the lower face of the next. With two elements on an axis, they share two faces.
/// `Cut` counts among the axes that are cut.
type Face = { Cut: int; Lower: int; Upper: int }

let faces (partition: Partition) : Face[] =
    [|
        for cut, axis in Array.indexed partition.CutAxes do
            for element in 0 .. partition.Elements - 1 ->
                { Cut = cut; Lower = element; Upper = Partition.next partition element axis }
    |]

/// At this multiple of the stability bound, the faces can take away at most half of the kinetic energy.
[<Literal>]
let private Margin = 2.0

/// The penalty that the two elements of a face call for.
let automatic (bases: ElementBasis[]) (face: Face) : float =
    Margin * max bases[face.Lower].Bound bases[face.Upper].Bound

/// The given penalty for every face. One that could give spurious negative eigenvalues is refused.
let stable (penalty: float) (bases: ElementBasis[]) : Face -> float =
    let bound = bases |> Array.map _.Bound |> Array.max
    if penalty < bound then
        Input.reject
            Keys.Basis.penalty
            $"The penalty %.3g{penalty} is below the stability bound %.3g{bound} of this basis, so spurious negative eigenvalues can occur."
            $"Raise it to {ceil (Margin * bound)} or more, leave it out, or use fewer functions."
    fun _ -> penalty

/// The jumps across a face, from the functions below it and those above it. Its columns are theirs in turn.
let jump (below: Block<float>, above: Block<float>) : Block<float> = Block.join [ below; Block.times -1.0 above ]

let mean (below: Block<float>, above: Block<float>) : Block<float> = Block.times 0.5 (Block.join [ below; above ])

/// Calls `action` with each pair of a face's elements, and that part of a matrix between the functions of both.
let private quarters
    (tiling: Tiling)
    (face: Face)
    (matrix: Block<float>)
    (action: int * int -> Block<float> -> unit)
    : unit =
    let sides = [ face.Lower, 0; face.Upper, tiling.Size face.Lower ]
    for (row, top), (column, left) in List.allPairs sides sides do
        matrix
        |> Block.rows top (tiling.Size row)
        |> Block.columns left (tiling.Size column)
        |> action (row, column)

/// The part of a matrix on the tiling that lies between the functions of a face's two elements.
let onFace (tiling: Tiling) (values: Block<float>) (face: Face) : Block<float> =
    let order = tiling.Size face.Lower + tiling.Size face.Upper
    let result = Block.zeros<float> values.IsComplex order order
    quarters tiling face result (fun pair part -> Block.copyInto (Tiling.tile tiling values pair) part)
    result

/// The kinetic energy on a tiling by elements, and for each face the matrix whose mean estimates the error that it causes. That
/// is the energy that smoothing would gain: a jump counts with the stability bound b, and a kink with 1/8b.
let assemble
    (engines: Engines)
    (tiling: Tiling)
    (bases: ElementBasis[])
    (all: Face[])
    (penalty: Face -> float)
    : Block<float> * Block<float>[] =
    let kinetic = Block.zeros bases[0].Stiffness.IsComplex tiling.Entries.Rows.Length 1
    let products (engine: Engine) (index: int) =
        let face = all[index]
        let below, above = snd bases[face.Lower].Faces[face.Cut], fst bases[face.Upper].Faces[face.Cut]
        let jumps, slopes, bound =
            jump (below.OnFace, above.OnFace), (below.Slopes, above.Slopes), automatic bases face / Margin
        let squares, kinks = Columns.inner engine jumps jumps, jump slopes
        let energy, roughness = Block.times (penalty face) squares, Block.times bound squares
        Dense.multiply engine -1.0 (Form.Adjoint, jumps) (Form.Plain, mean slopes) 1.0 energy
        Dense.multiply engine (1.0 / (8.0 * bound + 1e-30)) (Form.Adjoint, kinks) (Form.Plain, kinks) 1.0 roughness
        energy, roughness
    let energies, roughness = Array.unzip (engines.Map(all.Length, products))
    for element, basis in Array.indexed bases do
        Tiling.addWithTranspose tiling kinetic 0.25 (element, element) basis.Stiffness
    for face, energy in Array.zip all energies do
        quarters tiling face energy (Tiling.addWithTranspose tiling kinetic 0.5)
    kinetic, roughness
