namespace Ks

open Ks.Numerics

/// A method that finds the lowest eigenpairs of a Hamiltonian from its action on vectors.
[<NoComparison; ReferenceEquality>]
type Eigensolver =
    internal
        {
            Label: string
            InSingle: Engine -> EigenProblem<float32> -> Eigenpairs<float32>
            InDouble: Engine -> EigenProblem<float> -> Eigenpairs<float>
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Label

/// The eigensolvers.
[<RequireQualifiedAccess>]
module Eigensolver =
    /// Block Davidson iteration, which needs the fewest applications of the Hamiltonian.
    let davidson: Eigensolver = { Label = "davidson"; InSingle = Davidson.solve; InDouble = Davidson.solve }

    /// Locally optimal block preconditioned conjugate gradients, which need less memory.
    let lobpcg: Eigensolver =
        {
            Label = "lobpcg"
            InSingle = Davidson.locallyOptimal
            InDouble = Davidson.locallyOptimal
        }

    /// Projected preconditioned conjugate gradients, which seldom solve a large dense eigenproblem.
    let ppcg: Eigensolver = { Label = "ppcg"; InSingle = Ppcg.solve; InDouble = Ppcg.solve }

    /// Chebyshev-filtered subspace iteration, which needs no preconditioner.
    let chebyshev: Eigensolver = { Label = "chebyshev"; InSingle = Filtering.solve; InDouble = Filtering.solve }

    /// Chebyshev filtering that resolves only the states that are not full, until the last SCF steps.
    let complementary: Eigensolver =
        {
            Label = "complementary"
            InSingle = Filtering.complementary
            InDouble = Filtering.complementary
        }

    let internal all: Eigensolver list = [ davidson; lobpcg; ppcg; chebyshev; complementary ]

    let internal solve<'T> (solver: Eigensolver) (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
        if Simd.isSingle<'T>() then
            unbox (solver.InSingle engine (unbox problem))
        else
            unbox (solver.InDouble engine (unbox problem))
