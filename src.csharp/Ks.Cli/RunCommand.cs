using Ks.CSharp;
using static System.FormattableString;

namespace KsCommand;

/// <summary><c>ks run</c>: prints the settings, a line for each SCF step, and the summary.</summary>
internal sealed class RunCommand(TextWriter output, TextWriter errors)
{
    public int Execute(string input, string[] assignments, string? jsonPath)
    {
        if (assignments.FirstOrDefault(assignment => assignment.IndexOf('=') < 1) is { } incomplete)
        {
            return Fail(Status.BadInput, $"--set {incomplete}: This is not an assignment. Write --set KEY=VALUE.");
        }

        if (jsonPath is not null && ResultFile.WhyNotWritable(jsonPath, input) is { } reason)
        {
            return Fail(Status.BadInput, $"--json {jsonPath}: {reason} Choose another path.");
        }

        try
        {
            var overrides = assignments.Select(text => text.Split('=', 2)).Select(parts => KeyValuePair.Create(parts[0], parts[1]));
            return Run(Calculation.Load(input, overrides: overrides), jsonPath);
        }
        catch (InvalidInputException error)
        {
            return Fail(Status.BadInput, error.Message);
        }
        catch (OutOfMemoryException)
        {
            return Fail(Status.Failed, $"{input}: The memory ran out. Close other programs, or make the job smaller.");
        }
        catch (ArithmeticException error)
        {
            return Fail(Status.Failed, $"{input}: The computation broke down. {error.Message} Check the pseudopotentials and the cutoff.");
        }
    }

    private int Run(Calculation calculation, string? jsonPath)
    {
        output.WriteLine(calculation.Description);
        output.WriteLine();
        output.WriteLine($"Step   Free energy (Ha)   Error (Ha){(calculation.IsSpinPolarized ? "    Moment" : "")}   Seconds");
        var result = calculation.Run(new StepPrinter(output, calculation.IsSpinPolarized));
        output.WriteLine();
        output.WriteLine(result.Summary);
        foreach (var warning in result.Warnings)
        {
            errors.WriteLine($"warning: {warning}");
        }

        if (jsonPath is not null && ResultFile.Write(jsonPath, result.ToJson()) is { } reason)
        {
            return Fail(Status.Failed, $"--json {jsonPath}: {reason} The summary above holds the main results.");
        }

        return result.Converged ? Status.Done : Status.NotConverged;
    }

    private int Fail(int status, string message)
    {
        errors.WriteLine($"error: {message}");
        return status;
    }

    private sealed class StepPrinter(TextWriter output, bool showsMoment) : IProgress<ScfProgress>
    {
        public void Report(ScfProgress value)
        {
            var moment = showsMoment ? Invariant($"{value.Magnetization,10:F4}") : "";
            output.WriteLine(Invariant($"{value.Step,4}{value.Energy,19:F8}{value.Error,13:0.0e+00}{moment}{value.Seconds,10:F2}"));
            output.Flush();
        }
    }
}
