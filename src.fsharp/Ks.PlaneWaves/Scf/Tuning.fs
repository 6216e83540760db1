module internal Ks.PlaneWaves.Tuning
let get (name: string) (value: float) : float =
    match System.Environment.GetEnvironmentVariable("T_" + name) with
    | null -> value
    | text -> float text
