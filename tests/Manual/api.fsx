/// Writes the public API as HTML pages, from the assemblies and their XML doc files, and lists what has no doc comment.
/// Usage: dotnet fsi tests/Manual/api.fsx FOLDER_WITH_KS_BINARIES OUTPUT_FOLDER
#r "FSharp.Compiler.Service.dll"

open System
open System.Collections.Generic
open System.IO
open System.Net
open System.Reflection
open System.Runtime.CompilerServices
open System.Text.RegularExpressions
open System.Xml.Linq
open FSharp.Compiler.CodeAnalysis
open FSharp.Compiler.Symbols
open FSharp.Compiler.Text

/// A declaration, and its doc comment if it has one.
type Item = { Name: string; Signature: string; Comment: XElement option }

/// A type or a module, under the name by which code reaches it.
type Container = { Language: string; Library: string; Head: Item; Members: Item list }

let binaries, output =
    match fsi.CommandLineArgs with
    | [| _; binaries; output |] -> Path.GetFullPath binaries, output
    | _ ->
        eprintfn "Usage: dotnet fsi tests/Manual/api.fsx FOLDER_WITH_KS_BINARIES OUTPUT_FOLDER"
        exit 2

let libraries: string list =
    [
        for path in Directory.GetFiles(binaries, "Ks*.dll") |> Array.sort do
            if Path.GetFileName path <> "Ks.Cli.dll" then
                Path.GetFileNameWithoutExtension path
    ]

/// The doc comments by their identifier, such as `T:Ks.Model`.
let comments: IDictionary<string, XElement> =
    dict
        [
            for library in libraries do
                let path = Path.Combine(binaries, library + ".xml")
                if not (File.Exists path) then
                    eprintfn "%s is missing. Build the library with GenerateDocumentationFile." path
                    exit 1
                for comment in XDocument.Load(path).Descendants "member" do
                    comment.Attribute("name").Value, comment
        ]

let item (name: string) (signature: string) (identifier: string) : Item =
    let comment =
        match comments.TryGetValue identifier with
        | true, found -> Some found
        | false, _ -> None
    { Name = name; Signature = signature; Comment = comment }

let commaList (parts: string seq) : string = String.Join(", ", parts)

// F#, through the compiler, which alone knows the units of measure and the curried arguments

let fsharpAssemblies: FSharpAssembly list =
    let checker = FSharpChecker.Create()
    let script =
        Directory.GetFiles(binaries, "*.dll")
        |> Array.filter (fun path -> Path.GetFileName path <> "FSharp.Core.dll")
        |> Array.map (fun path -> $"#r @\"{path}\"\n")
        |> String.Concat
        |> SourceText.ofString
    async {
        let name = Path.Combine(binaries, "references.fsx")
        let! options, _ = checker.GetProjectOptionsFromScript(name, script, assumeDotNetFramework = false)
        match! checker.ParseAndCheckFileInProject(name, 0, script, options) with
        | _, FSharpCheckFileAnswer.Succeeded results -> return results.ProjectContext.GetReferencedAssemblies()
        | _, FSharpCheckFileAnswer.Aborted -> return failwith "The compiler could not read the assemblies."
    }
    |> Async.RunSynchronously
    |> List.filter (fun assembly -> assembly.SimpleName <> "Ks.CSharp" && List.contains assembly.SimpleName libraries)

let display: FSharpDisplayContext = FSharpDisplayContext.Empty.WithShortTypeNames true

/// Some types are public only because F# resolves operators on no others. Their comments say so.
let isSupported (entry: Item) : bool =
    entry.Comment |> Option.forall (fun comment -> not (comment.Value.Contains "Not part of the API"))

/// Whether the compiler wrote a member, or it overrides one that .NET documents.
let isImplied (value: FSharpMemberOrFunctionOrValue) : bool =
    value.IsCompilerGenerated
    || value.IsPropertyGetterMethod
    || value.IsPropertySetterMethod
    || value.IsUnionCaseTester
    || value.IsOverrideOrExplicitInterfaceImplementation

