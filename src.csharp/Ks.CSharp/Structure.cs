namespace Ks.CSharp;

/// <summary>An atom. Its label is a chemical symbol with any suffix, such as "Si" or "Fe2".</summary>
/// <param name="Label">Atoms with one label share a pseudopotential.</param>
/// <param name="X">The first coordinate.</param>
/// <param name="Y">The second coordinate.</param>
/// <param name="Z">The third coordinate.</param>
public readonly record struct Atom(string Label, double X, double Y, double Z);

/// <summary>Atoms in a periodic cell, or an isolated molecule.</summary>
public sealed class Structure
{
    internal Structure(Func<Ks.Structure> create) => Core = InvalidInputException.Translate(create);

    /// <summary>The cell; a molecule has none.</summary>
    public Cell? Cell => Core.Cell is { } cell ? new Cell(() => cell.Value) : null;

    /// <summary>The atoms at their Cartesian positions in bohr.</summary>
    public IReadOnlyList<Atom> Atoms =>
        [.. Core.Labels.Zip(Core.Positions.ToRowArrays(), (label, r) => new Atom(label, r[0], r[1], r[2]))];

    internal Ks.Structure Core { get; }

    /// <summary>A crystal with atoms at reduced coordinates.</summary>
    public static Structure Crystal(Cell cell, params IEnumerable<Atom> atoms) =>
        new(() => StructureModule.crystal(cell.Core, Sites(atoms)));

    /// <summary>A periodic structure with atoms at Cartesian positions in bohr.</summary>
    public static Structure Periodic(Cell cell, params IEnumerable<Atom> atoms) =>
        new(() => StructureModule.periodic(cell.Core, Sites(atoms)));

    /// <summary>An isolated molecule with atoms at Cartesian positions in bohr.</summary>
    public static Structure Molecule(params IEnumerable<Atom> atoms) => new(() => StructureModule.molecule(Sites(atoms)));

    /// <summary>The structure in an XYZ or extended XYZ file, a POSCAR, a pw.x input or a TOML job.</summary>
    public static Structure Read(string path) => new(() => Formats.StructureFile.parse(Formats.TextFileModule.read(path)));

    private static IEnumerable<Tuple<string, Tuple<double, double, double>>> Sites(IEnumerable<Atom> atoms) =>
        atoms.Select(atom => Tuple.Create(atom.Label ?? "", Tuple.Create(atom.X, atom.Y, atom.Z)));
}
