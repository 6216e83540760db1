/// Places the sawtooth potential of a slab in its vacuum.
module internal Ks.Slab

/// The dipole, and the step 4πp/A by which the potential energy of an electron is lower beyond the slab than before it.
let dipole: Feature<float * float> =
    Feature.reported
        "slab"
        (fun (moment, step) -> Value.Table [ "dipole", Value.Number moment; "potentialStep", Value.Number step ])
        (fun (moment, step) ->
            [
                SummaryLine.Numbers("Dipole (debye)", 4, [ moment / 0.3934303 ])
                SummaryLine.Energy("Potential step", step)
            ])

/// No atom may be nearer to the drop than this many bohr.
[<Literal>]
let private Clearance = 1.0

/// How far a reduced coordinate lies beyond the start of the drop, from 0 to 1.
let beyondStart (tooth: Sawtooth) (x: float) : float = x - tooth.Start - floor (x - tooth.Start)

/// The distance between two lattice planes across the sawtooth's axis, and their normal.
let spacing (cell: Cell) (axis: int) : float * Vec3 =
    let dual = (Mat3.dual cell.Lattice)[axis]
    1.0 / Vec3.norm dual, (1.0 / Vec3.norm dual) * dual

let private place (options: SlabOptions) (cell: Cell) (structure: Structure) : Sawtooth =
    let axis = defaultArg options.Axis (List.maxBy (Structure.vacuumAcross cell structure) [ 2; 1; 0 ])
    let (low, high), height = Structure.widestGap cell structure axis, fst (spacing cell axis)
    let width, vacuum = defaultArg options.Width (1.0 / height), (high - low) * height
    if vacuum < 6.0 then
        Input.reject
            (if options.Axis.IsSome then Keys.Boundary.axis :> Key else Keys.Boundary.kind)
            $"A slab needs vacuum, and the widest gap across cell vector {axis + 1} is %.1f{vacuum} bohr."
            "Lengthen the cell, or use a periodic boundary."
    let tooth =
        {
            Axis = axis
            Start = defaultArg options.Start ((0.5 * (low + high - width) + 1.0) % 1.0)
            Width = width
            Field = options.Field
            CancelsDipole = options.CancelsDipole
        }
    for index, atom in Array.indexed structure.Atoms do
        let x = beyondStart tooth (Cell.toReduced cell atom.Position).[axis]
        if min (x - width) (1.0 - x) * height < Clearance then
            Input.reject
                Keys.Boundary.position
                $"Atom {index + 1} ({atom.Label}) lies where the sawtooth potential drops."
                $"Move the drop into the vacuum, whose middle is at %.3f{0.5 * (low + high) % 1.0}."
    tooth

/// The options that keep a sawtooth where it is when the atoms move.
let pinned (tooth: Sawtooth) : SlabOptions =
    {
        Axis = Some tooth.Axis
        Start = Some tooth.Start
        Width = Some tooth.Width
        Field = tooth.Field
        CancelsDipole = tooth.CancelsDipole
    }

let term (options: SlabOptions) (structure: Structure) (charge: float) : ModelTerm =
    let cell =
        structure.Periodic
        |> Option.defaultWith (fun () ->
            Input.reject Keys.Boundary.kind "A slab needs a cell." "Give one, or use the boundary isolated.")
    if abs charge > 1e-6 then
        Input.reject
            Keys.Boundary.kind
            "A charged slab has neither a dipole nor a finite energy."
            "Make it neutral, or use a periodic boundary."
    let tooth = place options cell structure
    // An operation must keep the planes, and without a field may turn them over.
    let obeys (operation: SymmetryOperation) =
        let row, along = operation.Rotation[tooth.Axis], Vec3.init (fun i -> if i = tooth.Axis then 1.0 else 0.0)
        let shift = operation.Translation[tooth.Axis]
        (row = along && abs (shift - round shift) < 1e-4) || (row = -1.0 * along && tooth.Field = 0.0)
    let unless (isGiven: bool) (reason: string) = if isGiven then None else Some reason
    { ModelTerm.create "slab" Keys.Boundary.kind (TermKind.OfDipole tooth) with
        Obeys = obeys
        Echo =
            [
                Setting.picked
                    Keys.Boundary.axis
                    (unless options.Axis.IsSome "it crosses the most vacuum")
                    (Value.Number(float (tooth.Axis + 1)))
                Setting.picked
                    Keys.Boundary.position
                    (unless options.Start.IsSome "the middle of the vacuum")
                    (Value.Number tooth.Start)
                Setting.picked Keys.Boundary.width (unless options.Width.IsSome "1 bohr") (Value.Number tooth.Width)
                Setting.given Keys.Boundary.field (Value.quantity tooth.Field "au")
                Setting.given Keys.Boundary.dipoleCorrection (Value.Flag tooth.CancelsDipole)
            ]
    }
