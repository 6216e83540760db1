namespace Ks.Keys

open Ks

module internal Boundary =
    let private model: Table = Table("model", Traits.None)

    let kind: Key<string> =
        model.Open(
            "boundary",
            Decode.text,
            "[`periodic`, `isolated` or `slab`](boundaries.md)",
            "`isolated` for a molecule that is charged, or whose cutoff is left to Ks; else `periodic`",
            Traits.Conditional
        )

    let slab: Table = Table("slab", Traits.None)

    let axis: Key<int> =
        slab.Open("axis", Decode.integer, "The cell vector, 1 to 3, that crosses the vacuum", "The one with the most")

    let field: Key<float<hartree / bohr>> =
        slab.Key(
            "field",
            Quantity.field,
            "An electric field along the slab's normal, in `V/angstrom`, `V/nm` or `au`",
            Value.Text "0 V/angstrom"
        )

    let dipoleCorrection: Key<bool> =
        slab.Key(
            "dipoleCorrection",
            Decode.flag,
            "Whether the field of the slab's periodic images is cancelled",
            Value.Flag true
        )

    let position: Key<float> =
        slab.Open(
            "position",
            Decode.number,
            "The reduced coordinate at which the sawtooth potential starts to drop",
            "So that the drop is in the middle of the vacuum"
        )

    let width: Key<float> = slab.Open("width", Decode.number, "The share of the cell that the drop takes", "1 bohr")

    let all: Key list = model.Keys @ slab.Keys

namespace Ks

[<RequireQualifiedAccess>]
type internal SlabOptions =
    {
        Axis: int option
        Start: float option
        Width: float option
        Field: float
        CancelsDipole: bool
    }

[<RequireQualifiedAccess>]
type internal BoundaryKind =
    | Periodic
    | Isolated
    | Slab of SlabOptions

/// How a cell meets its periodic images.
type Boundary =
    internal
        {
            Condition: BoundaryKind
            /// Why Ks picked it, if it did.
            PickedFor: string option
        }

/// The boundary conditions, for `Model.withBoundary`.
[<RequireQualifiedAccess>]
module Boundary =
    /// The cell repeats along all its vectors. A uniform background compensates any charge.
    let periodic: Boundary = { Condition = BoundaryKind.Periodic; PickedFor = None }

    /// No images, in a cell twice as wide as the molecule (Martyna and Tuckerman, J. Chem. Phys. 110, 2810).
    let isolated: Boundary = { Condition = BoundaryKind.Isolated; PickedFor = None }

    /// A slab that does not feel the dipoles of its images across the vacuum (Bengtsson, Phys. Rev. B 59, 12301).
    let slab: Boundary =
        {
            Condition = BoundaryKind.Slab { Axis = None; Start = None; Width = None; Field = 0.0; CancelsDipole = true }
            PickedFor = None
        }

    let private change (key: Key) (update: SlabOptions -> SlabOptions) (boundary: Boundary) : Boundary =
        match boundary.Condition with
        | BoundaryKind.Slab options -> { boundary with Condition = BoundaryKind.Slab(update options) }
        | _ -> Input.reject key $"{key} applies only to a slab." $"Set {Keys.Boundary.kind} to \"slab\"."

    /// Puts a slab in an electric field along its normal, as the force on a positive elementary charge.
    let withField (field: float<hartree / bohr>) (boundary: Boundary) : Boundary =
        Input.requireFinite Keys.Boundary.field "field" [ float field ]
        change Keys.Boundary.field (fun options -> { options with Field = float field }) boundary

    /// The cell vector, counted from 0, that crosses a slab's vacuum.
    let withAxis (axis: int) (boundary: Boundary) : Boundary =
        if axis < 0 || axis > 2 then
            Input.reject Keys.Boundary.axis "A cell has three vectors." "Give the first, the second or the third."
        change Keys.Boundary.axis (fun options -> { options with Axis = Some axis }) boundary

    let private withWidth (width: float) (boundary: Boundary) : Boundary =
        if not (width > 0.0 && width < 1.0) then
            Input.reject Keys.Boundary.width $"The drop takes {width} of the cell." "Give a share between 0 and 1."
        change Keys.Boundary.width (fun options -> { options with Width = Some width }) boundary

    let internal read (given: Given) : Boundary option =
        let named =
            given.TryChoose(
                Keys.Boundary.kind,
                "boundary",
                [ "periodic", periodic; "isolated", isolated; "slab", slab ]
            )
        if named <> Some slab then
            Given.forbid
                (Given.stillMeant Keys.Boundary.kind given)
                [ Keys.Boundary.slab ]
                $"a job whose {Keys.Boundary.kind} is not \"slab\""
            named
        else
            slab
            |> Given.apply given Keys.Boundary.axis (fun axis -> withAxis (axis - 1))
            |> Given.apply given Keys.Boundary.field withField
            |> Given.apply given Keys.Boundary.width withWidth
            |> Given.apply given Keys.Boundary.position (fun start ->
                change Keys.Boundary.position (fun options -> { options with Start = Some start }))
            |> Given.apply given Keys.Boundary.dipoleCorrection (fun cancels ->
                change Keys.Boundary.dipoleCorrection (fun options -> { options with CancelsDipole = cancels }))
            |> Some

    let internal citations: (Key * string * string) list =
        [
            Keys.Boundary.kind, "isolated", "Isolated systems: Martyna and Tuckerman, J. Chem. Phys. 110, 2810 (1999)"
            Keys.Boundary.kind, "slab", "Dipole correction: Bengtsson, Phys. Rev. B 59, 12301 (1999)"
        ]

    /// The cell, or a molecule's box. In isolation no two of its charges may be further apart than half an edge, and the density
    /// between them ends about 3.5 Å beyond the atoms.
    let internal box (boundary: Boundary) (structure: Structure) : Cell =
        let usual, angstrom = Structure.box structure, float Units.angstrom
        let widened (edge: float) = max edge (2.0 * (edge - 9.0 * angstrom) + 7.0 * angstrom)
        if boundary.Condition.IsIsolated && structure.Periodic.IsNone then
            Cell.ofLattice (Mat3.init (fun i j -> if i = j then widened (usual.Lattice[i][i]) else 0.0))
        else
            usual

    let internal settings (boundary: Boundary) : Setting list =
        [
            if not boundary.Condition.IsPeriodic then
                Setting.picked
                    Keys.Boundary.kind
                    boundary.PickedFor
                    (Value.Text(if boundary.Condition.IsSlab then "slab" else "isolated"))
        ]
