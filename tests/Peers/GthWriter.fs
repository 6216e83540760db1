/// Writes a built-in pseudopotential in the .gth layout, so that other codes can use it too.
module internal Peers.GthWriter

open System
open Ks

let private row (values: float seq) =
    String.Join(" ", values |> Seq.map (fun value -> Value.show (Value.Number value)))

/// The file for a family ("lda" or "pbe") and an element, with its usual valence unless one is given.
let text (family: string) (symbol: string) (valence: int option) : string =
    let number = (Elements.tryOfLabel symbol).Value
    let electrons, parameters = Gth.lookUp family valence number
    let channel l (channel: GthChannel) =
        let n = int (sqrt (2.0 * float channel.Triangle.Length))
        let rows = [ for i in 0 .. n - 1 -> Array.sub channel.Triangle (i * n - i * (i - 1) / 2) (n - i) ]
        [
            row [ channel.Radius; float n; yield! Seq.concat (List.truncate 1 rows) ]
            yield! rows |> List.skip (min 1 n) |> List.map row
            if l > 0 then
                yield! rows |> List.map (Array.map (fun _ -> 0.0) >> row) // no spin-orbit coupling
        ]
    // pw.x needs at least one channel, which may be empty.
    let channels =
        if parameters.Channels.Length = 0 then
            [| { Radius = 1.0; Triangle = [||] } |]
        else
            parameters.Channels
    let code = if family = "lda" then 1 else 11
    String.Join(
        "\n",
        [
            $"{symbol} gth-{family}-q{electrons}"
            $"{number} {electrons} 0"
            $"10 {code} {channels.Length - 1} 2 2001 0"
            row [ parameters.LocalRadius; float parameters.Coefficients.Length; yield! parameters.Coefficients ]
            string channels.Length
            yield! channels |> Array.mapi channel |> List.concat
            ""
        ]
    )
