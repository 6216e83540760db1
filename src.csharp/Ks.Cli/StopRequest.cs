using System.Globalization;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace KsCommand;

/// <summary>Turns the first SIGTERM or Ctrl-C into a request to stop at a safe point. A second one ends the process.</summary>
internal sealed class StopRequest : IDisposable
{
    private readonly CancellationTokenSource source = new();
    private readonly PosixSignalRegistration[] handlers;

    public StopRequest(TextWriter errors)
    {
        void Handle(PosixSignalContext signal)
        {
            signal.Cancel = !source.IsCancellationRequested;
            if (signal.Cancel)
            {
                errors.WriteLine("Stopping at the next safe point. A second signal ends the run at once.");
                source.Cancel();
            }
        }

        handlers = [PosixSignalRegistration.Create(PosixSignal.SIGTERM, Handle), PosixSignalRegistration.Create(PosixSignal.SIGINT, Handle)];
    }

    public CancellationToken Token => source.Token;

    /// <summary>Seconds, a number with a unit, or Slurm's [D-]H:MM:SS.</summary>
    public static TimeSpan ParseTime(string text)
    {
        static double Number(Group digits) => digits.Success ? double.Parse(digits.Value, CultureInfo.InvariantCulture) : 0;
        var plain = Regex.Match(text, @"^ *([0-9]*\.?[0-9]+) *(s|m|min|h|d)? *$");
        var clock = Regex.Match(text, "^ *(?:([0-9]+)-)?([0-9]+):([0-9]{2}):([0-9]{2}) *$");
        var seconds =
            plain.Success ? Number(plain.Groups[1]) * plain.Groups[2].Value switch { "d" => 86400, "h" => 3600, "m" or "min" => 60, _ => 1 }
            : clock.Success ? (86400 * Number(clock.Groups[1])) + (3600 * Number(clock.Groups[2])) + (60 * Number(clock.Groups[3])) + Number(clock.Groups[4])
            : throw new CommandException(Status.BadInput, $"--max-time {text}: This is not a time. Write it as in 90s, \"45 min\", 12h or 1-12:00:00.");
        return TimeSpan.FromSeconds(Math.Min(seconds, 1e9));
    }

    public void Dispose()
    {
        Array.ForEach(handlers, handler => handler.Dispose());
        source.Dispose();
    }
}