let valueItem (value: FSharpMemberOrFunctionOrValue) : Item =
    let signature =
        value.GetValSignatureText(display, Range.range0)
        |> Option.defaultWith (fun () -> $"member {value.DisplayName}: {value.ReturnParameter.Type.Format display}")
    let scope =
        if value.IsProperty && not value.IsInstanceMember && signature.StartsWith "member" then
            "static "
        else
            ""
    item
        value.DisplayName
        (scope + Regex.Replace(Regex.Replace(signature, @"\s+", " "), " with get$", ""))
        value.XmlDocSig

let caseItem (case: FSharpUnionCase) : Item =
    let fields = String.Join(" * ", [ for field in case.Fields -> field.FieldType.Format display ])
    item case.Name (if fields = "" then $"| {case.Name}" else $"| {case.Name} of {fields}") case.XmlDocSig

let rec fsharpContainers (library: string) (prefix: string) (entity: FSharpEntity) : Container list =
    let name = prefix + entity.DisplayName
    let signature =
        let parameters = commaList [ for parameter in entity.GenericParameters -> "'" + parameter.Name ]
        let generic = if parameters = "" then name else $"{name}<{parameters}>"
        if entity.IsFSharpModule then
            $"module {name}"
        elif entity.IsMeasure then
            $"[<Measure>] type {name}"
        elif entity.IsFSharpAbbreviation then
            $"type {generic} = {entity.AbbreviatedType.Format display}"
        else
            $"type {generic}"
    let members () =
        [
            if entity.RepresentationAccessibility.IsPublic then
                yield! entity.UnionCases |> Seq.map caseItem
                if entity.IsFSharpRecord then
                    for field in entity.FSharpFields do
                        item field.Name $"{field.Name}: {field.FieldType.Format display}" field.XmlDocSig
            for value in entity.MembersFunctionsAndValues do
                if value.Accessibility.IsPublic && not value.IsExtensionMember && not (isImplied value) then
                    valueItem value
        ]
    // The contents of a module that opens by itself are reached without its name.
    let opensItself = entity.HasAttribute<AutoOpenAttribute>()
    [
        let head = item name signature entity.XmlDocSig
        if entity.Accessibility.IsPublic && isSupported head then
            let members = if entity.IsFSharpAbbreviation then [] else members ()
            if not (entity.IsFSharpModule && members.IsEmpty) then
                { Language = "F#"; Library = library; Head = head; Members = members }
            // An extension goes on the page of the type that it extends.
            for value in entity.MembersFunctionsAndValues do
                if value.Accessibility.IsPublic && value.IsExtensionMember && not (isImplied value) then
                    let extended = value.ApparentEnclosingEntity.Value.DisplayName
                    let head = item extended $"type {extended} with" entity.XmlDocSig
                    { Language = "F#"; Library = library; Head = head; Members = [ valueItem value ] }
            for nested in entity.NestedEntities do
                yield! fsharpContainers library (if opensItself then prefix else name + ".") nested
    ]

// C#, by reflection

let keywords: IDictionary<Type, string> =
    dict
        [
            typeof<Void>, "void"
            typeof<bool>, "bool"
            typeof<int>, "int"
            typeof<int64>, "long"
            typeof<float>, "double"
            typeof<string>, "string"
            typeof<obj>, "object"
        ]

let withoutArity (name: string) : string = name.Split('`')[0]

