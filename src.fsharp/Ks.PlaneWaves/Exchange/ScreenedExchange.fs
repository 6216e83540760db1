namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// The exchange operator on each channel's own orbitals, with their screens, in single precision or not.
type internal Images = PairScreen[] -> bool -> (Block<float> * float[])[] -> Block<float>[]

/// What screening did to an operator.
[<NoComparison; NoEquality>]
type internal Screened =
    {
        /// The share of the work of all pairs that it left.
        Work: float
        /// Takes a channel's orbitals, or their images, to the localized ones.
        Localize: Engine -> int -> Block<float> -> Block<float>
    }

/// A way to get those images that keeps its choices, so that they follow the orbitals smoothly.
[<NoComparison; NoEquality>]
type internal ImageMaker =
    {
        /// Of the images that it made last.
        Last: Screened option
        Make: bool -> (Block<float> * float[])[] -> Block<float>[] * ImageMaker
    }

/// Exchange through localized orbitals, which skips distant pairs and solves near ones in small boxes.
module internal ScreenedExchange =
    let rec unscreened (images: Images) : ImageMaker =
        {
            Last = None
            Make =
                fun isSingle states ->
                    images (states |> Array.map (fun _ -> PairScreen.none)) isSingle states, unscreened images
        }

    /// The functions that a channel's full orbitals are turned towards, and their pairs.
    [<NoComparison; NoEquality>]
    type private Plan = { Guide: Block<float>; Screen: PairScreen; Work: float }

    let private fullIn (least: float) (fractions: float[]) : int =
        (Array.takeWhile (fun f -> abs (f - 1.0) < least) fractions).Length

    let private planFor
        (engine: Engine)
        (space: PairSpace)
        (error: float)
        (orbitals: Block<float>, fractions: float[])
        : Plan =
        match fullIn 1e-6 fractions with
        | 0 -> { Guide = Block.columns 0 0 orbitals; Screen = PairScreen.none; Work = 1.0 }
        | count ->
            let localized = LocalOrbitals.localize engine space (Block.columns 0 count orbitals)
            let screen, work = LocalOrbitals.screen localized orbitals.Columns error
            { Guide = localized.Functions; Screen = screen; Work = work }

    /// The orbitals with the first ones turned.
    let private turned (engine: Engine) (form: Form) (rotation: Block<float>) (orbitals: Block<float>) : Block<float> =
        let result = Block.copy orbitals
        Dense.multiply
            engine
            1.0
            (Form.Plain, Block.columns 0 rotation.Rows orbitals)
            (form, rotation)
            0.0
            (Block.columns 0 rotation.Rows result)
        result

    /// Screening leaves ΨᵀW unsymmetric, and compression needs it symmetric. Later orbitals give way to the localized ones, on
    /// which the empty ones must not act.
    let private symmetrize (engine: Engine) (count: int) (orbitals: Block<float>) (images: Block<float>) : unit =
        let matrix = Columns.inner engine orbitals images
        let excess (i: int) (j: int) =
            (if i >= count then 0.0
             elif j < count then 0.5
             else 1.0)
            * (Block.get matrix i j - Block.get matrix j i)
        Columns.subtract engine orbitals (Block.init false matrix.Rows matrix.Rows excess) images

    /// `error` is that of the energy. With `mayDecline`, screening that would leave most of the work is not done.
    let maker (space: PairSpace) (error: float) (mayDecline: bool) (images: Images) : ImageMaker =
        let engines = space.Ground.Engines
        let each (task: Engine -> int -> 'T) = engines.Map(space.Ground.Channels, task)
        let rec after (known: Plan[] option) (last: Screened option) =
            let make (isSingle: bool) (states: (Block<float> * float[])[]) =
                let holds (plan: Plan) (_, fractions: float[]) = fullIn 1e-4 fractions >= plan.Guide.Columns
                let plans =
                    match known with
                    | Some plans when Array.forall2 holds plans states -> plans
                    | _ -> each (fun engine i -> planFor engine space error states[i])
                if mayDecline && plans |> Array.forall (fun plan -> plan.Work > 0.7) then
                    (unscreened images).Make isSingle states
                else
                    let rotations =
                        each (fun engine i ->
                            let guide = plans[i].Guide
                            if guide.Columns = 0 then
                                Block.zeros false 0 0
                            else
                                LocalOrbitals.polar
                                    engine
                                    (Columns.inner engine (Block.columns 0 guide.Columns (fst states[i])) guide))
                    let found =
                        each (fun engine i -> turned engine Form.Plain rotations[i] (fst states[i]), snd states[i])
                        |> images (plans |> Array.map _.Screen) isSingle
                    each (fun engine i ->
                        let back = turned engine Form.Transposed rotations[i] found[i]
                        symmetrize engine rotations[i].Rows (fst states[i]) back
                        back),
                    after
                        (Some plans)
                        (Some
                            {
                                Work = plans |> Array.averageBy _.Work
                                Localize = fun engine i -> turned engine Form.Plain rotations[i]
                            })
            { Last = last; Make = make }
        after None None
