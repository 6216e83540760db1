namespace Ks

open MathNet.Numerics

/// The third-order equation of state of Birch and Murnaghan (Birch, Phys. Rev. 71, 809), fitted to energies.
[<NoComparison; ReferenceEquality>]
type EquationOfState =
    internal
        {
            Samples: (float * float) list
            /// E as a cubic in (V/scale)^(-2/3) - 1.
            Cubic: Polynomial
            Scale: float
            Minimum: float
            AllConverged: bool
        }

    member private this.Slope(order: int) : float =
        (List.fold (fun (p: Polynomial) _ -> p.Differentiate()) this.Cubic [ 1..order ]).Evaluate this.Minimum
        * pown (1.0 + this.Minimum) order

    /// The volumes and their energies.
    member this.Points: (float<bohr^3> * float<hartree>) list =
        [ for v, e in this.Samples -> v * 1.0<bohr^3>, e * 1.0<hartree> ]

    /// The fitted energy at a volume.
    member this.EnergyAt(volume: float<bohr^3>) : float<hartree> =
        this.Cubic.Evaluate((float volume / this.Scale) ** (-2.0 / 3.0) - 1.0) * 1.0<hartree>

    /// The volume of least energy.
    member this.Volume: float<bohr^3> = this.Scale * (1.0 + this.Minimum) ** -1.5 * 1.0<bohr^3>

    /// That least energy.
    member this.Energy: float<hartree> = this.EnergyAt this.Volume

    /// V ∂²E/∂V² there.
    member this.BulkModulus: float<hartree / bohr^3> = 4.0<hartree> / 9.0 * this.Slope 2 / this.Volume

    /// Its derivative by the pressure.
    member this.BulkModulusSlope: float = 4.0 + 2.0 / 3.0 * this.Slope 3 / this.Slope 2

    /// The largest distance of an energy from the fit.
    member this.Residual: float<hartree> = this.Points |> List.map (fun (v, e) -> abs (e - this.EnergyAt v)) |> List.max

    /// What needs a second look.
    member this.Warnings: string list =
        [
            if not this.AllConverged then
                "The SCF did not converge at every volume."
            if
                not (
                    float this.Volume >= fst (List.min this.Samples) && float this.Volume <= fst (List.max this.Samples)
                )
            then
                $"The energy has no minimum within the volumes, so the fit is a guess; widen {Keys.Eos.range} or rescale the cell."
        ]

/// Fits equations of state.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module EquationOfState =
    /// The fit to energies at four or more volumes. If it has no minimum, its parameters are NaN.
    let fit (points: (float<bohr^3> * float<hartree>) list) : EquationOfState =
        let samples = [ for volume, energy in points -> float volume, float energy ]
        Input.requireFinite Keys.Eos.table "energy" (List.map snd samples)
        samples |> List.iter (fst >> Input.requirePositive Keys.Eos.table "volume")
        if (List.distinctBy fst samples).Length < 4 then
            Input.reject Keys.Eos.points "The fit needs four different volumes." "Give more."
        let scale = List.averageBy fst samples
        let c =
            Fit.Polynomial(
                [| for v, _ in samples -> (v / scale) ** (-2.0 / 3.0) - 1.0 |],
                [| for _, e in samples -> e |],
                3
            )
        {
            Samples = samples
            Cubic = Polynomial c
            Scale = scale
            Minimum = -c[1] / (c[2] + sqrt (c[2] * c[2] - 3.0 * c[1] * c[3]))
            AllConverged = true
        }

    let internal check (range: float) (count: int) (structure: Structure) : unit =
        Crystal.cellOf structure |> ignore
        if not (range > 0.0 && range < 0.9) then
            Input.reject Keys.Eos.range $"The range is {range}." "Give a share of the volume, such as 0.06."
        if count < 4 || count > 1000 then
            Input.reject Keys.Eos.points $"There are {count} volumes." "Give 4 to 1000."

    /// Scales a crystal evenly through `count` volumes within ± `range` of its own, such as 0.06, and fits the energies.
    let scan (range: float) (count: int) (structure: Structure) (provider: ForceProvider) : EquationOfState =
        check range count structure
        let measure (current: ForceProvider) (i: int) =
            let scaled =
                Crystal.scaled (System.Math.Cbrt(1.0 + range * (2.0 * float i / float (count - 1) - 1.0))) structure
            let found = current.Provide scaled
            ((scaled.Periodic.Value.Volume, found.Energy), found.Converged), found.Next
        let points, outcomes = List.unzip (fst (List.mapFold measure provider [ 0 .. count - 1 ]))
        { fit points with AllConverged = List.forall id outcomes }

    let internal figure (state: EquationOfState) : Figure =
        let volumes, least, cube =
            List.map fst state.Samples, List.min (List.map snd state.Samples), pown (float Units.angstrom) 3
        let fine = List.init 61 (fun i -> List.min volumes + float i / 60.0 * (List.max volumes - List.min volumes))
        Figure.create
            "Equation of state"
            ("Volume (Å³)", "Energy (eV)")
            [
                Figure.line
                    "Birch-Murnaghan"
                    [ for v in fine -> v / cube ]
                    [ for v in fine -> Figure.inElectronVolts (float (state.EnergyAt(v * 1.0<bohr^3>)) - least) ]
                Figure.points
                    "computed"
                    [ for v in volumes -> v / cube ]
                    [ for _, e in state.Samples -> Figure.inElectronVolts (e - least) ]
            ]
