/// A token for set-up code, which takes none. Engines and threads look at it whenever they start a task.
module internal Ks.Numerics.Cancellation

open System.Threading

let private current: AsyncLocal<CancellationToken> = AsyncLocal()

let check () : unit = current.Value.ThrowIfCancellationRequested()

/// Runs an action under a token. Whatever it was building when that is cancelled must be dropped.
let within (token: CancellationToken) (action: unit -> 'T) : 'T =
    let outer = current.Value
    current.Value <- token
    try
        check ()
        action ()
    finally
        current.Value <- outer
