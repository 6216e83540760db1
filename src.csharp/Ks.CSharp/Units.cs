namespace Ks.CSharp;

/// <summary>Common units in Hartree atomic units, which every number in Ks has: <c>5.431 * Units.Angstrom</c>.</summary>
public static class Units
{
    /// <summary>One ångström in bohr.</summary>
    public static double Angstrom => Ks.Units.angstrom;

    /// <summary>One electronvolt in hartree.</summary>
    public static double ElectronVolt => Ks.Units.electronVolt;

    /// <summary>One rydberg in hartree.</summary>
    public static double Rydberg => Ks.Units.rydberg;

    /// <summary>The thermal energy of one kelvin in hartree.</summary>
    public static double Kelvin => Ks.Units.boltzmann;

    /// <summary>One gigapascal in hartree/bohr³.</summary>
    public static double Gigapascal => Ks.Units.gigapascal;

    /// <summary>One femtosecond.</summary>
    public static double Femtosecond => Ks.Units.femtosecond;

    /// <summary>One dalton.</summary>
    public static double Dalton => Ks.Units.dalton;

    /// <summary>The energy of one wave per centimetre.</summary>
    public static double Wavenumber => Ks.Units.wavenumber;

    /// <summary>k_B T in hartree from a temperature or an energy with its unit, such as "300 K" or "0.1 eV".</summary>
    public static double ParseTemperature(string text) =>
        InvalidInputException.Translate(() =>
            Quantity.temperature(EntryModule.create(new Place("--temperature", null), new Subject("temperature"), Value.NewText(text))));
}
