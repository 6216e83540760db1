using System.Reflection;
using System.Text.RegularExpressions;
using Microsoft.FSharp.Reflection;

namespace FacadeTests;

/// <summary>Everything that a program can rely on, one line for each: types, members, job keys and options of the command.</summary>
/// <remarks>Units of measure are erased in an assembly, and so are not listed.</remarks>
public static class PublicSurface
{
    private const BindingFlags Declared = BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    /// <summary>The lines for the assemblies in a folder, given the help text of a command.</summary>
    public static SortedSet<string> Of(string folder, Func<string[], string> help)
    {
        var assemblies = Directory.GetFiles(folder, "Ks*.dll").Where(path => !Regex.IsMatch(Path.GetFileName(path), @"Tests|\.Cli\.")).Select(Assembly.LoadFrom).ToList();
        var keys = assemblies.Select(assembly => assembly.GetType("Ks.Jobs.Catalogue")).OfType<Type>().Single().GetProperty("paths", BindingFlags.NonPublic | BindingFlags.Static);
        var commands = Regex.Matches(help(["--help"]).Split("Commands:")[1], @"(?m)^  (\w+)").Select(found => found.Groups[1].Value);
        return new(
            [
                .. assemblies.SelectMany(assembly => assembly.GetExportedTypes()).SelectMany(Lines),
                .. ((IEnumerable<string>?)keys?.GetValue(null) ?? []).Select(key => $"key {key}"),
                .. commands.SelectMany(command => Regex.Matches(help([command, "--help"]), @"(?m)^  (--[\w-]+)").Select(found => $"ks {command} {found.Groups[1].Value}")),
            ],
            StringComparer.Ordinal);
    }

    private static IEnumerable<string> Lines(Type type)
    {
        // A new case or a new member to implement breaks callers too, so those stand in the type's own line.
        IEnumerable<string> closed =
            type.IsInterface ? type.GetMembers().Select(member => member.Name)
            : FSharpType.IsUnion(type, null) ? FSharpType.GetUnionCases(type, null).Select(one => one.Name)
            : [];
        return
        [
            $"{Name(type)} in {type.Assembly.GetName().Name} {string.Join(' ', closed)}".TrimEnd(),
            .. type.GetMembers(Declared).Select(Signature).OfType<string>().Select(text => $"{Name(type)}.{text}"),
        ];
    }

    private static string? Signature(MemberInfo member) => member switch
    {
        _ when member.Name.StartsWith('<') => null, // the compiler's own
        MethodBase { Name: "Equals" or "GetHashCode" or "CompareTo" or "ToString" or "op_Equality" or "op_Inequality" } => null,
        MethodInfo method => $"{method.Name}({Parameters(method)}): {Name(method.ReturnType)}",
        ConstructorInfo constructor => $"new({Parameters(constructor)})",
        FieldInfo field => $"{field.Name}: {Name(field.FieldType)}",
        _ => null,
    };

    private static string Parameters(MethodBase method) =>
        string.Join(", ", method.GetParameters().Select(one => $"{(one.IsOptional ? "?" : "")}{one.Name}: {Name(one.ParameterType)}"));

    private static string Name(Type type) =>
        type.IsArray ? $"{Name(type.GetElementType() ?? type)}[{new string(',', type.GetArrayRank() - 1)}]"
        : type.IsConstructedGenericType ? $"{type.Name.Split('`')[0]}<{string.Join(", ", type.GenericTypeArguments.Select(Name))}>"
        : type.FullName is { } full && full.StartsWith("Ks.", StringComparison.Ordinal) ? full
        : type.Name;
}
