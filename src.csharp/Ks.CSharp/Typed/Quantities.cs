using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>A number with a dimension.</summary>
internal interface IQuantity
{
    double AtomicUnits { get; }
}

/// <summary>An energy, or a temperature as k_B T: <c>Energy.FromRydberg(30)</c>.</summary>
public readonly record struct Energy : IQuantity
{
    /// <summary>In hartree.</summary>
    [JsonInclude]
    [JsonRequired]
    public double Hartree { get; private init; }

    /// <summary>In electronvolts.</summary>
    [JsonIgnore]
    public double ElectronVolts => Hartree / Units.ElectronVolt;

    /// <summary>In rydberg.</summary>
    [JsonIgnore]
    public double Rydberg => Hartree / Units.Rydberg;

    /// <summary>In kelvin.</summary>
    [JsonIgnore]
    public double Kelvin => Hartree / Units.Kelvin;

    double IQuantity.AtomicUnits => Hartree;

    /// <summary>From hartree.</summary>
    public static Energy FromHartree(double value) => new() { Hartree = value };

    /// <summary>From electronvolts.</summary>
    public static Energy FromElectronVolts(double value) => FromHartree(value * Units.ElectronVolt);

    /// <summary>From rydberg.</summary>
    public static Energy FromRydberg(double value) => FromHartree(value * Units.Rydberg);

    /// <summary>From kelvin.</summary>
    public static Energy FromKelvin(double value) => FromHartree(value * Units.Kelvin);

    /// <inheritdoc/>
    public override string ToString() => FormattableString.Invariant($"{Hartree} Ha");
}

/// <summary>A length: <c>Length.FromAngstrom(2.5)</c>.</summary>
public readonly record struct Length : IQuantity
{
    /// <summary>In bohr.</summary>
    [JsonInclude]
    [JsonRequired]
    public double Bohr { get; private init; }

    /// <summary>In ångström.</summary>
    [JsonIgnore]
    public double Angstrom => Bohr / Units.Angstrom;

    double IQuantity.AtomicUnits => Bohr;

    /// <summary>From bohr.</summary>
    public static Length FromBohr(double value) => new() { Bohr = value };

    /// <summary>From ångström.</summary>
    public static Length FromAngstrom(double value) => FromBohr(value * Units.Angstrom);

    /// <inheritdoc/>
    public override string ToString() => FormattableString.Invariant($"{Bohr} bohr");
}

/// <summary>A time on the scale of atoms: <c>Duration.FromFemtoseconds(0.5)</c>.</summary>
public readonly record struct Duration : IQuantity
{
    /// <summary>In ħ/hartree.</summary>
    [JsonInclude]
    [JsonRequired]
    public double AtomicUnits { get; private init; }

    /// <summary>In femtoseconds.</summary>
    [JsonIgnore]
    public double Femtoseconds => AtomicUnits / Units.Femtosecond;

    /// <summary>From ħ/hartree.</summary>
    public static Duration FromAtomicUnits(double value) => new() { AtomicUnits = value };

    /// <summary>From femtoseconds.</summary>
    public static Duration FromFemtoseconds(double value) => FromAtomicUnits(value * Units.Femtosecond);

    /// <inheritdoc/>
    public override string ToString() => FormattableString.Invariant($"{AtomicUnits} ħ/Ha");
}

/// <summary>A pressure or a stress: <c>Pressure.FromGigapascals(10)</c>.</summary>
public readonly record struct Pressure : IQuantity
{
    /// <summary>In hartree/bohr³.</summary>
    [JsonInclude]
    [JsonRequired]
    public double AtomicUnits { get; private init; }

    /// <summary>In gigapascals.</summary>
    [JsonIgnore]
    public double Gigapascals => AtomicUnits / Units.Gigapascal;

    /// <summary>From hartree/bohr³.</summary>
    public static Pressure FromAtomicUnits(double value) => new() { AtomicUnits = value };

    /// <summary>From gigapascals.</summary>
    public static Pressure FromGigapascals(double value) => FromAtomicUnits(value * Units.Gigapascal);

    /// <inheritdoc/>
    public override string ToString() => FormattableString.Invariant($"{AtomicUnits} Ha/bohr³");
}
