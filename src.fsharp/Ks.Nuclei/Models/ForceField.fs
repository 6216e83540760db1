/// A force field in the place of a discretization, so that every task of a job can run on it.
module internal Ks.Nuclei.ForceField

open Ks

/// There are no electrons, so the SCF ends with its first step.
let private evaluation (found: ForceResult) (again: KohnShamMap) : Evaluation =
    {
        Output = [||]
        Energy = found.Potential
        Lag = 0.0
        IsShifted = false
        Bands = { Energies = [||]; Fractions = [||]; FermiLevels = [| nan |]; EntropyTerm = 0.0 }
        Magnetization = 0.0
        Precondition = id
        Commutator = lazy None
        Observables =
            { Observables.lacking "A force field" with
                Energies = lazy [ "forceField", found.Potential ]
                Forces = lazy found.Pulls
                Density = lazy (Input.reject "model.forceField" "A force field has no density." "Remove this key.")
                Symmetry = Symmetry.trivial found.Pulls.Length
                Warm = Some found
            }
        Applications = 0
        IsSolved = true
        Seconds = []
        Successor = again
    }

let rec discretize (engines: Engines) (name: string, provider: ForceProvider) (structure: Structure) : Discretization =
    let found, none = provider.Provide structure, Array.zeroCreate structure.Atoms.Length
    let rec map () = KohnShamMap(fun _ _ -> evaluation found (map ()))
    {
        Problem =
            {
                Structure = structure
                Xc = Xc.lda
                Species = [||]
                Valences = none
                Electrons = 0.0
                Population = Population.Shared 0.0
                Spins = 1
                StartingMoments = none
                Filling = Smearing.none
                FoundState = None
                Extras = []
                Settings = []
                Warnings = lazy structure.Notes
            }
        Box = Structure.box structure
        KPoints = KPoints.points KPoints.gamma
        Guess = lazy [||]
        Map = map ()
        Inner = fun _ _ -> 0.0
        Engines = engines
        Choices = [ Setting.given "model.forceField" (Value.Text name) ]
        Facts = []
        SetupSeconds = 0.0
        Portable = None
        Features = [ Feature.Forces ]
        Variants = Variants.none
        Moved =
            fun _ moved ->
                discretize
                    engines
                    (name, found.Next)
                    (if structure.Periodic.IsNone then { moved with Periodic = None } else moved)
    }
