namespace Ks

/// What the screening was made from.
[<NoComparison; NoEquality>]
type internal ScreeningFacts =
    {
        BandsUsed: int
        ScreeningWaves: int
        /// The number of interpolation points, and the error of the fit.
        Interpolation: (int * float) option
        Notes: string list
    }

/// The correlation energy in the random-phase approximation.
[<NoComparison; ReferenceEquality>]
type RpaResult =
    internal
        {
            RpaCorrelation: float
            RpaExchange: float
            /// The ground state's energy without exchange and correlation.
            Remaining: float
            /// Imaginary frequencies with the integrand there.
            Integrand: (float * float)[]
            RpaFacts: ScreeningFacts
        }

    /// The correlation energy. It converges slowly in the bands and the cutoff, so compare runs at equal settings.
    member this.Correlation: float<hartree> = this.RpaCorrelation * 1.0<hartree>

    /// The exact exchange energy of the ground state's orbitals.
    member this.Exchange: float<hartree> = this.RpaExchange * 1.0<hartree>

    /// The total energy, with those two in place of the functional's.
    member this.Energy: float<hartree> = this.Correlation + this.Exchange + this.Remaining * 1.0<hartree>

    /// The number of bands that were used.
    member this.Bands: int = this.RpaFacts.BandsUsed

    /// What needs a second look.
    member this.Warnings: string list = this.RpaFacts.Notes

/// One corrected level: E = ε + Z (Σx + Σc - Vxc).
[<NoComparison; ReferenceEquality>]
type Quasiparticle =
    internal
        {
            BandIndex: int
            StartingLevel: float
            XcPotential: float
            BareExchange: float
            SelfEnergy: float
            SelfEnergySlope: float
        }

    /// The band, counted from 0.
    member this.Band: int = this.BandIndex

    /// The Kohn-Sham level ε.
    member this.KohnSham: float<hartree> = this.StartingLevel * 1.0<hartree>

    /// The functional's potential Vxc.
    member this.Semilocal: float<hartree> = this.XcPotential * 1.0<hartree>

    /// The bare exchange Σx.
    member this.Exchange: float<hartree> = this.BareExchange * 1.0<hartree>

    /// The rest of the self-energy, Σc, at ε.
    member this.Correlation: float<hartree> = this.SelfEnergy * 1.0<hartree>

    /// Z = 1/(1 - dΣ/dE), which is 1 for a static self-energy.
    member this.Weight: float = 1.0 / (1.0 - this.SelfEnergySlope)

    /// The quasiparticle's energy E.
    member this.Energy: float<hartree> =
        this.KohnSham + this.Weight * (this.Exchange + this.Correlation - this.Semilocal)

/// Quasiparticle levels.
[<NoComparison; ReferenceEquality>]
type GwResult =
    internal
        {
            Quasiparticles: Quasiparticle list
            FilledBands: int
            FarPotential: float option
            GwFacts: ScreeningFacts
        }

    /// The corrected levels, by band.
    member this.Levels: Quasiparticle list = this.Quasiparticles

    /// The highest filled and the lowest empty level, each if the band at that edge of the gap was corrected.
    member internal this.Edges: float<hartree> option * float<hartree> option =
        let below, above = this.Levels |> List.partition (fun own -> own.Band < this.FilledBands)
        let edge (band: int) (extreme: float<hartree> list -> float<hartree>) (side: Quasiparticle list) =
            side
            |> List.tryFind (fun own -> own.Band = band)
            |> Option.map (fun _ -> extreme (List.map (fun (own: Quasiparticle) -> own.Energy) side))
        edge (this.FilledBands - 1) List.max below, edge this.FilledBands List.min above

    /// From the highest filled to the lowest empty level, if the bands on both sides of the gap were corrected.
    member this.Gap: float<hartree> option = this.Edges ||> Option.map2 (fun top bottom -> bottom - top)

    /// For a neutral molecule: from the highest filled level to the vacuum.
    member this.IonizationEnergy: float<hartree> option =
        Option.map2 (fun vacuum top -> vacuum * 1.0<hartree> - top) this.FarPotential (fst this.Edges)

    /// The number of bands that were used.
    member this.Bands: int = this.GwFacts.BandsUsed

    /// What needs a second look.
    member this.Warnings: string list = this.GwFacts.Notes
