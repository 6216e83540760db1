/// Analytic one-electron integrals of a molecule, as dense symmetric matrices of order n, and their forces.
module internal Ks.LocalBases.Molecule.OneElectron

open Ks

/// The matrix whose block for each pair a function gives, the right shell's functions fastest.
let private assemble (threads: int) (n: int) (pairs: ShellPair[]) (block: Coulomb -> ShellPair -> float[]) : float[] =
    let result = Array.zeroCreate<float>(n * n)
    Numerics.Threads.ranges threads pairs.Length (fun _ first stop ->
        let coulomb = Coulomb 0.0
        for pair in pairs[first .. stop - 1] do
            for index, value in Array.indexed (block coulomb pair) do
                let a, b =
                    pair.Left.First + index / pair.Right.Shell.Size, pair.Right.First + index % pair.Right.Shell.Size
                result[a * n + b] <- value
                result[b * n + a] <- value)
    result

/// The overlap, or with an axis that coordinate.
let moment (threads: int) (n: int) (pairs: ShellPair[]) (axis: int option) : float[] =
    assemble threads n pairs (fun _ pair -> Hermite.moments axis pair.Products)

/// r²
let square (threads: int) (n: int) (pairs: ShellPair[]) : float[] =
    assemble threads n pairs (fun _ pair -> Hermite.squares pair.Products)

let private withKinetic (own: Placed) (change: Hermite.Fronts -> Hermite.Fronts) (other: Placed) : float[] =
    Hermite.moments
        None
        (Hermite.products
            (own.At, own.Shell, change (Hermite.plain own.Shell))
            (other.At, other.Shell, Hermite.kinetic (Hermite.plain other.Shell)))

let kinetic (threads: int) (n: int) (pairs: ShellPair[]) : float[] =
    assemble threads n pairs (fun _ pair -> withKinetic pair.Left id pair.Right)

let private asCharges (clouds: Cloud[]) : Charges = { Order = 0; Count = 1; Clouds = clouds }

/// The energy of an electron in the field of some balls of charge.
let attraction (threads: int) (n: int) (pairs: ShellPair[]) (nuclei: Cloud[]) : float[] =
    assemble threads n pairs (fun coulomb pair -> coulomb.Between(pair.Products, asCharges nuclei))

/// -∂/∂R of Tr P (T + V) - Tr W S, for the density matrix P and the energy-density matrix W.
let forces (n: int) (pairs: ShellPair[]) (nuclei: Cloud[]) (density: float[], energyDensity: float[]) : Vec3[] =
    let result, coulomb = Array.create nuclei.Length Vec3.Zero, Coulomb 0.0
    for pair in pairs do
        for own, other, slopes in Repulsion.slopes pair do
            let count = slopes.Count / 3
            let contract (matrix: float[]) (values: float[]) =
                Vec3.init (fun axis ->
                    pair.Count
                    * Seq.sum (
                        Seq.init count (fun i ->
                            matrix[(own.First + i / other.Shell.Size) * n + other.First + i % other.Shell.Size]
                            * values[axis * count + i])
                    ))
            result[own.On] <-
                result[own.On] + contract density (withKinetic own Hermite.slopes other)
                - contract energyDensity (Hermite.moments None slopes)
            // Moving the orbitals and a nucleus together changes nothing.
            for atom, nucleus in Array.indexed nuclei do
                let pull = contract density (coulomb.Between(slopes, asCharges [| nucleus |]))
                result[own.On] <- result[own.On] + pull
                result[atom] <- result[atom] - pull
    result

/// The repulsion of point charges, and its forces.
let nuclear (charges: float[]) (positions: Vec3[]) : float * Vec3[] =
    let onAtom (i: int) =
        let others =
            [|
                for j in 0 .. charges.Length - 1 do
                    if j <> i then
                        charges[i] * charges[j], positions[i] - positions[j]
            |]
        others |> Array.sumBy (fun (product, d) -> 0.5 * product / Vec3.norm d),
        others |> Array.sumBy (fun (product, d) -> (product / Vec3.norm d ** 3.0) * d)
    let energies, pushes = Array.unzip (Array.init charges.Length onAtom)
    Array.sum energies, pushes
