namespace Ks

open Ks.Numerics
open Ks.Localization

[<RequireQualifiedAccess>]
type internal PopulationKind =
    | MetaLowdin
    | Intrinsic
    | Pseudoinverse

/// A way to share a Wannier function's charge among the atoms, by the orbitals of the free pseudo-atoms.
type AtomicCharges = internal { Kind: PopulationKind }

/// The ways to share charge.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module AtomicCharges =
    /// Löwdin's orthogonalization of the semicore orbitals, and then of the valence ones (Sun and Chan, J. Chem. Theory
    /// Comput. 10, 3784). What lies outside both belongs to no atom.
    let metaLowdin: AtomicCharges = { Kind = PopulationKind.MetaLowdin }

    /// Intrinsic atomic orbitals, which span the bands exactly (Knizia, J. Chem. Theory Comput. 9, 4834).
    let intrinsic: AtomicCharges = { Kind = PopulationKind.Intrinsic }

    /// Mulliken's charges of the shortest expansion that has unit overlap with the bands (Clement, Wang and Valeev, J. Chem.
    /// Theory Comput. 17, 7406).
    let pseudoinverse: AtomicCharges = { Kind = PopulationKind.Pseudoinverse }

    let internal names: (string * AtomicCharges) list =
        [ "meta-lowdin", metaLowdin; "iao", intrinsic; "pseudoinverse", pseudoinverse ]

    /// The coefficients of orthonormal orbitals: the inner ones among themselves, and then the others.
    let private inTurn (engine: Engine) (isInner: bool[]) (overlap: Block<float>) : Block<float> =
        let orthonormal (earlier: Block<float>) (wanted: bool) =
            let own =
                Block.init true overlap.Rows overlap.Rows (fun i j ->
                    System.Numerics.Complex((if i = j && isInner[i] = wanted then 1.0 else 0.0), 0.0))
            Columns.subtract engine earlier (Columns.inner engine earlier (Columns.combine engine overlap own)) own
            let metric = Columns.inner engine own (Columns.combine engine overlap own)
            Unitary.sum 1.0 earlier 1.0 (Columns.combine engine own (Unitary.power engine -0.5 metric))
        List.fold orthonormal (Block.zeros true overlap.Rows overlap.Rows) [ true; false ]

    /// L and R such that a function's charge on an orbital is Re(conj L · R), from S = ⟨χ|χ⟩ and B = ⟨χ|ψ⟩.
    let internal factors
        (engine: Engine)
        (charges: AtomicCharges)
        (isInner: bool[])
        (overlap: Block<float>, projections: Block<float>)
        : Block<float> * Block<float> =
        let times, twice = Columns.combine engine, fun (both: Block<float>) -> both, both
        match charges.Kind with
        | PopulationKind.MetaLowdin -> twice (Columns.inner engine (inTurn engine isInner overlap) projections)
        | PopulationKind.Pseudoinverse ->
            projections, times projections (Unitary.power engine -1.0 (Columns.inner engine projections projections))
        | PopulationKind.Intrinsic ->
            // The intrinsic orbitals have the same B, and the overlap S + B (1 - T⁻¹) Bᴴ with T = Bᴴ S⁻¹ B.
            let spanned = Columns.inner engine projections (times (Unitary.power engine -1.0 overlap) projections)
            let middle = Unitary.sum 1.0 (Block.identity true spanned.Rows) -1.0 (Unitary.power engine -1.0 spanned)
            let metric = Unitary.sum 1.0 overlap 1.0 (Unitary.outer engine (times projections middle) projections)
            twice (times (Unitary.power engine -0.5 metric) projections)
