/// A force field in a job. Tasks take its forces directly and no SCF runs, but a job describes its system as a `Discretization` and
/// its outcome as an `ScfResult`, so both are made for it here.
module internal Ks.Nuclei.ForceField

open Ks

/// The provider that goes on from a result.
let provider: Feature<ForceProvider> = Feature.inner "force field"

let private noElectrons () : 'T =
    Input.reject Keys.Model.forceField "A force field has no electrons." "Remove this key."

let system (engines: Engines) (name: string) (structure: Structure) : Discretization =
    let none = Array.zeroCreate structure.Atoms.Length
    {
        Problem =
            {
                Structure = structure
                Xc = Xc.lda
                Species = [||]
                Valences = none
                Electrons = 0.0
                Population = Population.Shared 0.0
                Spin = SpinLayout.Unpolarized
                StartingMoments = none
                Smearing = Smearing.none
                FoundState = None
                IsMolecule = structure.Periodic.IsNone
                Terms = []
                Boundary = Boundary.periodic
                Settings = []
                Warnings = lazy structure.Notes
            }
        Box = Structure.box structure
        KPoints = KPoints.points KPoints.gamma
        Guess = lazy [||]
        Map = KohnShamMap(fun _ _ -> noElectrons ())
        Inner = fun _ _ -> 0.0
        Variables = []
        MixesDensity = false
        MixedDensity = None
        Engines = engines
        Features = [ Features.forces ]
        Choices = [ Setting.given Keys.Model.forceField (Value.Text name) ]
        Heeds = []
        Facts = []
        SetupSeconds = 0.0
        Portable = None
        Variants = Variants.none
        Moved = fun _ _ -> noElectrons ()
    }

/// The energy and forces of a structure of that system, as the result of a job.
let result (system: Discretization) (structure: Structure, found: ForceResult) : ScfResult =
    let results =
        { Results.empty "A force field" with Energies = lazy [ "forceField", found.TotalEnergy ] }
        |> Results.add
            [
                Finding.known Features.forces { OnAtoms = found.AtomForces; Drift = Vec3.Zero }
                Finding.deferred
                    Features.density
                    (lazy (Input.reject Keys.Model.forceField "A force field has no density." "Remove this key."))
                Finding.known provider found.Next
            ]
    let evaluation =
        {
            Output = [||]
            Energy = found.TotalEnergy
            OperatorError = 0.0
            IsShifted = false
            Bands = { Energies = [||]; Fractions = [||]; FermiLevels = [| nan |]; EntropyTerm = 0.0 }
            Magnetization = 0.0
            Precondition = id
            Commutator = lazy None
            Results = results
            Applications = 0
            IsSolved = true
            Seconds = []
            Successor = system.Map
        }
    let progress =
        {
            Index = 1
            FreeEnergy = found.TotalEnergy
            Residual = 0.0
            Moment = 0.0
            Applied = 0
            Elapsed = 0.0
            Share = 1.0
            Rescue = None
            Remark = None
        }
    Scf.resultOf
        {
            Basis =
                { system with
                    Problem = { system.Problem with Structure = structure }
                    Box = defaultArg structure.Periodic system.Box
                }
            Input = [||]
            Evaluation = evaluation
            Trail = [ progress ]
            MetTolerance = true
            IsTrial = false
            Options = []
            Phases = []
        }
