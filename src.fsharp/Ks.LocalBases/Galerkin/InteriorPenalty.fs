/// The kinetic energy of discontinuous functions (Arnold, SIAM J. Numer. Anal. 19, 742):
/// ½ ∫ ∇u·∇v - ½ ∮ ({∂u}[v] + [u]{∂v}) + α ∮ [u][v], with the mean {·} and the jump [·] across each face.
module internal Ks.LocalBases.Galerkin.InteriorPenalty

open Ks
open Ks.Numerics

/// The upper face of one element and the lower face of the next. With two elements on an axis, they share two faces.
type Face = { Rule: int; Lower: int; Upper: int }

let faces (partition: Partition) (quadrature: Quadrature) : Face[] =
    [|
        for index, rule in Array.indexed quadrature.Rules do
            if rule.IsCut then
                for element in 0 .. partition.Elements - 1 ->
                    { Rule = index; Lower = element; Upper = Partition.next partition element rule.Along }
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

/// The functions of a face's two elements in turn, as rows: their jumps, mean slopes and jumps of slope.
let private across (bases: ElementBasis[]) (face: Face) : Block<float> * Block<float> * Block<float> =
    let below, above = snd bases[face.Lower].Faces[face.Rule], fst bases[face.Upper].Faces[face.Rule]
    let stacked (part: Trace -> Block<float>) (forBelow: float) (forAbove: float) =
        let top, bottom = part below, part above
        let result = Block.zeros<float> false (top.Rows + bottom.Rows) top.Columns
        for point in 0 .. top.Columns - 1 do
            Vectors.combine forBelow (top.Column point) 0.0 (result.Column(point).Slice(0, top.Rows))
            Vectors.combine forAbove (bottom.Column point) 0.0 (result.Column(point).Slice top.Rows)
        result
    stacked _.OnFace 1.0 -1.0, stacked _.Slopes 0.5 0.5, stacked _.Slopes 1.0 -1.0

/// The kinetic energy on a tiling by elements, and the matrix whose mean estimates the error of the basis. That adds up
/// the energy that smoothing would gain: a jump counts with the stability bound b, and a kink with 1/8b.
let assemble
    (engines: Engines)
    (tiling: Tiling)
    (bases: ElementBasis[])
    (all: Face[])
    (penalty: Face -> float)
    : Block<float> * Block<float> =
    let kinetic, roughness = Tiling.zeros tiling, Tiling.zeros tiling
    let products (engine: Engine) (index: int) =
        let jumps, means, kinks = across bases all[index]
        let integral (a: Block<float>) (b: Block<float>) = Dense.product engine (Form.Plain, a) (Form.Transposed, b)
        integral jumps jumps, integral jumps means, integral kinks kinks
    // Adds scale · (M + Mᵀ).
    let add (face: Face) (values: Block<float>) (scale: float) (matrix: Block<float>) =
        let sides = [ face.Lower, 0; face.Upper, tiling.Size face.Lower ]
        for (row, top), (column, left) in List.allPairs sides sides do
            matrix
            |> Block.rows top (tiling.Size row)
            |> Block.columns left (tiling.Size column)
            |> Tiling.addWithTranspose tiling values scale (row, column)
    for element, basis in Array.indexed bases do
        Tiling.addWithTranspose tiling kinetic 0.25 (element, element) basis.Stiffness
    for face, (jumps, mixed, kinks) in Array.zip all (engines.Map(all.Length, products)) do
        let bound = automatic bases face / Margin
        add face kinetic (0.5 * penalty face) jumps
        add face kinetic -0.5 mixed
        add face roughness (0.5 * bound) jumps
        add face roughness (0.5 / (8.0 * bound)) kinks
    kinetic, roughness