/// A type as C# writes it. `tupleNames` has the names of its tuples' elements, outermost first.
let rec csharpType (tupleNames: Queue<string>) (kind: Type) : string =
    let arguments () = kind.GenericTypeArguments |> Array.map (csharpType tupleNames)
    if keywords.ContainsKey kind then
        keywords[kind]
    elif kind.IsArray then
        $"{csharpType tupleNames (kind.GetElementType())}[{String(',', kind.GetArrayRank() - 1)}]"
    elif kind.IsByRef then
        "ref " + csharpType tupleNames (kind.GetElementType())
    elif not kind.IsConstructedGenericType then
        withoutArity kind.Name
    elif withoutArity kind.Name = "Nullable" then
        commaList (arguments ()) + "?"
    elif withoutArity kind.Name = "ValueTuple" then
        let names = [| for _ in kind.GenericTypeArguments -> snd (tupleNames.TryDequeue()) |]
        let elements = Array.map2 (fun element name -> $"{element} {name}".Trim()) (arguments ()) names
        $"({commaList elements})"
    else
        $"{withoutArity kind.Name}<{commaList (arguments ())}>"

let nullability: NullabilityInfoContext = NullabilityInfoContext()

/// The type of a parameter, property or field, with its tuples' names and its mark of nullability.
let declaredType (owner: ICustomAttributeProvider) (info: NullabilityInfo) : string =
    let names =
        owner.GetCustomAttributes(typeof<TupleElementNamesAttribute>, false)
        |> Seq.collect (fun attribute -> (attribute :?> TupleElementNamesAttribute).TransformNames)
    let isNullable = info.ReadState = NullabilityState.Nullable && not info.Type.IsValueType
    csharpType (Queue names) info.Type + (if isNullable then "?" else "")

let parameterText (parameter: ParameterInfo) : string =
    let fallback =
        match parameter.DefaultValue with
        | _ when not parameter.HasDefaultValue -> ""
        | null -> if parameter.ParameterType.IsValueType then " = default" else " = null"
        | :? string as text -> $" = \"{text}\""
        | :? bool as flag -> if flag then " = true" else " = false"
        | value -> $" = {value}"
    $"{declaredType parameter (nullability.Create parameter)} {parameter.Name}{fallback}"

/// A type as it stands in a doc comment's identifier.
let rec identifierOf (kind: Type) : string =
    if kind.IsGenericParameter then
        (if kind.IsGenericMethodParameter then "``" else "`") + string kind.GenericParameterPosition
    elif kind.IsByRef then
        identifierOf (kind.GetElementType()) + "@"
    elif kind.IsArray then
        let bounds = if kind.IsSZArray then "" else String.Join(',', Array.create (kind.GetArrayRank()) "0:")
        $"{identifierOf (kind.GetElementType())}[{bounds}]"
    elif kind.IsConstructedGenericType then
        let arguments = String.Join(',', Array.map identifierOf kind.GenericTypeArguments)
        withoutArity (identifierOf (kind.GetGenericTypeDefinition())) + "{" + arguments + "}"
    else
        kind.FullName.Replace('+', '.')

let csharpMember (owner: Type) (info: MemberInfo) : Item option =
    let identifier (prefix: string) (name: string) (parameters: ParameterInfo[]) =
        let types = String.Join(',', [ for parameter in parameters -> identifierOf parameter.ParameterType ])
        $"{prefix}:{identifierOf owner}.{name}" + (if types = "" then "" else $"({types})")
    let listed (parameters: ParameterInfo[]) = commaList (Seq.map parameterText parameters)
    let scope (isStatic: bool) = if isStatic then "static " else ""
    match info with
    | _ when info.IsDefined typeof<CompilerGeneratedAttribute> -> None
    | :? ConstructorInfo as maker ->
        let parameters = maker.GetParameters()
        let found = item "new" $"new {withoutArity owner.Name}({listed parameters})" (identifier "M" "#ctor" parameters)
        // One without parameters or a comment is the compiler's.
        if parameters.Length = 0 && found.Comment.IsNone then None else Some found
    | :? MethodInfo as method when not method.IsSpecialName || method.Name.StartsWith "op_" ->
        let parameters, arity = method.GetParameters(), method.GetGenericArguments().Length
        let result = declaredType method.ReturnParameter (nullability.Create method.ReturnParameter)
        identifier "M" (if arity = 0 then method.Name else $"{method.Name}``{arity}") parameters
        |> item method.Name $"{scope method.IsStatic}{result} {method.Name}({listed parameters})"
        |> Some
    | :? PropertyInfo as property ->
        let indices = property.GetIndexParameters()
        let name = if indices.Length = 0 then property.Name else $"this[{listed indices}]"
        let setter =
            match property.GetSetMethod() with
            | null -> ""
            | found when found.ReturnParameter.GetRequiredCustomModifiers().Length > 0 -> " init;"
            | _ -> " set;"
        let kind = declaredType property (nullability.Create property)
        identifier "P" property.Name indices
        |> item property.Name $"{scope property.GetMethod.IsStatic}{kind} {name} {{ get;{setter} }}"
        |> Some
    | :? FieldInfo as field when not field.IsSpecialName ->
        let kind = declaredType field (nullability.Create field)
        let signature = if owner.IsEnum then field.Name else $"{scope field.IsStatic}{kind} {field.Name}"
        Some(item field.Name signature (identifier "F" field.Name [||]))
    | _ -> None

