/// The expressions that pw.x allows for a coordinate, such as 1/3 or 1/2*3^(-1/2).
module internal Ks.Formats.Pw.Arithmetic

open System
open Ks
open Ks.Formats

/// A value and the offset after it.
type private Parsed = (float * int) option

let tryEvaluate (text: string) : float option =
    let at (i: int) = if i < text.Length then text[i] else ' '
    let rec literalEnd (i: int) =
        if Char.IsDigit(at i) || at i = '.' then
            literalEnd (i + 1)
        elif "eEdD".Contains(at i) then
            literalEnd (if "+-".Contains(at (i + 1)) then i + 2 else i + 1)
        else
            i
    let rec chain
        (operand: int -> Parsed)
        (operators: (char * (float -> float -> float)) list)
        (left: float, i: int)
        : Parsed =
        match operators |> List.tryFind (fst >> (=) (at i)) with
        | Some(_, apply) ->
            operand (i + 1)
            |> Option.bind (fun (right, next) -> chain operand operators (apply left right, next))
        | None -> Some(left, i)
    let rec sum (i: int) : Parsed = product i |> Option.bind (chain product [ '+', (+); '-', (-) ])
    and product (i: int) : Parsed = power i |> Option.bind (chain power [ '*', (*); '/', (/) ])
    and power (i: int) : Parsed =
        match at i with
        | '-' -> power (i + 1) |> Option.map (fun (value, next) -> -value, next)
        | '+' -> power (i + 1)
        | _ -> atom i |> Option.bind (chain power [ '^', fun x y -> x ** y ])
    and atom (i: int) : Parsed =
        if at i = '(' then
            sum (i + 1)
            |> Option.filter (fun (_, next) -> at next = ')')
            |> Option.map (fun (value, next) -> value, next + 1)
        else
            Words.tryNumber (text.Substring(i, literalEnd i - i))
            |> Option.map (fun value -> value, literalEnd i)
    // The limit on the length also bounds the recursion.
    if text.Length > 256 then
        None
    else
        sum 0
        |> Option.filter (fun (value, next) -> next = text.Length && Double.IsFinite value)
        |> Option.map fst
