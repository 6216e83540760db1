using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>Where a calculation keeps its state, what it starts from, and when it stops early.</summary>
public sealed record CheckpointOptions
{
    /// <summary>An HDF5 file, which is replaced whole at safe points and at the end.</summary>
    public string? Checkpoint { get; init; }

    /// <summary>A checkpoint of the same atoms. The run starts from its electrons, and from its progress if it is of the same job.</summary>
    public string? Restart { get; init; }

    /// <summary>Stops at the first safe point after this time, with a <see cref="CalculationStoppedException"/>.</summary>
    public TimeSpan? MaxTime { get; init; }

    /// <summary>The same once this is cancelled. JSON leaves it out.</summary>
    [JsonIgnore]
    public CancellationToken Stop { get; init; }

    internal Reports.Keeping ToCore() => new(
        Microsoft.FSharp.Core.OptionModule.OfObj(Checkpoint),
        Microsoft.FSharp.Core.OptionModule.OfObj(Restart),
        Microsoft.FSharp.Core.OptionModule.OfNullable(MaxTime?.TotalSeconds),
        Stop);
}

/// <summary>A calculation has stopped before its end, as it was asked to, and has left a checkpoint.</summary>
public sealed class CalculationStoppedException : OperationCanceledException
{
    internal CalculationStoppedException(JobStoppedException stop)
        : base(stop.Message, stop) => Checkpoint = stop.Checkpoint;

    /// <summary>The checkpoint to restart from.</summary>
    public string Checkpoint { get; }
}
