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
