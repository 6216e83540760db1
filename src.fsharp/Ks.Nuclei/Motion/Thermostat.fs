namespace Ks

open System

[<RequireQualifiedAccess>]
type internal Bath =
    | Isolated
    | Langevin of time: float
    | Chain of time: float

/// What holds the atoms at a temperature.
type Thermostat = internal { Coupling: Bath }

/// The thermostats. The inner modes of a path are coupled at their own frequencies.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Thermostat =
    /// Constant energy.
    let none: Thermostat = { Coupling = Bath.Isolated }

    let private checkTime (time: float<atomicTime>) : float =
        Input.requirePositive Keys.Md.shared.Coupling "time of the thermostat" (float time)
        float time

    /// Friction and noise that relax velocities in this time. For a path that is PILE (Ceriotti, Parrinello, Markland and
    /// Manolopoulos, J. Chem. Phys. 133, 124104).
    let langevin (time: float<atomicTime>) : Thermostat = { Coupling = Bath.Langevin(checkTime time) }

    /// Nosé-Hoover chains with this inverse frequency (Martyna, Klein and Tuckerman, J. Chem. Phys. 97, 2635): one for all
    /// classical atoms, or one for each coordinate of a path.
    let noseHoover (time: float<atomicTime>) : Thermostat = { Coupling = Bath.Chain(checkTime time) }

    [<Literal>]
    let internal Links = 4

    /// Advances the chain whose velocities start at `first`, and returns the factor on the velocities that it holds. `ratio` is
    /// their kinetic energy over the wanted one, and `freedom` their number.
    let internal advanceChain
        (chain: float[])
        (first: int)
        (ratio: float, freedom: float)
        (rate: float)
        (dt: float)
        : float =
        let parts = int (ceil (4.0 * dt * rate))
        let h = dt / float parts
        let inline push (link: int) (factor: float) =
            let force =
                if link = 0 then
                    rate * rate * (ratio * factor * factor - 1.0)
                else
                    (if link = 1 then freedom else 1.0) * chain[first + link - 1] * chain[first + link - 1]
                    - rate * rate
            let damping = if link = Links - 1 then 1.0 else Math.Exp(-0.25 * h * chain[first + link + 1])
            chain[first + link] <- (chain[first + link] * damping + 0.5 * h * force) * damping
        let mutable factor = 1.0
        for _ in 1..parts do
            for link in Links - 1 .. -1 .. 0 do
                push link factor
            factor <- factor * Math.Exp(-h * chain[first])
            for link in 0 .. Links - 1 do
                push link factor
        factor
