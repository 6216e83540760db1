// The local density of states of a disordered lattice, from one analysis and 200 factorizations. Run it with `dotnet run local-dos.cs`.
#:package Ks.CSharp@0.1.0
#:property PublishAot=false

using System.Numerics;
using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;

const int Side = 16, Sites = Side * Side;
const double Width = 0.05;
var random = new Random(1);

var hamiltonian = SparseMatrix.Symmetric(
    Sites,
    Enumerable.Range(0, Sites).SelectMany(site => new[]
    {
        (site, site, random.NextDouble() - 0.5),
        (site, site - site % Side + (site + 1) % Side, -1.0),
        (site, (site + Side) % Sites, -1.0),
    }));

var pencil = SparsePencil.Analyse(hamiltonian, SparseMatrix.Identity(Sites));
var states = Matrix<double>.Build.Dense(Sites, Sites, (i, j) => hamiltonian[i, j].Real).Evd(Symmetricity.Symmetric);
var weights = states.EigenVectors.PointwisePower(2);

var apart = Enumerable.Range(0, 200).Select(i => -4 + 8.0 * i / 199).Max(energy =>
{
    var sparse = pencil.Factor(new Complex(energy, Width)).Invert().LocalDensityOfStates;
    var dense = weights * states.EigenValues.Map(level => Width / Math.PI / (Math.Pow(level.Real - energy, 2) + Width * Width));
    return (sparse - dense).InfinityNorm();
});

Console.WriteLine($"{Sites} sites at 200 energies, within {apart:0e0} of dense algebra");
return apart < 1e-10 ? 0 : 1;
