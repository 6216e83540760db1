using System.Runtime.CompilerServices;
using System.Text.Json;
using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>Converts a property whose type System.Text.Json would drop or refuse: tuples, complex numbers and Math.NET's matrices.</summary>
internal sealed class PortableJson : JsonConverterFactory
{
    /// <summary>The options within such a property, and within results and structures, whatever the caller's are.</summary>
    public static JsonSerializerOptions Options { get; } = new()
    {
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
        RespectNullableAnnotations = true,
        RespectRequiredConstructorParameters = true,
        Converters = { new Tuples(), new Complexes(), new Vectors<double>(), new Vectors<Complex>(), new Matrices<double>(), new Matrices<Complex>() },
    };

    public override bool CanConvert(Type typeToConvert) => true;

    public override JsonConverter CreateConverter(Type typeToConvert, JsonSerializerOptions options) => Create(typeof(Same<>), typeToConvert);

    private static JsonConverter Create(Type converter, Type argument) => (JsonConverter)Activator.CreateInstance(converter.MakeGenericType(argument))!;

    private sealed class Same<T> : FormConverter<T, T>
    {
        protected override T ToForm(T value) => value;

        protected override T FromForm(T form) => form;
    }

    private sealed class Complexes : FormConverter<Complex, double[]>
    {
        protected override double[] ToForm(Complex value) => [value.Real, value.Imaginary];

        protected override Complex FromForm(double[] form) =>
            form is [var real, var imaginary] ? new(real, imaginary) : throw new JsonException("A complex number is [real, imaginary].");
    }

    private sealed class Vectors<T> : FormConverter<Vector<T>, T[]>
        where T : struct, IEquatable<T>, IFormattable
    {
        protected override T[] ToForm(Vector<T> value) => value.ToArray();

        protected override Vector<T> FromForm(T[] form) => CreateVector.Dense(form);
    }

    private sealed record MatrixForm<T>(int Columns, T[][] Rows);

    private sealed class Matrices<T> : FormConverter<Matrix<T>, MatrixForm<T>>
        where T : struct, IEquatable<T>, IFormattable
    {
        protected override MatrixForm<T> ToForm(Matrix<T> value) => new(value.ColumnCount, value.ToRowArrays());

        protected override Matrix<T> FromForm(MatrixForm<T> form) =>
            form.Columns >= 0 && form.Rows.All(row => row?.Length == form.Columns)
                ? CreateMatrix.Dense(form.Rows.Length, form.Columns, (i, j) => form.Rows[i][j])
                : throw new JsonException($"Each row of the matrix must have {form.Columns} numbers.");
    }

    private sealed class Tuples : JsonConverterFactory
    {
        public override bool CanConvert(Type typeToConvert) => typeToConvert.IsValueType && typeToConvert.IsAssignableTo(typeof(ITuple));

        public override JsonConverter CreateConverter(Type typeToConvert, JsonSerializerOptions options) => Create(typeof(AsArray<>), typeToConvert);
    }

    private sealed class AsArray<T> : FormConverter<T, JsonElement[]>
        where T : ITuple
    {
        private static readonly Type[] Parts = typeof(T).GenericTypeArguments;

        protected override JsonElement[] ToForm(T value) => [.. Parts.Select((part, i) => JsonSerializer.SerializeToElement(value[i], part, Options))];

        protected override T FromForm(JsonElement[] form) =>
            form.Length == Parts.Length
                ? (T)Activator.CreateInstance(typeof(T), [.. form.Zip(Parts, (item, part) => item.Deserialize(part, Options))])!
                : throw new JsonException($"The list has {form.Length} items, and must have {Parts.Length}.");
    }
}
