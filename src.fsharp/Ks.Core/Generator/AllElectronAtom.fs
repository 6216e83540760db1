namespace Ks.Generator

open System
open Ks
open Ks.Numerics

[<RequireQualifiedAccess>]
type internal Relativity =
    | None
    | Scalar
    | Dirac

/// An occupied shell. `J` is its total angular momentum in Dirac's equation, and 0 otherwise.
[<NoComparison; NoEquality>]
type internal AtomicState = { Shell: Elements.Subshell; J: float; Energy: float; Orbital: float[] }

/// A self-consistent, spherical atom without spin polarization. Orbitals are P = r R(r). As in Hamann, Phys. Rev. B 88,
/// 085117, the large component alone is normalized and makes the density.
[<NoComparison; NoEquality>]
type internal AllElectronAtom =
    {
        Mesh: LogMesh
        Relativity: Relativity
        /// The nucleus and the screening by all electrons.
        Potential: float[]
        States: AtomicState[]
        TotalEnergy: float
    }

module internal AllElectronAtom =
    /// The values of j that the shells of an angular momentum split into, each with its share of their electrons.
    let multiplets (relativity: Relativity) (l: int) : (float * float) list =
        if relativity.IsDirac then
            [
                for j in [ float l - 0.5; float l + 0.5 ] do
                    if j > 0.0 then
                        j, (j + 0.5) / float (2 * l + 1)
            ]
        else
            [ 0.0, 1.0 ]

    let equation (relativity: Relativity) (l: int) (j: float) : RadialEquation =
        match relativity with
        | Relativity.None -> RadialEquation.schroedinger l
        | Relativity.Scalar -> RadialEquation.scalarRelativistic l
        | Relativity.Dirac -> RadialEquation.dirac l j

    /// n(r) of some states.
    let density (mesh: LogMesh) (states: AtomicState[]) : float[] =
        let sum, r = Array.zeroCreate<float> mesh.Radii.Length, mesh.Radii
        for state in states do
            let p, weight = state.Orbital, state.Shell.Electrons / (4.0 * Math.PI)
            for i in 0 .. r.Length - 1 do
                sum[i] <- sum[i] + weight * p[i] * p[i] / (r[i] * r[i])
        sum

    /// 4π r² n(r)
    let private shells (mesh: LogMesh) (density: float[]) : float[] =
        Array.map2 (fun (r: float) (n: float) -> 4.0 * Math.PI * r * r * n) mesh.Radii density

    let hartree (mesh: LogMesh) (density: float[]) : float[] =
        let charge = shells mesh density
        let inside, outside = LogMesh.cumulative mesh charge, LogMesh.cumulative mesh (Array.map2 (/) charge mesh.Radii)
        mesh.Radii |> Array.mapi (fun i r -> inside[i] / r + (outside[outside.Length - 1] - outside[i]))

    /// The energy and the potential ∂e/∂n - ∇·(∂e/∂∇n) of an LDA or a GGA.
    let exchangeCorrelation (xc: Xc) (mesh: LogMesh) (density: float[]) : float * float[] =
        let r, slope = mesh.Radii, LogMesh.derivative mesh density
        let local, flux = Array.zeroCreate<float> r.Length, Array.zeroCreate<float> r.Length
        let mutable energy = 0.0
        for i in 0 .. r.Length - 1 do
            let sigma = 0.25 * slope[i] * slope[i]
            let point =
                { Semilocal.uniform (0.5 * density[i]) (0.5 * density[i]) with
                    SigmaUp = sigma
                    SigmaMixed = sigma
                    SigmaDown = sigma
                }
            let e = Semilocal.evaluate xc.Parts point
            energy <- energy + 4.0 * Math.PI * r[i] * r[i] * r[i] * mesh.Step * e.Value
            local[i] <- e.Slope.Up
            flux[i] <- (e.Slope.SigmaUp + 0.5 * e.Slope.SigmaMixed) * slope[i]
        let change = LogMesh.derivative mesh flux
        // The potential fades before the density at which the functional is cut off, where its divergence would spike.
        let fading (n: float) = n * n / (n * n + 1e-19)
        energy,
        r
        |> Array.mapi (fun i radius -> fading density[i] * (local[i] - change[i] - 2.0 * flux[i] / radius))

    /// r times the electrons' potential in a Thomas-Fermi atom (Tietz, J. Chem. Phys. 22, 2094), with one electron left out.
    let private thomasFermi (charge: float) (r: float) : float =
        (charge - 1.0) * (1.0 - 1.0 / pown (1.0 + 0.53625 * r * Math.Cbrt charge / 0.8853) 2)

    /// The atom with these shells, or None if it does not become self-consistent with all of them bound.
    let solve
        (engine: Engine)
        (xc: Xc, relativity: Relativity)
        (number: int)
        (configuration: Elements.Subshell list)
        : AllElectronAtom option =
        let charge = float number
        let mesh = LogMesh.create charge
        let r = mesh.Radii
        let weights = r |> Array.map (fun x -> mesh.Step * x / pown (1.0 + x) 4)
        let inner (a: float[]) (b: float[]) = Vectors.weightedDot (Span weights) (Span a) (Span b)
        // The mixed variable is r times the screening potential.
        let rec iterate (remaining: int) (past: History option) (earlier: AtomicState[]) (screening: float[]) =
            Cancellation.check ()
            let potential = Array.map2 (fun (x: float) (v: float) -> (v - charge) / x) r screening
            let improve (state: AtomicState) =
                let energy, orbital =
                    RadialEquation.bound
                        (mesh, potential)
                        (equation relativity state.Shell.L state.J)
                        state.Shell.N
                        state.Energy
                { state with Energy = energy; Orbital = orbital }
            let states = Array.map improve earlier
            let n = density mesh states
            let coulomb, (xcEnergy, xcPotential) = hartree mesh n, exchangeCorrelation xc mesh n
            let residual = r |> Array.mapi (fun i x -> x * (coulomb[i] + xcPotential[i]) - screening[i])
            let error = inner residual residual
            if error < 1e-17 && states |> Array.forall (fun state -> state.Energy < 0.0) then
                let doubled = r |> Array.mapi (fun i x -> screening[i] / x - 0.5 * coulomb[i])
                Some
                    {
                        Mesh = mesh
                        Relativity = relativity
                        Potential = potential
                        States = states
                        TotalEnergy =
                            (states |> Array.sumBy (fun state -> state.Shell.Electrons * state.Energy)) + xcEnergy
                            - LogMesh.inner mesh (shells mesh n) doubled
                    }
            elif remaining = 0 || not (Double.IsFinite error) then
                None
            else
                // Far from the solution a d or f shell can jump between two wells, which no linear model follows.
                let history = Anderson.record 6 (if error < 1e-2 then past else None) screening residual
                let best, left = Anderson.extrapolate engine inner history
                iterate (remaining - 1) (Some history) states (Vectors.sum 0.4 left 1.0 best)
        let start =
            [|
                for shell in configuration do
                    for j, share in multiplets relativity shell.L ->
                        {
                            Shell = { shell with Electrons = share * shell.Electrons }
                            J = j
                            Energy = -0.5 * pown (charge / float (shell.N * shell.N)) 2
                            Orbital = [||]
                        }
            |]
        iterate 150 None start (Array.map (thomasFermi charge) r)
