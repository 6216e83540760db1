namespace Ks.CSharp;

/// <summary>A number with its derivatives, so that a functional is written once and its potential is exact. It mixes with doubles.</summary>
public readonly struct Dual
{
    internal Dual(Ks.Dual core) => Core = core;

    /// <summary>The number itself, to branch on.</summary>
    public double Value => Core.Value;

    internal Ks.Dual Core { get; }

    /// <summary>A constant.</summary>
    public static implicit operator Dual(double value) => new(Ks.Dual.Constant(value));

    /// <summary>-x</summary>
    public static Dual operator -(Dual x) => new(-x.Core);

    /// <summary>x + y</summary>
    public static Dual operator +(Dual x, Dual y) => new(x.Core + y.Core);

    /// <summary>x - y</summary>
    public static Dual operator -(Dual x, Dual y) => new(x.Core - y.Core);

    /// <summary>x y</summary>
    public static Dual operator *(Dual x, Dual y) => new(x.Core * y.Core);

    /// <summary>x/y</summary>
    public static Dual operator /(Dual x, Dual y) => new(x.Core / y.Core);

    /// <summary>xᵃ</summary>
    public static Dual Pow(Dual x, double a) => new(Ks.Dual.Pow(x.Core, a));

    /// <summary>√x</summary>
    public static Dual Sqrt(Dual x) => new(Ks.Dual.Sqrt(x.Core));

    /// <summary>The cube root.</summary>
    public static Dual Cbrt(Dual x) => new(Ks.Dual.Cbrt(x.Core));

    /// <summary>eˣ</summary>
    public static Dual Exp(Dual x) => new(Ks.Dual.Exp(x.Core));

    /// <summary>The natural logarithm.</summary>
    public static Dual Log(Dual x) => new(Ks.Dual.Log(x.Core));

    /// <summary>|x|</summary>
    public static Dual Abs(Dual x) => new(Ks.Dual.Abs(x.Core));

    /// <summary>sin x</summary>
    public static Dual Sin(Dual x) => new(Ks.Dual.Sin(x.Core));

    /// <summary>cos x</summary>
    public static Dual Cos(Dual x) => new(Ks.Dual.Cos(x.Core));

    /// <summary>arctan x</summary>
    public static Dual Atan(Dual x) => new(Ks.Dual.Atan(x.Core));

    /// <summary>tanh x</summary>
    public static Dual Tanh(Dual x) => new(Ks.Dual.Tanh(x.Core));

    /// <summary>arsinh x</summary>
    public static Dual Asinh(Dual x) => new(Ks.Dual.Asinh(x.Core));

    /// <summary>The error function.</summary>
    public static Dual Erf(Dual x) => new(Ks.Dual.Erf(x.Core));

    /// <inheritdoc/>
    public override string ToString() => Core.ToString();
}
