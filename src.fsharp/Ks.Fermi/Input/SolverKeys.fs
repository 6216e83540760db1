namespace Ks.Keys

open Ks

/// The keys of the model that say how states are filled.
module internal Occupation =
    let table: Table = Table("model", Traits.None)

    let temperature: Key<float> =
        table.Open(
            "temperature",
            Quantity.temperature,
            "The smearing's width. `\"0 K\"` fills the lowest bands at every k-point.",
            "0.1 eV; 300 K in local bases"
        )

    let smearing: Key<string> =
        table.Open(
            "smearing",
            Decode.text,
            "`fermi-dirac`, `gaussian`, `methfessel-paxton`, `cold` or `none`. Local bases take only the first and the last.",
            "`fermi-dirac` if a temperature is given, else `gaussian`"
        )

module internal Solver =
    let table: Table = Table("solver", Traits.None)

    let kind: Key<string> =
        table.Open(
            "kind",
            Decode.text,
            "`diagonalize`; in a local basis also [`pexsi`](pexsi.md), [`auto` or a linear-scaling solver](solvers.md); in an orthonormal one `chebyshev`, which filters the occupied states alone",
            "`pexsi` for `grid`; `auto` for `dg`, and for atomic orbitals in a cell of 200 atoms or more; else `diagonalize`"
        )

    let accuracy: Key<float> =
        table.Open(
            "accuracy",
            Decode.number,
            "The largest error of an occupation, from 1e-12 to 0.1, apart from that of a given threshold or extent, or of sampling. Energies err by about that times the spectrum's width, per state.",
            "1e-10 for `pexsi`, or in an SCF [what its error calls for](pexsi.md#in-an-scf); 1e-3 for the solvers by regions and by sampling, but not for their poles; else 1e-6"
        )

    let poles: Key<Entry> =
        table.Key(
            "poles",
            id,
            "For `pexsi`: `rational`, `contour`, or a fixed number of contour poles",
            Value.Text "rational"
        )

    let ordering: Key<string> =
        table.Key(
            "ordering",
            Decode.text,
            "For `pexsi`: `auto`, `amd`, `dissection` (METIS if installed, else Ks's own), `own-dissection` or `natural`",
            Value.Text "auto"
        )

    let threshold: Key<float> =
        table.Open("threshold", Decode.number, "The norm below which a tile is dropped", "Follows from the accuracy")

    let hops: Key<int> =
        table.Open(
            "hops",
            Decode.integer,
            "The extent of a region, or the distance within a colour, in steps between coupled sites",
            "Regions widen until they meet the accuracy"
        )

    let radius: Key<float<bohr>> =
        table.Open("radius", Quantity.length, "That extent as a length, in tight binding", "None")

    let samples: Key<int> =
        table.Open(
            "samples",
            Decode.integer,
            "The number of samples. Each has twelve vectors, or as many for each colour.",
            "16, or 4 for `multicolour`"
        )

    let seed: Key<int> = table.Key("seed", Decode.integer, "Of the random vectors", Value.Number 1.0)

    let approximation: Key<string> =
        table.Key(
            "approximation",
            Decode.text,
            "The Fermi function on vectors: `polynomial`, `rational`, or `auto` for the polynomial unless diagonalization is cheaper",
            Value.Text "auto"
        )

    let preconditioner: Key<bool> =
        table.Key(
            "preconditioner",
            Decode.flag,
            "Whether solves use a sparse approximate inverse of the overlap",
            Value.Flag true
        )

    let derivatives: Key<bool> =
        table.Key(
            "derivatives",
            Decode.flag,
            "Makes the forces the exact derivatives of the estimated free energy",
            Value.Flag false
        )

    let fermiLevel: Key<float<hartree>> =
        table.Open("fermiLevel", Quantity.energy, "Holds μ fixed, in the solvers by regions and by sampling", "None")

    let embedding: Key<string> =
        table.Key(
            "embedding",
            Decode.text,
            "`none`, `least-squares` or `coarse-grained`; see [self-energies](solvers.md#self-energies)",
            Value.Text "none"
        )

    let shells: Key<int> =
        table.Key("shells", Decode.integer, "The shells of further sites in coarse-graining", Value.Number 2.0)

    let selfEnergy: Key<string> =
        table.Key("selfEnergy", Decode.text, "`none`, `perturbative` or `optimized`", Value.Text "none")
