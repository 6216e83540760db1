namespace Ks.Generator

open System

/// One of the radial equations of an electron in a spherical potential, for P = r R(r) and a partner Q:
///   P′ = -κ P/r + 2M Q,   Q′ = κ Q/r + (λ/2Mr² + V - E) P,   M = 1 + α²(E - V)/2.
/// Dirac's has λ = 0. That of Koelling and Harmon (J. Phys. C 10, 3107), which leaves out spin-orbit coupling, has
/// κ = -1 and λ = l(l + 1). Schrödinger's is the same with α = 0.
type internal RadialEquation = { L: int; Kappa: float; Centrifugal: float; AlphaSquared: float }

module internal RadialEquation =
    /// The square of the fine-structure constant.
    let private alphaSquared: float = 1.0 / (137.035999084 * 137.035999084)

    let schroedinger (l: int) : RadialEquation =
        { L = l; Kappa = -1.0; Centrifugal = float (l * (l + 1)); AlphaSquared = 0.0 }

    let scalarRelativistic (l: int) : RadialEquation = { schroedinger l with AlphaSquared = alphaSquared }

    let dirac (l: int) (j: float) : RadialEquation =
        {
            L = l
            Kappa = if j > float l then -float(l + 1) else float l
            Centrifugal = 0.0
            AlphaSquared = alphaSquared
        }

    /// The off-diagonal entries of the system in the variable ln r.
    let inline private couplings (equation: RadialEquation) (r: float) (kinetic: float) : struct (float * float) =
        let mass = r * (2.0 + equation.AlphaSquared * kinetic)
        struct (mass, equation.Centrifugal / mass - r * kinetic)

    /// Continues P and Q from five known points to `last`, by the implicit Adams rule of sixth order. A source, if it
    /// is not empty, is added to Q′.
    let private march
        (mesh: LogMesh, potential: float[], source: float[])
        (equation: RadialEquation, energy: float)
        (p: float[], q: float[])
        (first: int, last: int)
        : unit =
        let sense, kappa = (if last > first then 1 else -1), equation.Kappa
        let h = float sense * mesh.Step / 1440.0
        let mutable p0, p1, p2, p3, p4 = 0.0, 0.0, 0.0, 0.0, 0.0
        let mutable q0, q1, q2, q3, q4 = 0.0, 0.0, 0.0, 0.0, 0.0
        for n in 0 .. abs (last - first) do
            let i = first + sense * n
            let struct (b, c) = couplings equation mesh.Radii[i] (energy - potential[i])
            let driven = if source.Length > 0 then mesh.Radii[i] * source[i] else 0.0
            if n >= 5 then
                let w = 475.0 * h
                let x = p[i - sense] + h * (1427.0 * p0 - 798.0 * p1 + 482.0 * p2 - 173.0 * p3 + 27.0 * p4)
                let y = q[i - sense] + h * (1427.0 * q0 - 798.0 * q1 + 482.0 * q2 - 173.0 * q3 + 27.0 * q4) + w * driven
                let inverse = 1.0 / (1.0 - w * w * (kappa * kappa + b * c))
                p[i] <- inverse * ((1.0 - w * kappa) * x + w * b * y)
                q[i] <- inverse * (w * c * x + (1.0 + w * kappa) * y)
            p4 <- p3
            p3 <- p2
            p2 <- p1
            p1 <- p0
            p0 <- b * q[i] - kappa * p[i]
            q4 <- q3
            q3 <- q2
            q2 <- q1
            q1 <- q0
            q0 <- c * p[i] + kappa * q[i] + driven

    /// Starts from the power law at the origin. What that leaves of the irregular solution dies out within a decade.
    let private outward
        (mesh: LogMesh, potential: float[])
        (equation: RadialEquation, energy: float)
        (p: float[], q: float[])
        (last: int)
        : unit =
        for i in 0..4 do
            let struct (b, c) = couplings equation mesh.Radii[i] (energy - potential[i])
            let power = sqrt (equation.Kappa * equation.Kappa + b * c)
            p[i] <- if i = 0 then mesh.Radii[0] ** power else p[i - 1] * exp (power * mesh.Step)
            q[i] <- (power + equation.Kappa) / b * p[i]
        march (mesh, potential, [||]) (equation, energy) (p, q) (0, last)

    /// P of the solution that is regular at the origin, up to a radius and zero beyond.
    let regular
        (mesh: LogMesh, potential: float[])
        (equation: RadialEquation, energy: float)
        (radius: float)
        : float[] =
        let p = Array.zeroCreate<float> potential.Length
        outward (mesh, potential) (equation, energy) (p, Array.zeroCreate p.Length) (LogMesh.indexOf mesh radius)
        p

    /// A regular solution of (H - E) P = -source, up to a radius.
    let driven
        (mesh: LogMesh, potential: float[])
        (equation: RadialEquation, energy: float)
        (radius: float)
        (source: float[])
        : float[] =
        let p, last = Array.zeroCreate<float> potential.Length, LogMesh.indexOf mesh radius
        march (mesh, potential, source) (equation, energy) (p, Array.zeroCreate p.Length) (0, last)
        p

    /// The changes of sign up to a point.
    let nodes (p: float[]) (last: int) : int =
        let mutable count = 0
        for i in 1..last do
            if (p[i] < 0.0) <> (p[i - 1] < 0.0) then
                count <- count + 1
        count

    /// Joins the decaying solution to the outward one at a point, and returns the change of energy that would remove the kink.
    let private joinTail
        (mesh: LogMesh, potential: float[])
        (equation: RadialEquation, energy: float)
        (p: float[], q: float[])
        (turning: int)
        : float =
        let r, outer, slope = mesh.Radii, p[turning], q[turning]
        let decay (i: int) = sqrt (max 0.01 (2.0 * (potential[i] - energy)))
        let mutable far, exponent = turning + 8, 0.0
        while far < r.Length - 1 && exponent < 30.0 do
            exponent <- exponent + decay far * r[far] * mesh.Step
            far <- far + 1
        Array.Clear(p, far, p.Length - far)
        for i in far - 4 .. far do
            p[i] <- exp (decay far * (r[far] - r[i]))
            q[i] <- 0.5 * (equation.Kappa / r[i] - decay far) * p[i]
        march (mesh, potential, [||]) (equation, energy) (p, q) (far, turning)
        let scale = outer / p[turning]
        let mutable norm = 0.0
        for i in 0..far do
            if i >= turning then
                p[i] <- scale * p[i]
                q[i] <- scale * q[i]
            norm <- norm + (p[i] * p[i] + equation.AlphaSquared * q[i] * q[i]) * r[i] * mesh.Step
        outer * (slope - q[turning]) / norm

    /// The energy and the normalized P of the bound state with principal number n, from a guess of that energy.
    let bound (mesh: LogMesh, potential: float[]) (equation: RadialEquation) (n: int) (guess: float) : float * float[] =
        let r, barrier = mesh.Radii, 0.5 * float (equation.L * (equation.L + 1))
        let p, q = Array.zeroCreate<float> r.Length, Array.zeroCreate<float> r.Length
        let rec search (remaining: int) (low: float) (high: float) (energy: float) =
            let mutable turning = r.Length - 12
            while turning > 0 && potential[turning] + barrier / (r[turning] * r[turning]) > energy do
                turning <- turning - 1
            let excess =
                if turning < 10 then
                    -1
                else
                    outward (mesh, potential) (equation, energy) (p, q) turning
                    nodes p turning - (n - equation.L - 1)
            let change =
                if excess = 0 then
                    joinTail (mesh, potential) (equation, energy) (p, q) turning
                else
                    -float excess * infinity
            let low, high = if change > 0.0 then energy, high else low, energy
            if remaining = 0 || abs change < 1e-11 * max 1.0 (abs energy) then
                energy
            elif energy + change > low && energy + change < high then
                search (remaining - 1) low high (energy + change)
            else
                search (remaining - 1) low high (0.5 * (low + high))
        let energy = search 100 (-1.0 - pown (r[0] * potential[0]) 2) 0.1 (min guess 0.05)
        let scale = 1.0 / sqrt (LogMesh.inner mesh p p)
        energy, Array.map ((*) scale) p
