using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>An atom. Its label is a chemical symbol with any suffix, such as "Si" or "Fe2".</summary>
/// <param name="Label">Atoms with one label share a pseudopotential.</param>
/// <param name="X">The first coordinate.</param>
/// <param name="Y">The second coordinate.</param>
/// <param name="Z">The third coordinate.</param>
public readonly record struct Atom(string Label, double X, double Y, double Z);

/// <summary>Atoms in a periodic cell, or an isolated molecule.</summary>
[JsonConverter(typeof(StructureConverter))]
public sealed class Structure
{
    internal Structure(Func<Ks.Structure> create) => Core = InvalidInputException.Translate(create);

    /// <summary>The cell; a molecule has none.</summary>
    public Cell? Cell => Core.Cell is { } cell ? new Cell(() => cell.Value) : null;

    /// <summary>The atoms at their Cartesian positions in bohr.</summary>
    public IReadOnlyList<Atom> Atoms =>
        [.. Core.Labels.Zip(Core.Positions.ToRowArrays(), (label, r) => new Atom(label, r[0], r[1], r[2]))];

    /// <summary>What its file says and Ks does not follow.</summary>
    public IReadOnlyList<string> Warnings => [.. Core.Warnings];

    internal Ks.Structure Core { get; }

    /// <summary>A crystal with atoms at reduced coordinates.</summary>
    public static Structure Crystal(Cell cell, params IEnumerable<Atom> atoms) =>
        new(() => StructureModule.crystal(cell.Core, Sites(atoms)));

    /// <summary>A periodic structure with atoms at Cartesian positions in bohr.</summary>
    public static Structure Periodic(Cell cell, params IEnumerable<Atom> atoms) =>
        new(() => StructureModule.periodic(cell.Core, Sites(atoms)));

    /// <summary>An isolated molecule with atoms at Cartesian positions in bohr.</summary>
    public static Structure Molecule(params IEnumerable<Atom> atoms) => new(() => StructureModule.molecule(Sites(atoms)));

    /// <summary>The structure in a CIF, an XYZ, extended XYZ or XSF file, a POSCAR, a pw.x input or a TOML job.</summary>
    /// <param name="path">The file.</param>
    /// <param name="block">The data block, if a CIF has several structures.</param>
    public static Structure Read(string path, string? block = null) =>
        new(() => block is null
            ? Formats.StructureFile.parse(Formats.TextFileModule.read(path))
            : Formats.StructureFile.parseBlock(block, Formats.TextFileModule.read(path)));

    /// <summary>Face-centred cubic, in its primitive cell; <paramref name="a"/> is the edge of the cube in bohr.</summary>
    public static Structure Fcc(string element, double a) => new(() => Ks.Crystal.fcc(element, a));

    /// <summary>Body-centred cubic.</summary>
    public static Structure Bcc(string element, double a) => new(() => Ks.Crystal.bcc(element, a));

    /// <summary>Hexagonal close packing.</summary>
    public static Structure Hcp(string element, double a, double c) => new(() => Ks.Crystal.hcp(element, a, c));

    /// <summary>The structure of silicon.</summary>
    public static Structure Diamond(string element, double a) => new(() => Ks.Crystal.diamond(element, a));

    /// <summary>The structure of GaAs.</summary>
    public static Structure ZincBlende(string first, string second, double a) => new(() => Ks.Crystal.zincBlende(first, second, a));

    /// <summary>The structure of NaCl.</summary>
    public static Structure RockSalt(string first, string second, double a) => new(() => Ks.Crystal.rockSalt(first, second, a));

    /// <summary>The cell repeated along its vectors.</summary>
    public Structure Supercell(int n1, int n2, int n3) => new(() => Ks.Crystal.supercell(n1, n2, n3, Core));

    /// <summary>The same crystal in a smallest cell.</summary>
    public Structure Primitive() => new(() => Ks.Crystal.primitive(Core));

    /// <summary>The text of a file with this name: extended XYZ, a CIF or a POSCAR.</summary>
    public string ToText(string fileName) => InvalidInputException.Translate(() => Formats.StructureFile.writerFor(fileName).Invoke(Core));

    /// <summary>Warnings of the moments, charge or constraints that a file with this name cannot hold.</summary>
    public IReadOnlyList<string> LossesIn(string fileName) => [.. Formats.StructureFile.losses(fileName, Core)];

    /// <summary>Writes <see cref="ToText"/> to a file.</summary>
    public void Write(string path) => File.WriteAllText(path, ToText(path));

    private static IEnumerable<Tuple<string, Tuple<double, double, double>>> Sites(IEnumerable<Atom> atoms) =>
        atoms.Select(atom => Tuple.Create(atom.Label ?? "", Tuple.Create(atom.X, atom.Y, atom.Z)));
}
