using System.Text.Json;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Stores a cell as the rows of its vectors, in bohr.</summary>
internal sealed class CellConverter : FormConverter<Cell, double[][]>
{
    protected override double[][] ToForm(Cell value) => value.Vectors.ToRowArrays();

    protected override Cell FromForm(double[][] form) =>
        form is [{ Length: 3 }, { Length: 3 }, { Length: 3 }]
            ? Cell.FromRows(MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseOfRowArrays(form))
            : throw new JsonException("A cell is three rows of three numbers.");
}

/// <summary>Stores a structure with all that its file said.</summary>
internal sealed class StructureConverter : FormConverter<Structure, StructureConverter.Form>
{
    protected override Form ToForm(Structure value) => new(
        [.. value.Atoms.Zip(value.Core.Atoms, (atom, core) =>
            new Site(atom.Label, atom.X, atom.Y, atom.Z, core.Site.StartingMoment, core.Site.NetCharge, [.. core.Site.FixedAxes]))],
        value.Cell,
        [.. value.Core.OpenAxes],
        [.. value.Warnings]);

    protected override Structure FromForm(Form form)
    {
        var atoms = form.Atoms.Select(site => site is null ? throw new JsonException("An atom is null.") : new Atom(site.Label, site.X, site.Y, site.Z));

        // A quantum dot's structure has no atoms.
        var plain = form.Atoms.Length == 0 ? [] : (form.Cell is null ? Structure.Molecule(atoms) : Structure.Periodic(form.Cell, atoms)).Core.Atoms;
        var sites = plain.Zip(form.Atoms, (atom, site) =>
            new Ks.Atom(atom.Label, atom.Number, atom.Position, new SiteData(site.Moment, site.Charge, Axes(site.FixedAxes))));
        return new(() => new Ks.Structure(OptionModule.OfObj(form.Cell?.Core), [.. sites], Axes(form.OpenAxes), ListModule.OfSeq(form.Warnings ?? [])));
    }

    private static FSharpList<int> Axes(int[]? axes) =>
        (axes ?? []).All(axis => axis is >= 0 and < 3) ? ListModule.OfSeq(axes ?? []) : throw new JsonException("An axis is 0, 1 or 2.");

    internal sealed record Form(Site[] Atoms, Cell? Cell = null, int[]? OpenAxes = null, string[]? Warnings = null);

    internal sealed record Site(string Label, double X, double Y, double Z, double Moment = 0, double Charge = 0, int[]? FixedAxes = null);
}
