/// The names of functionals in Quantum ESPRESSO's files: a short name, or four parts such as "SLA PW PBX PBC".
module internal Ks.Formats.FunctionalName

open System
open Ks

let private short: (string * string) list =
    [
        "LDA", "lda"
        "PZ", "lda"
        "PW", "pw92"
        "VWN", "vwn"
        "PBE", "pbe"
        "PBESOL", "pbesol"
        "BLYP", "blyp"
        "HF", "hf"
        "PBE0", "pbe0"
        "HSE", "hse06"
        "B3LYP", "b3lyp5"
        "R2SCAN", "r2scan"
        "SCAN", "mgga_x_scan+mgga_c_scan"
        "TPSS", "mgga_x_tpss+mgga_c_tpss"
        "REVPBE", "gga_x_pbe_r+gga_c_pbe"
        "RPBE", "gga_x_rpbe+gga_c_pbe"
        "PW91", "gga_x_pw91+gga_c_pw91"
        "WC", "gga_x_wc+gga_c_pbe"
        "BP", "gga_x_b88+gga_c_p86"
        "OLYP", "gga_x_optx+gga_c_lyp"
        "PW86PBE", "gga_x_pw86+gga_c_pbe"
        "B86BPBE", "gga_x_b86_mgc+gga_c_pbe"
        "SOGGA", "gga_x_sogga+gga_c_pbe"
        "EV93", "gga_x_ev93+lda_c_pw"
        "HCTH", "gga_xc_hcth_120"
        "M06L", "mgga_x_m06_l+mgga_c_m06_l"
        "RSCAN", "mgga_x_rscan+mgga_c_rscan"
    ]

let private long: (string list * string) list =
    [
        [ "B3LYP"; "V1R" ], "b3lyp"
        [ "SLA"; "PZ" ], "lda"
        [ "SLA"; "PW" ], "pw92"
        [ "SLA"; "VWN" ], "vwn"
        [ "SLA"; "PW"; "PBX"; "PBC" ], "pbe"
        [ "SLA"; "PW"; "PBE"; "PBE" ], "pbe"
        [ "SLA"; "PW"; "PSX"; "PSC" ], "pbesol"
        [ "SLA"; "LYP"; "B88"; "BLYP" ], "blyp"
        [ "SLA"; "PW"; "GGX"; "GGC" ], "gga_x_pw91+gga_c_pw91"
        [ "SLA"; "PW"; "WCX"; "PBC" ], "gga_x_wc+gga_c_pbe"
        [ "SLA"; "PW"; "REVX"; "PBC" ], "gga_x_pbe_r+gga_c_pbe"
        [ "SLA"; "PZ"; "B88"; "P86" ], "gga_x_b88+gga_c_p86"
    ]

/// The name that Ks uses, or the given one, tidied, if Ks lacks the functional.
let translate (name: string) : string =
    let words = name.ToUpperInvariant().Split([| ' '; '\t'; '-'; '+' |], StringSplitOptions.RemoveEmptyEntries)
    let parts =
        [
            for word in words do
                if word <> "NOGX" && word <> "NOGC" && word <> "NONL" then
                    word
        ]
    let lookup (table: ('K * string) list) (key: 'K) = table |> List.tryFind (fst >> (=) key) |> Option.map snd
    let found =
        match parts with
        | [ single ] -> lookup short single
        | _ -> lookup (long |> List.map (fun (key, ours) -> List.sort key, ours)) (List.sort parts)
    found |> Option.defaultValue (String.Join(' ', Words.split name))

/// The name that pw.x gives to a functional of Ks, or else that of Ks.
let forFile (name: string) : string =
    match name, short |> List.tryFindBack (snd >> (=) name) with
    | "vwn", _ -> "SLA VWN NOGX NOGC"
    | _, Some(theirs, _) -> theirs
    | _, None -> name
