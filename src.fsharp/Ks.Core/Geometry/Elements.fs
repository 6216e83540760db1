/// The periodic table.
module internal Ks.Elements

open System

let private symbols: string[] =
    ("H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr "
     + "Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu "
     + "Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr "
     + "Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og")
        .Split
        ' '

let symbol (number: int) : string = symbols[number - 1]

let tryOfNumber (number: int) : string option = Array.tryItem (number - 1) symbols

/// The atomic number of the element that a label starts with: Fe, FE, Fe2, Fe_up and Fe3+ are all iron.
let tryOfLabel (label: string) : int option =
    let prefix (length: int) =
        let start = label.Substring(0, min length label.Length)
        symbols
        |> Array.tryFindIndex (fun known -> String.Equals(known, start, StringComparison.OrdinalIgnoreCase))
    let letters = label |> Seq.takeWhile Char.IsLetter |> Seq.length
    let isIsotope = letters = 1 && (label[0] = 'D' || label[0] = 'T')
    // A second letter in lower case belongs to the symbol, so Sx is a mistake while OW is an oxygen.
    let oneLetter () =
        if letters = 1 || (letters > 1 && Char.IsUpper label[1]) then prefix 1 else None
    if isIsotope then
        Some 1
    else
        prefix 2 |> Option.orElseWith oneLetter |> Option.map ((+) 1)

/// Standard atomic weights (Meija et al., Pure Appl. Chem. 88, 265), or the mass of a long-lived isotope.
let private weights: float[] =
    "1.008 4.0026 6.94 9.01218 10.81 12.011 14.007 15.999 18.9984 20.1797 22.9898 24.305 26.9815 28.085 30.9738
     32.06 35.45 39.948 39.0983 40.078 44.9559 47.867 50.9415 51.9961 54.938 55.845 58.9332 58.6934 63.546 65.38
     69.723 72.63 74.9216 78.971 79.904 83.798 85.4678 87.62 88.9058 91.224 92.9064 95.95 97.9072 101.07 102.906
     106.42 107.868 112.414 114.818 118.71 121.76 127.6 126.904 131.293 132.905 137.327 138.905 140.116 140.908
     144.242 144.913 150.36 151.964 157.25 158.925 162.5 164.93 167.259 168.934 173.054 174.967 178.49 180.948
     183.84 186.207 190.23 192.217 195.084 196.967 200.592 204.38 207.2 208.98 208.982 209.987 222.018 223.02
     226.025 227.028 232.038 231.036 238.029 237.048 244.064 243.061 247.07 247.07 251.08 252.083 257.095 258.098
     259.101 262.11 267.122 268.126 271.134 270.133 269.134 278.156 281.165 281.166 285.177 286.182 289.19 289.194
     293.204 293.208 294.214"
        .Split([| ' '; '\n' |], StringSplitOptions.RemoveEmptyEntries)
    |> Array.map float

/// In daltons. Hydrogen with the label D or T is that isotope.
let mass (label: string) (number: int) : float =
    match number, label[0] with
    | 1, 'D' -> 2.014102
    | 1, 'T' -> 3.016049
    | _ -> weights[number - 1]

/// Electrons in one (n, l) subshell.
type Subshell = { N: int; L: int; Electrons: float }

let capacity (l: int) : float = float (4 * l + 2)

/// The outermost `valence` electrons of the neutral atom filled by Madelung's rule, innermost subshell first.
let valenceShells (number: int) (valence: float) : Subshell list =
    let take (available: Subshell -> float) (total: float) (shells: Subshell list) =
        shells
        |> List.mapFold
            (fun left shell -> { shell with Electrons = min left (available shell) }, max 0.0 (left - available shell))
            total
        |> fst
        |> List.filter (fun shell -> shell.Electrons > 0.0)
    // An open d or f shell lies under closed ones, yet is valence wherever the valence has room for it.
    let isOpen (shell: Subshell) = shell.Electrons < capacity shell.L && shell.Electrons <= valence - 2.0
    [
        for n in 1..7 do
            for l in 0 .. min 3 (n - 1) -> { N = n; L = l; Electrons = 0.0 }
    ]
    |> List.sortBy (fun shell -> shell.N + shell.L, shell.N)
    |> take (fun shell -> capacity shell.L) (float number)
    |> List.sortByDescending (fun shell -> isOpen shell, shell.N, shell.L)
    |> take _.Electrons valence
    |> List.sortBy (fun shell -> shell.N, shell.L)

/// Unpaired electrons by Hund's first rule.
let unpaired (number: int) (valence: float) : float =
    valenceShells number valence
    |> List.sumBy (fun shell -> min shell.Electrons (capacity shell.L - shell.Electrons))

/// Elements whose solids are usually magnetic: Cr to Ni, Ce to Tm, and U to Cf.
let isMagnetic (number: int) : bool =
    (number >= 24 && number <= 28) || (number >= 58 && number <= 69) || (number >= 92 && number <= 98)

/// False for the nonmetals and the metalloids, with tin.
let isMetal (number: int) : bool =
    not (
        number <= 2
        || [ 5, 10; 14, 18; 32, 36; 50, 54; 84, 86 ]
           |> List.exists (fun (low, high) -> low <= number && number <= high)
    )
