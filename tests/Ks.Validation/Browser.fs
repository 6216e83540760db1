/// The report in a real browser: every chart is drawn, nothing is fetched, and a label with markup stays text.
module Validation.Browser

open System
open System.IO
open System.Text.RegularExpressions
open Ks
open Peers

/// The page after its scripts have run, and what the browser logged.
let private render (page: string) =
    let browser =
        Environment.GetEnvironmentVariable "KS_BROWSER"
        |> Option.ofObj
        |> Option.orElse (List.tryFind Programs.isInstalled [ "chromium"; "chromium-browser"; "google-chrome" ])
    if browser.IsNone then
        eprintfn "This needs Chromium: apt-get install chromium, or set KS_BROWSER."
        exit 2
    Programs.inScratch (fun folder ->
        File.WriteAllText(Path.Combine(folder, "page.html"), page)
        let flags =
            "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync enable-unsafe-swiftshader enable-logging=stderr dump-dom virtual-time-budget=5000 user-data-dir=profile"
        let asRoot = if Environment.IsPrivilegedProcess then [ "--no-sandbox" ] else []
        let run =
            Programs.execute
                folder
                []
                ([ browser.Value ]
                 @ [ for flag in flags.Split ' ' -> "--" + flag ]
                 @ asRoot
                 @ [ Uri(Path.Combine(folder, "page.html")).AbsoluteUri ])
        Regex.Replace(run.Output, "(?s)<script>.*?</script>", ""))

let run () =
    let label = "Si</script><img src=x onerror=document.title='run'><a href='x'>"
    let crystal =
        Structure.crystal (Cell.faceCentred 10.26<bohr>) [ label, (0.0, 0.0, 0.0); label, (0.25, 0.25, 0.25) ]
    let seen =
        Job.ofStructure crystal
        |> Job.set "task" "bands"
        |> Job.set "basis.cutoff" "4 Ha"
        |> Job.run
        |> Report.html
        |> render
    [
        "four charts are drawn",
        Regex.Count(seen, "class=\"chart js-plotly-plot\"") = 4
        && Regex.Count(seen, "class=\"js-line\"") > 10
        "the path is labelled", seen.Contains ">K|U</text>"
        "the label is text, in the legend too",
        Regex.IsMatch(seen, "legendtext[^\n]*?>Si&lt;/script&gt;&lt;img")
        && seen.Contains "<title>Si2: bands</title>"
        "no script fails and nothing is fetched",
        not (Regex.IsMatch(seen, "CONSOLE.*(Uncaught|Content Security Policy)"))
    ]
    |> List.map (fun (what, holds) ->
        printfn "%s %s" (if holds then "ok  " else "FAIL") what
        holds)
    |> List.forall id
