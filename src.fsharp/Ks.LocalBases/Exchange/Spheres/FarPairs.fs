/// The terms of exchange whose functions j and k lie beyond a range. Their contracted densities φ_j Σ_l P_kl φ_l and
/// φ_k Σ_i P_ji φ_i hardly meet, so their charges and dipoles stand for them, and no Poisson solve is needed.
module internal Ks.LocalBases.Exchange.FarPairs

open System
open System.Numerics
open Ks
open Ks.Numerics

/// The interaction erfc(ωr)/r of a charge or dipole at 0 with one at v: index 0 is the charge, and 1 to 3 are the axes.
let private tensor (omega: float) (v: Vec3) : float[,] =
    let r = Vec3.norm v
    let value, bell =
        MathNet.Numerics.SpecialFunctions.Erfc(omega * r) / r, 2.0 * omega / sqrt Math.PI * exp -(pown (omega * r) 2)
    let first = (value + bell) / (r * r)
    let second = (3.0 * first + 2.0 * omega * omega * bell) / (r * r)
    Array2D.init 4 4 (fun a b ->
        match a, b with
        | 0, 0 -> value
        | _, 0 -> first * v[a - 1]
        | 0, _ -> -first * v[b - 1]
        | _ -> (if a = b then first else 0.0) - second * v[a - 1] * v[b - 1])

/// Adds minus the energy's derivatives: by P to a matrix, and by the values to a gradient, unless that is empty.
let add
    (engines: Engines)
    (spheres: Spheres)
    (omega: float, range: float)
    (values: Block<float>[], density: Block<float>)
    (matrix: Block<float>, gradient: Block<float>[])
    : unit =
    let atoms, order = values.Length, density.Rows
    let columnsOf (atom: int) = Block.columns spheres.Starts[atom] values[atom].Columns
    // 1, x, y or z about an atom, times some fields on its sphere.
    let weighted (atom: int) (moment: int) (fields: Block<float>) =
        let result = Block.copy fields
        if moment > 0 then
            let along = Spheres.points spheres atom |> Array.map (fun r -> (r - spheres.Middles[atom])[moment - 1])
            for j in 0 .. result.Columns - 1 do
                Vectors.multiplyBy (Span along) (result.Column j)
        result
    let zeros () = Array.init 4 (fun _ -> Block.zeros<float> false order order)
    let moments, potentials = zeros (), zeros ()
    Threads.each engines.Threads atoms (fun _ atom ->
        moments
        |> Array.iteri (fun i own ->
            Spheres.project spheres values atom (1.0, weighted atom i values[atom]) (columnsOf atom own)))
    engines.Run(fun engine ->
        let charges = Array.map (Columns.combine engine density) moments
        Threads.each engines.Threads atoms (fun _ here ->
            for there in 0 .. atoms - 1 do
                if Vec3.norm (spheres.Middles[there] - spheres.Middles[here]) >= range then
                    let interaction = tensor omega (spheres.Middles[there] - spheres.Middles[here])
                    for j, k in Array.allPairs (spheres.FunctionsOf here) (spheres.FunctionsOf there) do
                        for a in 0..3 do
                            Block.set
                                potentials[a]
                                k
                                j
                                (Complex(
                                    Seq.sum (
                                        Seq.init 4 (fun b -> interaction[a, b] * (Block.get charges[b] j k).Real)
                                    ),
                                    0.0
                                )))
        for i in 0..3 do
            Dense.multiply engine 1.0 (Form.Plain, potentials[i]) (Form.Transposed, moments[i]) 1.0 matrix
            let weights = lazy (Columns.combine engine density potentials[i])
            for atom in 0 .. gradient.Length - 1 do
                Dense.add
                    1.0
                    (weighted atom i (Spheres.combine spheres values atom (columnsOf atom weights.Value)))
                    gradient[atom]
                Spheres.spread spheres atom (weighted atom i values[atom]) (columnsOf atom weights.Value) gradient)
