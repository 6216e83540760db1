namespace Ks.Keys

open Ks

module internal Bands =
    let table: Table = Table("bands", Traits.None)

    let path: Key<Entry> =
        table.Key(
            "path",
            id,
            "Special points as in `\"G-X-W\\|U-X\"`, where a bar is a jump; or a list of `[label, k1, k2, k3]`. `auto` is the path of Setyawan and Curtarolo (Comput. Mater. Sci. 49, 299), without lines across a vacuum.",
            Value.Text "auto"
        )

    let points: Key<int> =
        table.Key("points", Decode.integer, "About how many points the path has", Value.Number 160.0)

    let count: Key<int> =
        table.Open(
            "count",
            Decode.integer,
            "The number of bands",
            "The occupied ones and some more",
            Traits.PresumesCount
        )

    let dos: Key<bool> =
        table.Key(
            "dos",
            Decode.flag,
            "Whether to compute the density of states, and its parts on each atom's Löwdin orbitals",
            Value.Flag true
        )

    let dosKpoints: Key<int[]> =
        table.Open("dosKpoints", Decode.sizes, "The mesh for that", "Finer than the ground state's")

module internal Dos =
    let table: Table = Table("dos", Traits.None)

    let count: Key<int> =
        table.Open(
            "count",
            Decode.integer,
            "The number of bands",
            "The occupied ones and some more",
            Traits.PresumesCount
        )

    let kpoints: Key<int[]> =
        table.Open(
            "kpoints",
            Decode.sizes,
            "Diagonalize on this mesh, and interpolate in tetrahedra",
            "Finer than the ground state's, if that has eigenvalues"
        )

    let resolution: Key<float<hartree>> =
        table.Open(
            "resolution",
            Quantity.energy,
            "Count the levels in bins of this width, by sparse factorizations",
            "0.1 eV, if the ground state has no eigenvalues or the basis no bands"
        )

module internal Wannier =
    let table: Table = Table("wannier", Traits.None)

    let method: Key<string> =
        table.Key("method", Decode.text, "A [method of localization](wannier.md)", Value.Text "marzari-vanderbilt")

    let functions: Key<int> =
        table.Open(
            "functions",
            Decode.integer,
            "Their number per cell",
            "An insulator's filled bands; in a metal, the atomic orbitals",
            Traits.PresumesCount
        )

    let bands: Key<int> =
        table.Open(
            "bands",
            Decode.integer,
            "The number of bands that they are made from",
            "Those that hold the atomic orbitals",
            Traits.PresumesCount
        )

    let skip: Key<int option> =
        table.Open(
            "skip",
            Decode.unlessAuto Decode.integer,
            "How many of the lowest bands are left out, or `auto` for the semicore bands",
            "[Semicore bands, where Ks picks the cutoff](wannier.md)",
            Traits.PresumesCount
        )

    let kpoints: Key<int[]> = table.Open("kpoints", Decode.sizes, "A mesh that contains Γ", "The ground state's")

    let spin: Key<string> = table.Key("spin", Decode.text, "`up` or `down`", Value.Text "up")

    let window: Key<Entry> =
        table.Open(
            "window",
            id,
            "Two energies between which states take part, or the upper one",
            "All",
            Traits.PresumesEnergy
        )

    let frozen: Key<Entry> =
        table.Open(
            "frozen",
            id,
            "The same for states that are kept exactly",
            "Up to 2 eV above the Fermi level or the gap",
            Traits.PresumesEnergy
        )

    let charges: Key<string> =
        table.Key(
            "charges",
            Decode.text,
            "For `pipek-mezey`: `meta-lowdin`, `iao` or `pseudoinverse`",
            Value.Text "meta-lowdin"
        )

    let power: Key<int> = table.Key("power", Decode.integer, "The power of those charges", Value.Number 2.0)

    let optimizer: Key<string> =
        table.Open(
            "optimizer",
            Decode.text,
            "An [optimizer](motion.md#optimizers), `ciah`, or at Γ `jacobi`",
            "`ciah` for `pipek-mezey`, else `lbfgs`"
        )

    let tolerance: Key<float> =
        table.Key("tolerance", Decode.number, "The norm of the gradient at which to stop", Value.Number 1e-5)

    let maxSteps: Key<int> = table.Key("maxSteps", Decode.integer, "The steps before giving up", Value.Number 3000.0)

    let seed: Key<string> =
        table.Open(
            "seed",
            Decode.path,
            "A path at which to write Wannier90's files, inputs and results alike. A `.win` file that is there is kept as `.win.1`; if Ks did not write it, so are the files that go with it.",
            "None"
        )

    let cubes: Key<bool> =
        table.Key("cubes", Decode.flag, "Whether those include a cube file of each function", Value.Flag true)

    let compare: Key<bool> =
        table.Key("compare", Decode.flag, "Whether to plot interpolated against direct bands", Value.Flag true)

    let exchange: Key<float> =
        table.Open(
            "exchange",
            Decode.number,
            "Computes the exchange energy with local transforms, dropping values below this share of the largest",
            "None"
        )

