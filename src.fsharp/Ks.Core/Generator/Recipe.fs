namespace Ks.Generator

open System
open System.Globalization
open System.IO
open Ks

/// How the pseudo-waves of one angular momentum are made.
type internal ChannelRecipe =
    {
        /// Beyond this radius they equal the all-electron ones.
        Radius: float
        /// How many of the value and its derivatives match there.
        Constraints: int
        BasisSize: int
        /// The kinetic energy above this wavenumber is minimized.
        Wavenumber: float
        Projectors: int
        /// The energy of the first wave, if no valence shell has this angular momentum.
        Energy: float
        /// The step to the energy of each further wave for which there is no valence shell.
        EnergyStep: float
    }

/// The parameters of one element's pseudopotential, in Hartree atomic units.
type internal Recipe =
    {
        Number: int
        /// Whose parameters these are.
        Credit: string
        Valence: Elements.Subshell list
        /// Inside this radius the local potential is a polynomial with these powers of r, raised at the origin by the shift.
        LocalRadius: float
        LocalPowers: int list
        LocalShift: float
        /// The model core's height and width, in units of the density and the radius at which core and valence cross.
        Core: (float * float) option
        Channels: ChannelRecipe[]
    }

    member this.Charge: float = this.Valence |> List.sumBy _.Electrons

/// The built-in recipes.
module internal Recipe =
    let private number (word: string) : float = Double.Parse(word, CultureInfo.InvariantCulture)

    let private shell (word: string) : Elements.Subshell =
        { N = int word[..0]; L = "spdf".IndexOf word[1]; Electrons = number word[2..] }

    /// One row of oncv.txt.
    let parse (row: string) : Recipe =
        let fields = row.Split '|' |> Array.map (fun field -> field.Split(' ', StringSplitOptions.RemoveEmptyEntries))
        let channel (words: string[]) =
            {
                Radius = number words[0]
                Constraints = int words[1]
                BasisSize = int words[2]
                Wavenumber = number words[3]
                Projectors = int words[4]
                Energy = number words[5]
                EnergyStep = number words[6]
            }
        {
            Number = (Elements.tryOfLabel (fields[0][0])).Value
            Credit = fields[0][1]
            Valence = [ for word in fields[1] -> shell word ]
            LocalRadius = number (fields[2][0])
            LocalPowers = [ for digit in fields[2][1] -> int digit - int '0' ]
            LocalShift = number (fields[2][2])
            Core = if fields[3].Length = 0 then None else Some(number (fields[3][0]), number (fields[3][1]))
            Channels = Array.map channel fields[4..]
        }

    let private rows: Lazy<string[]> =
        lazy
            (use reader = new StreamReader(typeof<Recipe>.Assembly.GetManifestResourceStream "oncv.txt")
             reader.ReadToEnd().Split '\n')

    let tryFind (number: int) : Recipe option =
        let prefix = Elements.symbol number + " "
        rows.Value
        |> Array.tryFind (fun row -> row.StartsWith(prefix, StringComparison.Ordinal))
        |> Option.map parse

    /// Where its numbers were published.
    let source (recipe: Recipe) : string =
        (if recipe.Credit.EndsWith '*' then "after " else "")
        + if recipe.Credit.StartsWith "spms" then
              "SPMS, Shojaei et al., Comput. Phys. Commun. 283, 108594 (2023)"
          else
              "PseudoDojo, van Setten et al., Comput. Phys. Commun. 226, 39 (2018)"

    /// The closed shells that hold the other electrons of the neutral atom.
    let coreShells (recipe: Recipe) : Elements.Subshell list =
        let isValence (n: int, l: int) = recipe.Valence |> List.exists (fun shell -> (shell.N, shell.L) = (n, l))
        let rec fill (left: float) (shells: (int * int) list) : Elements.Subshell list =
            match shells with
            | (n, l) :: rest when left > 0.0 ->
                { N = n; L = l; Electrons = Elements.capacity l } :: fill (left - Elements.capacity l) rest
            | _ -> []
        [
            for n in 1..6 do
                for l in 0 .. min 3 (n - 1) -> n, l
        ]
        |> List.filter (isValence >> not)
        |> fill (float recipe.Number - recipe.Charge)
