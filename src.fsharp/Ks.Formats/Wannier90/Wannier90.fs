namespace Ks

open System.IO
open Ks.Formats
open Ks.Formats.W90
open Ks.Numerics
open Ks.Localization

/// Wannier90's files. A seed is the path that their names start with, and any of them may be gzipped.
[<RequireQualifiedAccess>]
module Wannier90 =
    let private find (path: string) : string =
        if not (File.Exists path) && File.Exists(path + ".gz") then path + ".gz" else path

    let private table (path: string) : TextFile = TextFile.ofBytes (find path) (TextFile.readBytes 1000 (find path))

    let internal stem (seed: string) : string =
        if seed.EndsWith ".win" then seed.Substring(0, seed.Length - 4) else seed

    let internal readWin (seed: string) : Win = Win.parse (TextFile.read (find (stem seed + ".win")))

    let private start
        (engines: Engines)
        (win: Win)
        (seed: string)
        (manifold: Manifold)
        (functions: int)
        (usesColumns: bool)
        : Block<float>[] =
        let mesh, bands = manifold.Mesh, manifold.Bands
        match manifold.Periodic with
        | Some periodic when usesColumns ->
            let windows = Win.windows win
            // The weight falls off above the frozen window, or else above the bands that the functions could hold.
            let weights (levels: float[][]) =
                let edge =
                    windows.Frozen
                    |> Option.fold (fun _ -> snd) (levels |> Array.averageBy (Array.item (functions - 1)))
                let weight (level: float) =
                    if level < fst windows.Outer || level > snd windows.Outer then
                        0.0
                    else
                        Scdm.weight (edge, 4.0 * float Units.electronVolt) level
                Array.map (Array.map weight) levels
            manifold.Levels
            |> Option.filter (fun _ -> bands > functions)
            |> Option.fold (fun _ -> weights) (Array.create mesh.Count (Array.create bands 1.0))
            |> Manifold.selectedColumns engines manifold periodic functions
        | _ when Win.flag win "use_bloch_phases" ->
            Array.create mesh.Count (Block.copy (Block.columns 0 functions (Block.identity true bands)))
        | _ ->
            let all = Tables.projections (table (seed + ".amn")) (bands, mesh)
            let chosen = defaultArg (Win.indices win "select_projections") [| 1 .. all[0].Columns |]
            if chosen.Length <> functions || Array.min chosen < 1 || Array.max chosen > all[0].Columns then
                Input.rejectAt
                    (Win.placeOf win "num_wann")
                    $"num_wann is {functions}, and {chosen.Length} of the {all[0].Columns} projections in the .amn file are selected."
                    "Make them agree, or set select_projections."
            all |> Array.map (Block.select (chosen |> Array.map (fun number -> number - 1)))

    let internal localizeFrom (prefersColumns: bool) (options: WannierOptions) (given: string) : WannierFunctions =
        let seed, win, engines = stem given, readWin given, Engines.create None
        let locate (subject: string) =
            match subject with
            | _ when subject = Keys.Wannier.window.Path -> Win.placeOf win "dis_win_max"
            | _ when subject = Keys.Wannier.frozen.Path -> Win.placeOf win "dis_froz_max"
            | "amn"
            | "eig" -> { Source = $"{seed}.{subject}"; Line = None }
            | _ -> win.File
        Input.locating locate (fun () ->
            let functions, structure =
                Win.integer win "num_wann" |> Option.defaultWith (fun () -> Win.missing win "num_wann"),
                Win.structure win
            let bands, mesh = defaultArg (Win.integer win "num_bands") functions, Win.mesh win structure.Periodic.Value
            if functions < 1 || bands < functions then
                Input.rejectAt
                    (Win.placeOf win "num_wann")
                    $"There cannot be {functions} functions from {bands} bands."
                    "Correct num_wann or num_bands."
            Win.check win functions
            let beside (name: string) = find (Path.Combine(Path.GetDirectoryName seed, name))
            let spin, exists =
                (if Win.text win "spin" = Some "down" then 2 else 1),
                fun (ending: string) -> File.Exists(find (seed + ending))
            let usesColumns =
                prefersColumns
                || (not (exists ".amn")
                    && not (Win.flag win "use_bloch_phases")
                    && File.Exists(beside $"UNK00001.{spin}"))
            let links = Tables.overlaps (table (seed + ".mmn")) (bands, mesh)
            let manifold =
                {
                    Structure = structure
                    Mesh = mesh
                    Links = links
                    Levels =
                        if exists ".eig" || bands > functions then
                            Some(Tables.energies (table (seed + ".eig")) (bands, mesh))
                        else
                            None
                    Periodic =
                        if usesColumns || Win.flag win "wannier_plot" then
                            Some(Unk.periodic beside spin mesh bands)
                        else
                            None
                }
            options.Say $"{functions} Wannier functions from {bands} bands at {mesh.Count} k-points"
            let limited (key: string) =
                if Win.integer win key = Some 0 then { options with StepLimit = 0 } else options
            let noCharges (_: AtomicCharges) =
                Input.reject (Subject "") "Wannier90's files hold no atomic charges." "Minimize a spread."
            Wannierize.run
                (WannierOptions.effort engines (limited "dis_num_iter") "Disentanglement")
                manifold
                (Win.windows win)
                (start engines win seed manifold functions usesColumns, true)
                (fun _ within ->
                    Minimizers.run
                        engines
                        { limited "num_iter" with SeeksLower = false }
                        (mesh, None)
                        (within, 0.0)
                        noCharges))

    /// Localizes from the .win, .mmn, .amn and .eig files, or from the UNK files where there is no .amn. Of the options, those
    /// of the measure, the minimization and the progress apply; the .win file gives the rest.
    let localize (options: WannierOptions) (seed: string) : WannierFunctions = localizeFrom false options seed

    let private save (seed: string) (files: (string * (TextWriter -> unit)) list) : string list =
        [
            for ending, write in files do
                TextFile.write (seed + ending) write
                seed + ending
        ]

    /// Writes _centres.xyz and _u.mat, and where they apply _hr.dat, _wsvec.dat and _u_dis.mat. It returns their paths.
    let write (seed: string) (functions: WannierFunctions) : string list = save seed (Outputs.results functions)

    /// Writes the .win, .mmn, .amn and .eig files from which wannier90.x can do the same. The projections are the functions
    /// themselves, since wannier90.x may stay at a saddle point that we left. Another .win file of that name is kept as .win.1 or
    /// the next free number; if Ks did not write it, so are the three files that go with it.
    let export (seed: string) (functions: WannierFunctions) : string list =
        match functions.Manifold.Levels with
        | Some levels ->
            let files = Outputs.inputs functions levels
            if File.Exists(seed + ".win") then
                let earlier = File.ReadAllText(seed + ".win")
                for ending, _ in files do
                    if not (Outputs.isOwn earlier) || (ending = ".win" && earlier <> Outputs.winText functions) then
                        TextFile.keepAside (seed + ending) |> ignore
            save seed files
        | None ->
            Input.reject
                Keys.Wannier.seed
                "These functions have no band energies to export."
                "Use a periodic ground state."

    /// Writes each function as a Gaussian cube file, _00001.cube and on, in the middle of as many cells as span 20 bohr.
    let writeCubes (seed: string) (functions: WannierFunctions) : string list =
        let cube (index: int) (writer: TextWriter) =
            let cell, atoms, grid = functions.Sample index
            writer.Write(Writers.cube $"Wannier function {index + 1} from Ks" cell atoms grid)
        save seed [ for index in 0 .. functions.Extent.Centres.Length - 1 -> $"_%05d{index + 1}.cube", cube index ]