let csharpContainer (kind: Type) : Container =
    let declared = BindingFlags.Public ||| BindingFlags.Instance ||| BindingFlags.Static ||| BindingFlags.DeclaredOnly
    let name = withoutArity kind.Name
    let isDelegate = kind.IsSubclassOf typeof<Delegate>
    let signature =
        if isDelegate then
            "delegate " + (csharpMember kind (kind.GetMethod "Invoke")).Value.Signature.Replace("Invoke", name)
        elif kind.IsEnum then
            $"enum {name}"
        elif kind.IsInterface then
            $"interface {name}"
        elif kind.IsValueType then
            $"struct {name}"
        elif kind.IsAbstract && kind.IsSealed then
            $"static class {name}"
        elif isNull (kind.GetMethod "<Clone>$") then
            $"class {name}"
        else
            $"record {name}"
    {
        Language = "C#"
        Library = "Ks.CSharp"
        Head = item name signature ("T:" + identifierOf kind)
        Members =
            if isDelegate then
                []
            else
                kind.GetMembers declared |> List.ofArray |> List.choose (csharpMember kind)
    }

let containers: Container list =
    [
        for assembly in fsharpAssemblies do
            for entity in assembly.Contents.Entities do
                yield! fsharpContainers assembly.SimpleName "" entity
        for kind in Assembly.LoadFrom(Path.Combine(binaries, "Ks.CSharp.dll")).GetExportedTypes() do
            csharpContainer kind
    ]
    |> List.groupBy (fun container -> container.Library, container.Head.Signature)
    |> List.map (fun (_, parts) -> { parts.Head with Members = List.collect _.Members parts })

// Pages

let fileOf (language: string) (name: string) : string =
    $"""{language.ToLowerInvariant().Replace("#", "sharp")}-{name}.html"""

/// A type and the modules of its name share a page.
let pages: IDictionary<string, Container list> =
    containers |> List.groupBy (fun container -> fileOf container.Language container.Head.Name) |> dict

let rec prose (node: XNode) : string =
    match node with
    | :? XText as text -> Regex.Replace(WebUtility.HtmlEncode text.Value, "`([^`]+)`", "<code>$1</code>")
    | :? XElement as element ->
        let inner = String.Concat(Seq.map prose (element.Nodes()))
        let target =
            match element.FirstAttribute with
            | null -> ""
            | named ->
                $"""<code>{WebUtility.HtmlEncode(Array.last (named.Value.Split('(').[0].Split('.', ':')))}</code>"""
        match element.Name.LocalName with
        | "c" -> $"<code>{inner}</code>"
        | "code" -> $"<pre>{inner}</pre>"
        | "see"
        | "paramref" -> if inner = "" then target else inner
        | "param" -> $"<p>{target}: {inner}</p>"
        | "exception" -> $"<p>Throws {target}: {inner}</p>"
        | "returns" -> $"<p>Returns: {inner}</p>"
        | "member" -> inner
        | _ -> $"<p>{inner}</p>"
    | _ -> ""

