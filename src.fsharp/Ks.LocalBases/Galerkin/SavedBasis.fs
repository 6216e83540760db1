/// The adaptive local basis as a checkpoint holds it.
module internal Ks.LocalBases.Galerkin.SavedBasis

open Ks
open Ks.Numerics

let save (setup: GalerkinSetup) (built: Built) : (string * Stored) list =
    let spaces = Array.concat built.Spaces
    [
        "elementFunctions", Stored.Integers(Findings.countsOf spaces)
        "elementOrigin", Stored.Reals(Vec3.toArray setup.Layout.Partition.Origin)
        "basisDensity", Stored.Reals built.Density
        "basisState", Stored.Reals [| built.Tolerance; float built.Growths; float built.Finals |]
        for channel, space in Array.indexed spaces do
            let numbers (element: int) = (Block.convert<float32, float> space.States[element]).Data
            for element, data in Array.indexed (Ranks.onFirst setup.Layout.Engines.Ranks space.States.Length numbers) do
                $"functions/{channel}/{element}", Stored.Reals data
    ]

/// The basis of a checkpoint, if that has one for these elements. One that does not say what it was made for is final.
let load (setup: GalerkinSetup) (saved: CheckpointData) : Built option =
    let layout = setup.Layout
    let find (name: string) (usual: float[]) = if saved.ContainsKey name then CheckpointData.reals saved name else usual
    let statesOf (channel: int) (element: int) =
        let waves, numbers =
            layout.Waves[channel % layout.Waves.Length], CheckpointData.reals saved $"functions/{channel}/{element}"
        let vectors = Support.vectors waves.Support (numbers.Length / (2 * waves.Count)) (Array.copy numbers)
        if not (saved.ContainsKey "basisState") then
            Columns.normalize vectors
        Block.convert<float, float32> vectors
    if
        saved.ContainsKey "elementFunctions"
        && find "elementOrigin" (Array.zeroCreate 3) = Vec3.toArray layout.Partition.Origin
    then
        let state = find "basisState" [| 0.0; float Renewal.MostGrowths; float Renewal.MostFinals |]
        let channels = setup.Terms.Fields.Problem.Spin.Channels * layout.Waves.Length
        Some
            {
                Spaces = Space.bySpin layout (Array.init channels (statesOf >> Array.init layout.Partition.Elements))
                Density = find "basisDensity" (CheckpointData.reals saved "density")
                Tolerance = state[0]
                Growths = int state[1]
                Finals = int state[2]
                BeforeGrowth = infinity
                IsFresh = false
            }
    else
        None
