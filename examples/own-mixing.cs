// Kerker's preconditioner written by hand takes the same steps as the built-in one. Run it with `dotnet run own-mixing.cs`.
#:package Ks.CSharp@0.1.0
#:property PublishAot=false

using Ks.CSharp;

var wire = Structure.Crystal(
    Cell.FromRows(new double[,] { { 8, 0, 0 }, { 0, 8, 0 }, { 0, 0, 48 } }),
    Enumerable.Range(0, 12).Select(i => new Atom("Na", 0.5 * (i % 2), 0.5 * (i % 2), (i + 0.2 * Math.Sin(i)) / 12)));
var options = new CalculationOptions { PseudopotentialSet = "gth-lda-q1", Cutoff = 6, KMesh = (3, 3, 1), MixedPrecision = false };

// G²/(G² + q²) with q = 0.8/bohr (Kerker, Phys. Rev. B 23, 3082).
var kerker = Preconditioner.Create("my-kerker", (state, residual) => state.Grid.Filter(square => square / (square + 0.64), residual));

var mine = new List<double>();
await foreach (var step in Calculation.Create(wire, options, new OwnMethods { Preconditioner = kerker }).StepsAsync())
{
    mine.Add(step.Progress.Energy);
}

var builtIn = Calculation.Create(wire, options with { PreconditionerKind = PreconditionerKind.Kerker }).Run().History;
var apart = mine.Zip(builtIn, (energy, step) => Math.Abs(energy - step.Energy)).Max();
Console.WriteLine($"{mine.Count} steps against {builtIn.Count}, each within {apart:0e0} Ha");
return mine.Count == builtIn.Count && apart < 1e-10 ? 0 : 1;
