namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A map from a structure to its energy and forces. Whatever moves atoms takes one of these.
[<NoComparison; ReferenceEquality>]
type ForceProvider = internal { Provide: Structure -> ForceResult }

/// The energy and forces of one structure.
and [<NoComparison; ReferenceEquality>] ForceResult =
    internal
        {
            Potential: float
            Pulls: Vec3[]
            IsTrusted: bool
            Next: ForceProvider
        }

    /// The free energy.
    member this.Energy: float<hartree> = this.Potential * 1.0<hartree>

    /// The force on each atom, one row each, in hartree/bohr.
    member this.Forces: Matrix<float> = Matrix<float>.Build.Dense(this.Pulls.Length, 3, fun i j -> this.Pulls[i][j])

    /// False if the SCF did not converge.
    member this.Converged: bool = this.IsTrusted

    /// The same provider, warm-started from this result.
    member this.Successor: ForceProvider = this.Next

/// Makes and uses force providers.
[<RequireQualifiedAccess>]
module ForceProvider =
    /// The density starts as the atoms' own in their new places, plus the bonding that the last run added to them.
    let rec private warmed
        (options: ScfOptions)
        (basis: Discretization)
        (last: Observables option, bonding: float[])
        : ForceProvider =
        let provide (structure: Structure) =
            if structure.Labels <> basis.Problem.Structure.Labels then
                Input.reject
                    "structure.atoms"
                    "The atoms are not those that the force provider was made for."
                    "Keep their labels and order."
            // A molecule keeps its box, or the energy would change with the box's size.
            let moved = basis.Moved last { structure with Periodic = Some(defaultArg structure.Periodic basis.Box) }
            let atomic = moved.Guess.Value
            let start =
                if moved.Box = basis.Box && bonding.Length = atomic.Length then
                    Vectors.sum 1.0 bonding 1.0 atomic
                else
                    atomic
            let result = Scf.run options { moved with Guess = lazy start }
            {
                Potential = float result.Energy
                Pulls = result.Last.Evaluation.Observables.Forces.Value
                IsTrusted = result.Converged
                Next =
                    warmed
                        options
                        moved
                        (Some result.Last.Evaluation.Observables,
                         Vectors.sum -1.0 atomic 1.0 result.Last.Evaluation.Output)
            }
        { Provide = provide }

    /// Runs an SCF for each structure, with the model and the settings of a discretization.
    let ofScf (options: ScfOptions) (basis: Discretization) : ForceProvider = warmed options basis (None, [||])

    /// The provider that starts from a finished run.
    let internal ofResult (options: ScfOptions) (result: ScfResult) : ForceProvider =
        let basis, last = result.Last.Basis, result.Last.Evaluation
        warmed options basis (Some last.Observables, Vectors.sum -1.0 basis.Guess.Value 1.0 last.Output)

    /// The energy and forces of a structure.
    let evaluate (structure: Structure) (provider: ForceProvider) : ForceResult = provider.Provide structure

    /// -∂E/∂R of one atom by central differences over 0.01 bohr, which err by 2e-5 of the energy's third derivative.
    let internal slope (atom: int) (structure: Structure) (provider: ForceProvider) : Vec3 =
        let step = 0.01
        let energy (axis: int) (distance: float) =
            let shift, own = Vec3.init (fun i -> if i = axis then distance else 0.0), structure.Atoms[atom]
            let result =
                provider.Provide
                    { structure with
                        Atoms = Array.updateAt atom { own with Position = own.Position + shift } structure.Atoms
                    }
            if result.IsTrusted then result.Potential else nan
        Vec3.init (fun axis -> (energy axis -step - energy axis step) / (2.0 * step))

    /// The force that a provider leaves out on one atom, counted from 0: the central difference of its energy, minus its
    /// force. For a basis that follows the atoms this is the Pulay force. It is NaN if an SCF does not converge.
    let pulay (atom: int) (structure: Structure) (provider: ForceProvider) : Vector<float> =
        if atom < 0 || atom >= structure.Atoms.Length then
            Input.reject "atom" $"There is no atom {atom}." $"Count from 0 to {structure.Atoms.Length - 1}."
        let centre = provider.Provide structure
        CreateVector.Dense(Vec3.toArray (slope atom structure centre.Next - centre.Pulls[atom]))
