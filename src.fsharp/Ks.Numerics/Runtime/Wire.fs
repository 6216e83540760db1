/// Values as bytes, for another process of the same program on the same kind of machine.
module internal Ks.Numerics.Wire

open System
open System.IO
open System.Numerics
open Microsoft.FSharp.Reflection

let private typesOf (fields: Reflection.PropertyInfo[]) : Type[] = fields |> Array.map _.PropertyType

let rec private put (writer: BinaryWriter) (kind: Type) (value: obj) : unit =
    match value with
    | :? float as number -> writer.Write number
    | :? int as number -> writer.Write number
    | :? bool as flag -> writer.Write flag
    | :? string as text -> writer.Write text
    | :? Complex as number ->
        writer.Write number.Real
        writer.Write number.Imaginary
    | :? Array as items ->
        let each = kind.GetElementType()
        writer.Write items.Length
        if each.IsPrimitive then
            let bytes = Array.zeroCreate<byte>(Buffer.ByteLength items)
            Buffer.BlockCopy(items, 0, bytes, 0, bytes.Length)
            writer.Write bytes
        else
            for item in items do
                put writer each item
    | _ when FSharpType.IsTuple kind ->
        Array.iter2 (put writer) (FSharpType.GetTupleElements kind) (FSharpValue.GetTupleFields value)
    | _ when FSharpType.IsUnion(kind, true) ->
        let case, fields = FSharpValue.GetUnionFields(value, kind, true)
        writer.Write case.Tag
        Array.iter2 (put writer) (typesOf (case.GetFields())) fields
    | _ ->
        Array.iter2
            (put writer)
            (typesOf (FSharpType.GetRecordFields(kind, true)))
            (FSharpValue.GetRecordFields(value, true))

let rec private take (reader: BinaryReader) (kind: Type) : obj =
    if kind = typeof<float> then
        reader.ReadDouble()
    elif kind = typeof<int> then
        reader.ReadInt32()
    elif kind = typeof<bool> then
        reader.ReadBoolean()
    elif kind = typeof<string> then
        reader.ReadString()
    elif kind = typeof<Complex> then
        Complex(reader.ReadDouble(), reader.ReadDouble())
    elif kind.IsArray then
        let each = kind.GetElementType()
        let items = Array.CreateInstance(each, reader.ReadInt32())
        if each.IsPrimitive then
            Buffer.BlockCopy(reader.ReadBytes(Buffer.ByteLength items), 0, items, 0, Buffer.ByteLength items)
        else
            for i in 0 .. items.Length - 1 do
                items.SetValue(take reader each, i)
        items
    elif FSharpType.IsTuple kind then
        FSharpValue.MakeTuple(Array.map (take reader) (FSharpType.GetTupleElements kind), kind)
    elif FSharpType.IsUnion(kind, true) then
        let case = FSharpType.GetUnionCases(kind, true)[reader.ReadInt32()]
        FSharpValue.MakeUnion(case, Array.map (take reader) (typesOf (case.GetFields())), true)
    else
        FSharpValue.MakeRecord(kind, Array.map (take reader) (typesOf (FSharpType.GetRecordFields(kind, true))), true)

/// It takes numbers, flags and text, and arrays, tuples, unions and records of those.
let encode<'T> (value: 'T) : byte[] =
    use stream = new MemoryStream()
    using (new BinaryWriter(stream)) (fun writer -> put writer typeof<'T> value)
    stream.ToArray()

let decode<'T> (bytes: byte[]) : 'T =
    use reader = new BinaryReader(new MemoryStream(bytes))
    unbox<'T>(take reader typeof<'T>)
