namespace Ks.Nuclei

open System
open System.Numerics
open Ks.Numerics

/// Coordinates u in which the springs of a path are ½ m Σ λ u². A path with ends apart is a closed one plus y x, with y from ½
/// to -½ (Lin, Morrone, Car and Parrinello, Phys. Rev. Lett. 105, 110602), so x is one more mode, and the cut bead is two slices.
[<NoComparison; NoEquality>]
type internal Ring =
    {
        Beads: int
        /// Slices by modes.
        ToSlices: Block<float>
        /// The weight of each slice in the mean potential.
        Shares: float[]
        Springs: float[]
        /// The mass of each mode, in units of the atom's.
        Inertias: float[]
    }

    member this.IsCut: bool = this.Shares.Length > this.Beads

module internal Ring =
    /// The share of the end-to-end vector by which slice j is displaced.
    let displacement (beads: int) (slice: int) : float = 0.5 - float slice / float beads

    /// Mode 0 is the centroid.
    let private normalModes (p: int) (beta: float) : (int -> int -> float) * (int -> float * float) =
        let entry (j: int) (k: int) =
            let turns = 2.0 * float (j * k) / float p
            if k = 0 || 2 * k = p then Double.CosPi turns
            elif 2 * k < p then sqrt 2.0 * Double.CosPi turns
            else sqrt 2.0 * Double.SinPi turns
        entry, fun k -> (2.0 * float p / beta * Double.SinPi(float k / float p)) ** 2.0, 1.0

    /// Mode 0 is the first bead (Tuckerman, Berne, Martyna and Klein, J. Chem. Phys. 99, 2796). The masses are raised until the
    /// potential moves no combination of the modes faster than it would move the atom.
    let private staging (p: int) (beta: float) : (int -> int -> float) * (int -> float * float) =
        let entry (j: int) (k: int) =
            if k = 0 then 1.0
            elif j <= k then float j / float k
            else 0.0
        let mode (k: int) =
            let factor = float (k + 1) / float k
            if k = 0 then
                0.0, 1.0
            else
                factor * float p / (beta * beta), factor * max 1.0 (float p / (Math.PI * Math.PI))
        entry, mode

    let create (usesStaging: bool) (isCut: bool) (beads: int) (beta: float) : Ring =
        let (entry, mode), size =
            (if usesStaging then staging else normalModes) beads beta, if isCut then beads + 1 else beads
        let springs, inertias =
            Array.unzip (
                Array.init size (fun k ->
                    if k = beads then 1.0 / (beta * beta), 1.0 / 6.0
                    elif k = 0 then 0.0, 1.0
                    else mode k)
            )
        {
            Beads = beads
            ToSlices =
                Block.init false size size (fun j k ->
                    Complex((if k = beads then displacement beads j else entry (j % beads) k), 0.0))
            Shares = Array.init size (fun j -> (if isCut && j % beads = 0 then 0.5 else 1.0) / float beads)
            Springs = springs
            Inertias = inertias
        }

    /// Coordinates are rows, and modes or slices are columns.
    let toSlices (engine: Engine) (ring: Ring) (modes: float[]) : float[] =
        let size = ring.Shares.Length
        (Dense.product
            engine
            (Form.Plain, Block.over false (modes.Length / size) size modes)
            (Form.Transposed, ring.ToSlices))
            .Data

    /// The forces on the modes from the weighted forces on the slices.
    let toModes (engine: Engine) (ring: Ring) (forces: float[]) : float[] =
        let size = ring.Shares.Length
        (Columns.combine engine (Block.over false (forces.Length / size) size forces) ring.ToSlices).Data
