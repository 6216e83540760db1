/// The published numbers of DFT-D2 and DFT-D3, in Hartree atomic units. The embedded tables name their sources.
/// A row is "key : numbers | numbers | ...", and only the rows that are asked for are parsed.
module internal Ks.GrimmeTables

open System
open System.Globalization
open System.IO

/// An atom of D2, with its van der Waals radius.
type D2Element = { C6: float; Radius: float }

/// An atom of D3.
type D3Element =
    {
        CovalentRadius: float
        /// Q = ½ √Z ⟨r⁴⟩/⟨r²⟩, so that C8 = 3 C6 √(Q Q').
        Q: float
        /// The coordination number in each reference molecule.
        ReferenceNumbers: float[]
    }

/// Two elements in D3. C6 is indexed by a reference of the first, then by one of the second.
type D3Pair = { CutoffRadius: float; ReferenceC6: float[][] }

/// A functional's parameters, in the order of the table's header. An array is empty where there are none.
type Fit =
    {
        /// The plain name, then any other.
        Names: string[]
        D2Parameters: float[]
        ZeroParameters: float[]
        BeckeJohnsonParameters: float[]
    }

/// Radon.
[<Literal>]
let HeaviestD2 = 86

/// Lawrencium.
[<Literal>]
let HeaviestD3 = 103

let private embedded (name: string) : Lazy<string> =
    lazy
        (use reader = new StreamReader(typeof<Fit>.Assembly.GetManifestResourceStream name)
         reader.ReadToEnd())

let private d2Table: Lazy<string> = embedded "d2.txt"
let private d3Table: Lazy<string> = embedded "d3.txt"
let private dampingTable: Lazy<string> = embedded "damping.txt"

let private words (text: string) : string[] = text.Split([| ' '; '\r' |], StringSplitOptions.RemoveEmptyEntries)

let private groups (text: string) : float[][] =
    text.Split '|'
    |> Array.map (words >> Array.map (fun word -> Double.Parse(word, CultureInfo.InvariantCulture)))

let private row (table: Lazy<string>) (key: string) : float[][] =
    let text, prefix = table.Value, "\n" + key + " :"
    match text.IndexOf(prefix, StringComparison.Ordinal) with
    | -1 -> invalidArg (nameof key) $"The dispersion tables have no row '{key}'."
    | start -> groups text[start + prefix.Length .. text.IndexOf('\n', start + 1) - 1]

let d2Element (number: int) : D2Element =
    let fields = row d2Table (Elements.symbol number)
    { C6 = 0.5 * fields[0][0]; Radius = fields[1][0] }

let d3Element (number: int) : D3Element =
    let fields = row d3Table (Elements.symbol number)
    {
        CovalentRadius = fields[0][0] * float Units.angstrom
        Q = 0.5 * sqrt (float number) * fields[1][0]
        ReferenceNumbers = fields[2]
    }

let d3Pair (first: int) (second: int) : D3Pair =
    let fields = row d3Table (Elements.symbol (max first second) + " " + Elements.symbol (min first second))
    {
        CutoffRadius = fields[0][0] * float Units.angstrom
        ReferenceC6 = if first >= second then fields[1..] else Array.transpose fields[1..]
    }

let fits () : Fit list =
    [
        for line in dampingTable.Value.Split('\n', StringSplitOptions.RemoveEmptyEntries) do
            if not (line.StartsWith '#') then
                let halves = line.Split ':'
                let fields = groups halves[1]
                {
                    Names = words halves[0]
                    D2Parameters = fields[0]
                    ZeroParameters = fields[1]
                    BeckeJohnsonParameters = fields[2]
                }
    ]
