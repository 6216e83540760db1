namespace Ks

/// The strains that a relaxation may apply to the cell.
[<NoComparison; ReferenceEquality>]
type CellFreedom =
    internal
        {
            /// For a lattice L, the part of a deformation ε, or of a stress, that is allowed. L becomes L (1 + ε).
            Allow: Mat3 -> Mat3 -> Mat3
            /// True if it fixes components of the vectors, which only that linear map keeps exactly.
            IsLinear: bool
        }

/// The choices of strains.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module CellFreedom =
    let private mean (m: Mat3) : Mat3 = Mat3.diagonal ((m.A.X + m.B.Y + m.C.Z) / 3.0)

    let private strains (allow: Mat3 -> Mat3) : CellFreedom = { Allow = (fun _ -> allow); IsLinear = false }

    /// Any strain.
    let all: CellFreedom = strains id

    /// Only an even scaling.
    let volume: CellFreedom = strains mean

    /// Any strain that keeps the volume.
    let shape: CellFreedom = strains (fun m -> m + -1.0 * mean m)

    /// Any strain within the xy plane, for a sheet.
    let plane: CellFreedom = strains (fun m -> Mat3.init (fun i j -> if max i j < 2 then m[i][j] else 0.0))

    let private stretches (axes: string) : string * CellFreedom =
        axes, strains (fun m -> Mat3.init (fun i j -> if i = j && axes.Contains "xyz".[i] then m[i][j] else 0.0))

    /// Only these components, by vector and axis, may change. Column j of ε then lies in the span of their dual vectors.
    let private components (free: (int * int) list) : CellFreedom =
        let allow (lattice: Mat3) (m: Mat3) =
            let along (directions: Vec3 list) (v: Vec3) =
                directions |> List.sumBy (fun d -> (Vec3.dot d v / Vec3.dot d d) * d)
            let column (axis: int) =
                let span =
                    [
                        for vector, other in free do
                            if other = axis then
                                (Mat3.dual lattice)[vector]
                    ]
                    |> List.fold (fun known d -> (d - along known d) :: known) []
                along span (Mat3.transpose m).[axis]
            Mat3.transpose (Mat3.ofRows column)
        { Allow = allow; IsLinear = true }

    let private names: (string * CellFreedom) list =
        [ "all", all; "volume", volume; "shape", shape; "plane", plane ]
        @ List.map stretches [ "x"; "y"; "z"; "xy"; "xz"; "yz"; "xyz" ]

    /// One of those names, or a list of components such as "ax by".
    let internal ofName (name: string) : CellFreedom =
        let words = name.ToLowerInvariant().Split(' ', System.StringSplitOptions.RemoveEmptyEntries)
        let isComponent (word: string) = word.Length = 2 && "abc".Contains word[0] && "xyz".Contains word[1]
        if words.Length > 0 && Array.forall isComponent words then
            components [ for word in Array.distinct words -> "abc".IndexOf word[0], "xyz".IndexOf word[1] ]
        else
            Input.choose Keys.Relax.cell "freedom of the cell" names name
