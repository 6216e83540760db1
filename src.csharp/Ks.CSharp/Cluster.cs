using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Spreads calculations over the processes that mpirun or srun has started.</summary>
public static class Cluster
{
    /// <summary>This process's number within <see cref="Run"/>, from 0. Only the first should write.</summary>
    public static int Rank => Ks.Cluster.rank();

    /// <summary>The number of processes within <see cref="Run"/>.</summary>
    public static int Size => Ks.Cluster.size();

    /// <summary>Runs <c>body</c>, which must do the same on every process. With several processes it can be called once.</summary>
    /// <param name="body">The calculations, whose work is spread.</param>
    /// <param name="report">With several processes, is told of an exception. All then end with the exit status that it returns.</param>
    /// <exception cref="InvalidInputException">Several processes were started, and their MPI library was not found.</exception>
    public static T Run<T>(Func<T> body, Func<Exception, int> report) =>
        InvalidInputException.Translate(() => Ks.Cluster.run(FuncConvert.FromFunc(report), FuncConvert.FromFunc(body)));
}
