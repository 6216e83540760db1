namespace Ks

open System

/// A function inside a value that can be compared. Two are equal if their names and parameters are.
[<CustomEquality; CustomComparison; RequireQualifiedAccess>]
type internal Named<'F> =
    {
        Name: string
        Parameters: float list
        Function: 'F
    }

    member private this.Key: string * float list = this.Name, this.Parameters

    override this.Equals(other: obj) : bool =
        match other with
        | :? Named<'F> as named -> this.Key = named.Key
        | _ -> false

    override this.GetHashCode() : int = hash this.Key

    interface IComparable with
        member this.CompareTo(other: obj) : int = compare this.Key (other :?> Named<'F>).Key

/// A user's function, as the errors about it name it. `kind` is a noun such as "mixer".
[<Sealed>]
type internal UserCode(subject: Subject, kind: string, name: string) =
    do
        if String.IsNullOrWhiteSpace name then
            Input.reject subject $"The {kind} has no name." "Give one, for results and errors to show."

    member _.Reject(cause: string, remedy: string) : 'T = Input.reject subject $"The {kind} '{name}' {cause}" remedy

    /// The error to raise for an exception of the function, which it keeps as its inner one.
    member _.Failure(error: exn) : exn =
        let obstacle =
            match error with
            | :? InputException as refusal -> refusal.Obstacle
            | _ -> None
        let cause = $"The {kind} '{name}' threw {error.GetType().Name}: {error.Message.TrimEnd('.')}."
        InputException(None, subject.Path, cause, "The inner exception has its stack trace.", obstacle, error)

    /// Calls the function. A cancellation passes as it is.
    member this.Call(action: unit -> 'T) : 'T =
        let result =
            try
                action ()
            with error when not (error :? OperationCanceledException) ->
                raise (this.Failure error)
        if isNull (box result) then this.Reject("gave null.", "Return a value.") else result

    /// `what` is a noun such as "energy".
    member this.RequireFinite(what: string, values: float[]) : unit =
        for value in Option.toList (Array.tryFind (Double.IsFinite >> not) values) do
            this.Reject($"gave {value} in its {what}.", "Return finite numbers.")

    member this.RequireShape(what: string, given: int list, wanted: int list) : unit =
        if given <> wanted then
            let show (sizes: int list) = String.Join('×', sizes)
            this.Reject($"gave {what} of size {show given}, and that must be {show wanted}.", "Return that size.")
