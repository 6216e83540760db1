namespace Ks

open System
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// D3 interpolates between reference molecules: C6_ij = Σ_ab w_ia C6_ab w_jb, with the normalized weights
/// w_ia ∝ exp(-4 (CN_i - CN_a)²) (Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104).
type internal C6Model =
    {
        /// By atom: the index of its element among those present.
        Species: int[]
        ElementData: GrimmeTables.D3Element[]
        PairData: GrimmeTables.D3Pair[][]
        /// By atom, sixteen numbers: w and then ∂w/∂CN, each padded to eight.
        ReferenceWeights: float[]
    }

module internal C6Model =
    let private weights (references: float[]) (coordination: float) : float[] =
        let exponents = references |> Array.map (fun cn -> -4.0 * (coordination - cn) * (coordination - cn))
        // Taken from the largest, they cannot all underflow in a dense metal. The floor keeps out slow subnormals.
        let largest = Array.max exponents
        let gaussians = exponents |> Array.map (fun x -> exp (max (x - largest) -200.0))
        let total = Array.sum gaussians
        let mean = Array.sum (Array.map2 (*) gaussians references) / total
        let result = Array.zeroCreate 16
        for a in 0 .. references.Length - 1 do
            result[a] <- gaussians[a] / total
            result[8 + a] <- 8.0 * (references[a] - mean) * result[a]
        result

    /// The model for atoms of these species and coordination numbers. `present` has each species' atomic number.
    let create
        (present: int[])
        (elements: GrimmeTables.D3Element[])
        (species: int[])
        (coordination: float[])
        : C6Model =
        {
            Species = species
            ElementData = elements
            PairData = present |> Array.map (fun first -> Array.map (GrimmeTables.d3Pair first) present)
            ReferenceWeights =
                Array.concat (Array.map2 (fun s cn -> weights elements[s].ReferenceNumbers cn) species coordination)
        }

/// C6 of a pair, and its derivatives with respect to the coordination numbers of the two atoms.
[<Struct>]
type internal PairC6 = { Coefficient: float; ByFirst: float; BySecond: float }

/// One thread's C6 between an atom and the others. Each is computed once and then serves all images.
[<Sealed>]
type internal C6Row(model: C6Model) =
    let weights, species = model.ReferenceWeights, model.Species
    // By species, sixteen numbers: Σ_a w_ia C6_ab and its derivative.
    let contracted: float[] = Array.zeroCreate (16 * model.ElementData.Length)
    let known: PairC6[] = Array.zeroCreate species.Length
    let knownFor: int[] = Array.create species.Length -1

    let select (atom: int) : unit =
        Array.Clear contracted
        for s in 0 .. model.ElementData.Length - 1 do
            let references = (model.PairData[species[atom]][s]).ReferenceC6
            for a in 0 .. references.Length - 1 do
                for b in 0 .. references[a].Length - 1 do
                    let at, c6 = 16 * s + b, references[a][b]
                    contracted[at] <- contracted[at] + weights[16 * atom + a] * c6
                    contracted[at + 8] <- contracted[at + 8] + weights[16 * atom + 8 + a] * c6

    /// The pairs of `atom`, indexed by the other atom. Those with neighbours `first` to `stop - 1` are valid until the
    /// next call.
    member _.Between(atom: int, neighbours: Neighbour[], first: int, stop: int) : PairC6[] =
        select atom
        let rows = MemoryMarshal.Cast<float, Vector256<float>>(Span contracted)
        let columns = MemoryMarshal.Cast<float, Vector256<float>>(Span weights)
        for k in first .. stop - 1 do
            let other = neighbours[k].Index
            if knownFor[other] <> atom then
                knownFor[other] <- atom
                let c = rows.Slice(4 * species[other], 4)
                let w = columns.Slice(4 * other, 4)
                known[other] <-
                    {
                        Coefficient = Vector256.Sum(c[0] * w[0] + c[1] * w[1])
                        ByFirst = Vector256.Sum(c[2] * w[0] + c[3] * w[1])
                        BySecond = Vector256.Sum(c[0] * w[2] + c[1] * w[3])
                    }
        known
