/// Moves atoms down their forces, in a fixed cell.
module internal Ks.Relaxation

open Ks.Numerics

/// The endless sequence of structures and their forces, from the given one on.
let steps (optimizer: Optimizer) (structure: Structure) (provider: ForceProvider) : (Structure * ForceResult) seq =
    let slopeOf (_: Structure, found: ForceResult) =
        {
            Value = found.Potential
            Gradient = found.Pulls |> Array.collect Vec3.toArray |> Array.map (~-)
        }
    let move (from: Structure, found: ForceResult) (step: float[]) =
        let moved =
            { from with
                Atoms =
                    from.Atoms
                    |> Array.mapi (fun i atom ->
                        { atom with Position = atom.Position + Vec3.init (fun axis -> step[3 * i + axis]) })
            }
        moved, found.Next.Provide moved
    // A covalent bond is about 0.5 Ha/bohr² stiff, and stays harmonic over 0.3 bohr.
    let compliance, longest, noise = Array.map ((*) 2.0), 0.3, 1e-7
    seq {
        let start = structure, provider.Provide structure
        yield start
        yield! Optimizer.descend optimizer (compliance, longest, noise) slopeOf move start
    }