let commentOf (entry: Item) : string =
    entry.Comment |> Option.map (fun comment -> prose comment) |> Option.defaultValue ""

/// A signature whose types link to their pages. The first use of the declared name is bold.
let signatureOf (language: string) (entry: Item) : string =
    let declared = Regex.Matches(entry.Signature, $@"(?<![\w.]){Regex.Escape entry.Name}(?=:|\(| \{{|$| of| =|<)")
    let mark (word: Match) =
        if declared.Count > 0 && declared[0].Index = word.Index then
            $"<b>{word.Value}</b>"
        elif pages.ContainsKey(fileOf language word.Value) then
            $"""<a href="{fileOf language word.Value}">{word.Value}</a>"""
        else
            WebUtility.HtmlEncode word.Value
    $"""<pre id="{WebUtility.HtmlEncode entry.Name}">{Regex.Replace(entry.Signature, @"[\w.]+|[<>&]", mark)}</pre>"""

let style: string =
    """:root { color-scheme: light dark }
body { font: 16px/1.5 sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
pre { background: #8882; padding: .5rem; margin: 1.2rem 0 0; white-space: pre-wrap }
p { margin: .3rem 0 }
td { vertical-align: baseline; padding-right: 1rem }"""

let writePage (file: string) (title: string) (body: string list) : unit =
    let head =
        $"""<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{style}</style>"""
    let navigation =
        """<nav><a href="index.html">Types and modules</a> · <a href="members.html">All members</a></nav>"""
    File.WriteAllLines(Path.Combine(output, file), [ head; navigation; $"<h1>{title}</h1>" ] @ body)

Directory.CreateDirectory output |> ignore

for KeyValue(file, group) in pages do
    writePage
        file
        $"{group.Head.Head.Name} ({group.Head.Language})"
        [
            for container in group |> List.sortBy _.Head.Signature.EndsWith(" with") do
                $"<h2>{WebUtility.HtmlEncode container.Head.Signature}</h2>"
                $"<p><small>In {container.Library}.dll</small></p>"
                commentOf container.Head
                for entry in container.Members do
                    signatureOf container.Language entry + commentOf entry
        ]

writePage
    "index.html"
    "The API of Ks"
    [
        "<p>In F#, <code>open Ks</code>. In C#, <code>using Ks.CSharp;</code>. Numbers are in Hartree atomic units.</p>"
        for library, group in containers |> List.groupBy _.Library |> List.sortBy fst do
            $"<h2>{library} ({group.Head.Language})</h2><table>"
            for container in group |> List.distinctBy _.Head.Name |> List.sortBy _.Head.Name do
                let file = fileOf container.Language container.Head.Name
                $"""<tr><td><a href="{file}">{container.Head.Name}</a></td><td>{commentOf container.Head}</td></tr>"""
            "</table>"
    ]

writePage
    "members.html"
    "All members"
    [
        for language, group in List.groupBy _.Language containers do
            $"<h2>{language}</h2>"
            for container in List.sortBy _.Head.Name group do
                for name in container.Members |> List.map (_.Name >> WebUtility.HtmlEncode) |> List.distinct do
                    $"""<a href="{fileOf language container.Head.Name}#{name}">{container.Head.Name}.{name}</a><br>"""
    ]

let undocumented: string list =
    [
        for container in containers do
            let namesakes = pages[fileOf container.Language container.Head.Name]
            // One comment serves a type and its module.
            if namesakes |> List.forall _.Head.Comment.IsNone then
                $"{container.Head.Name} ({container.Library})"
            for entry in container.Members do
                if entry.Comment.IsNone then
                    $"{container.Head.Name}.{entry.Name} ({container.Library})"
    ]
    |> List.distinct

for name in undocumented do
    printfn "No doc comment: %s" name

printfn
    "Wrote %d types and modules with %d members to %s. %d have no doc comment."
    containers.Length
    (containers |> List.sumBy _.Members.Length)
    output
    undocumented.Length