module internal Hypercontraction =
    let table: Table = Table("hypercontraction", Traits.None)

    let threshold: Key<float> =
        table.Key("threshold", Decode.number, "About the relative error of the products of bands", Value.Number 1e-5)

    let spin: Key<string> = table.Key("spin", Decode.text, "`up` or `down`", Value.Text "up")

/// The keys that RPA and GW both have.
[<NoComparison; NoEquality; RequireQualifiedAccess>]
type internal ScreeningKeys =
    {
        Bands: Key<int option>
        Cutoff: Key<float<hartree>>
        Screening: Key<string>
        Rank: Key<float option>
        Divergence: Key<string>
    }

module internal ScreeningKeys =
    let declare (table: Table) : ScreeningKeys =
        {
            Bands =
                table.Key(
                    "bands",
                    Decode.unlessAuto Decode.integer,
                    "Filled and empty. A count inside a degenerate shell is raised, with a warning. `auto` is eight times the filled ones, and for a molecule those up to about 1 Ha.",
                    Value.Text "auto",
                    Traits.PresumesCount
                )
            Cutoff =
                table.Open("cutoff", Quantity.energy, "Of the screening", "That of the orbitals", Traits.PresumesEnergy)
            Screening =
                table.Key(
                    "screening",
                    Decode.text,
                    "`low-rank`; `isdf`, which fits but inverts in plane waves; or `dense`, the direct sum",
                    Value.Text "low-rank"
                )
            Rank =
                table.Key(
                    "rank",
                    Decode.unlessAuto Decode.number,
                    "The products of m and n states get rank · √(mn) points. `auto` takes as many as the fit's error needs.",
                    Value.Text "auto"
                )
            Divergence =
                table.Open(
                    "divergence",
                    Decode.text,
                    "The rule at G = 0, as for `exchange.divergence`",
                    "`spherical` for a molecule. For a crystal `none` in GW, and `madelung` in the RPA's exchange."
                )
        }

module internal Rpa =
    let table: Table = Table("rpa", Traits.None)

    let shared: ScreeningKeys = ScreeningKeys.declare table

module internal Gw =
    let table: Table = Table("gw", Traits.None)

    let shared: ScreeningKeys = ScreeningKeys.declare table

    let method: Key<string> =
        table.Key("method", Decode.text, "`g0w0`, by contour deformation, or the static `cohsex`", Value.Text "g0w0")

    let states: Key<Entry> =
        table.Open(
            "states",
            id,
            "The first and the last band to correct, from 1",
            "Four on either side of the gap",
            Traits.PresumesCount
        )

    let closure: Key<bool> =
        table.Key(
            "closure",
            Decode.flag,
            "Takes the static Coulomb hole over all states. G₀W₀ gains half of what that adds.",
            Value.Flag false
        )
