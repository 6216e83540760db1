/// The papers behind the methods that a job used.
module internal Ks.Reports.Citations

open Ks

/// A key, a word in its value, and what that uses.
let private table: (Key * string * string) list =
    [
        Keys.Model.xc, "\"lda\"", "LDA: Perdew and Zunger, Phys. Rev. B 23, 5048 (1981)"
        Keys.Model.xc, "\"pw92\"", "LDA: Perdew and Wang, Phys. Rev. B 45, 13244 (1992)"
        Keys.Model.xc, "\"vwn\"", "LDA: Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200 (1980)"
        Keys.Model.xc, "\"teter\"", "LDA: Goedecker, Teter and Hutter, Phys. Rev. B 54, 1703 (1996)"
        Keys.Model.xc, "\"pbe\"", "PBE: Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996)"
        Keys.Model.xc, "\"pbesol\"", "PBEsol: Perdew et al., Phys. Rev. Lett. 100, 136406 (2008)"
        Keys.Model.xc,
        "\"blyp\"",
        "BLYP: Becke, Phys. Rev. A 38, 3098 (1988); Lee, Yang and Parr, Phys. Rev. B 37, 785 (1988)"
        Keys.Model.xc,
        "\"r2scan\"",
        "r²SCAN: Furness, Kaplan, Ning, Perdew and Sun, J. Phys. Chem. Lett. 11, 8208 (2020)"
        Keys.Model.xc, "_", "libxc: Lehtola, Steigemann, Oliveira and Marques, SoftwareX 7, 1 (2018)"
        Keys.Model.pseudo, "gth-lda", "Pseudopotentials: Hartwigsen, Goedecker and Hutter, Phys. Rev. B 58, 3641 (1998)"
        Keys.Model.pseudo, "gth-pbe", "Pseudopotentials: Krack, Theor. Chem. Acc. 114, 145 (2005)"
        Keys.Model.pseudo, "oncv-", "ONCV pseudopotentials: Hamann, Phys. Rev. B 88, 085117 (2013)"
        Keys.Model.pseudo,
        "oncv-",
        "Their radii: van Setten et al., Comput. Phys. Commun. 226, 39 (2018); Shojaei et al., ibid. 283, 108594 (2023)"
        Keys.Occupation.smearing, "methfessel", "Smearing: Methfessel and Paxton, Phys. Rev. B 40, 3616 (1989)"
        Keys.Occupation.smearing,
        "cold",
        "Smearing: Marzari, Vanderbilt, De Vita and Payne, Phys. Rev. Lett. 82, 3296 (1999)"
        Keys.Basis.kind, "planewave", "Numerical methods: Lin, Lu and Ying, Acta Numerica 28, 405 (2019)"
        Keys.Basis.kind, "dg", "Adaptive local basis: Lin, Lu, Ying and E, J. Comput. Phys. 231, 2140 (2012)"
        Keys.Basis.name, "sto-3g", "STO-3G: Hehre, Stewart and Pople, J. Chem. Phys. 51, 2657 (1969)"
        Keys.Basis.name, "6-31g", "6-31G*: Hariharan and Pople, Theor. Chim. Acta 28, 213 (1973)"
        Keys.Basis.name, "cc-pvdz", "cc-pVDZ: Dunning, J. Chem. Phys. 90, 1007 (1989)"
        Keys.Basis.name, "def2", "def2-SVP: Weigend and Ahlrichs, Phys. Chem. Chem. Phys. 7, 3297 (2005)"
        Keys.Basis.name, "-gth", "GTH basis sets: VandeVondele et al., Comput. Phys. Commun. 167, 103 (2005)"
        Keys.Basis.kind, "nao", "Numerical orbitals: Soler et al., J. Phys.: Condens. Matter 14, 2745 (2002)"
        Keys.Model.xc, "pbe0", "PBE0: Adamo and Barone, J. Chem. Phys. 110, 6158 (1999)"
        Keys.Model.xc, "hse06", "HSE06: Krukau, Vydrov, Izmaylov and Scuseria, J. Chem. Phys. 125, 224106 (2006)"
        Keys.Model.xc, "b3lyp", "B3LYP: Stephens, Devlin, Chabalowski and Frisch, J. Phys. Chem. 98, 11623 (1994)"
        Keys.Exchange.kind, "ace", "ACE: Lin, J. Chem. Theory Comput. 12, 2242 (2016)"
        Keys.Exchange.kind, "scdm", "SCDM: Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463 (2015)"
        Keys.Exchange.kind, "isdf", "ACE-ISDF: Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5420 (2017)"
        Keys.Exchange.kind,
        "rps",
        "Robust pseudospectral exchange: Sharma, White and Beylkin, J. Chem. Theory Comput. 18, 7306 (2022)"
        Keys.Exchange.kind, "multigrid", "Multigrid ISDF: Smyser, White and Sharma, J. Phys. Chem. A 128, 7451 (2024)"
        Keys.Exchange.kind, "range-separated", "Range-separated exchange: Sun, J. Chem. Phys. 159, 024108 (2023)"
        Keys.Exchange.kind, "cri", "Contraction reduction: Truflandier, Miyazaki and Bowler, arXiv:1112.5989"
        for kind in [ "lri"; "lri-k" ] do
            Keys.Exchange.kind,
            kind,
            "Localized resolution of the identity: Levchenko et al., Comput. Phys. Commun. 192, 60 (2015)"
        Keys.Exchange.kind,
        "spherical-waves",
        "Spherical-wave exchange: Dziedzic, Hill and Skylaris, J. Chem. Phys. 139, 214103 (2013)"
        Keys.Basis.kind, "ngwf", "Optimized functions: Skylaris et al., Phys. Rev. B 66, 035119 (2002)"
        Keys.Solver.kind, "pexsi", "PEXSI: Lin, Chen, Yang and He, J. Phys.: Condens. Matter 25, 295501 (2013)"
        Keys.Solver.kind,
        "chebyshev",
        "Chebyshev filtering: Banerjee, Lin, Hu, Yang and Pask, J. Chem. Phys. 145, 154101 (2016)"
        Keys.Basis.kind, "tightbinding", "Tight binding: Mishin et al., Phys. Rev. B 63, 224106 (2001)"
        Keys.Solver.kind, "purification", "Purification: Niklasson, Phys. Rev. B 66, 155115 (2002)"
        Keys.Solver.kind, "mcweeny", "Purification: McWeeny, Rev. Mod. Phys. 32, 335 (1960)"
        Keys.Solver.kind, "density-min", "Minimization: Li, Nunes and Vanderbilt, Phys. Rev. B 47, 10891 (1993)"
        Keys.Solver.kind, "orbital-min", "Minimization: Mauri, Galli and Car, Phys. Rev. B 47, 9973 (1993)"
        Keys.Solver.kind, "fermi-operator", "Fermi operator: Goedecker and Colombo, Phys. Rev. Lett. 73, 122 (1994)"
        Keys.Solver.kind, "multipole", "Multipoles: Lin, Lu, Car and E, Phys. Rev. B 79, 115133 (2009)"
        Keys.Solver.kind, "divide", "Divide and conquer: Yang and Lee, J. Chem. Phys. 103, 5674 (1995)"
        for name in [ "local"; "random"; "multicolour"; "hybrid" ] do
            Keys.Solver.kind, name, "Local and random solvers: Moussa and Baczewski, arXiv:1812.05264"
        Keys.Scf.mixer, "anderson", "Mixing: Anderson, J. ACM 12, 547 (1965)"
        Keys.Scf.preconditioner,
        "auto",
        "Preconditioner: Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021)"
        Keys.Wannier.method, "marzari", "Maximal localization: Marzari and Vanderbilt, Phys. Rev. B 56, 12847 (1997)"
        Keys.Wannier.method, "pipek", "Localization: Pipek and Mezey, J. Chem. Phys. 90, 4916 (1989)"
        Keys.Pimd.distances,
        "",
        "Displaced paths: Lin, Morrone, Car and Parrinello, Phys. Rev. Lett. 105, 110602 (2010)"
        Keys.Model.forceField, "spc/f2", "SPC/F2: Lobaugh and Voth, J. Chem. Phys. 106, 2400 (1997)"
        Keys.Phonons.method,
        "dfpt",
        "DFPT: Baroni, de Gironcoli, Dal Corso and Giannozzi, Rev. Mod. Phys. 73, 515 (2001)"
        Keys.Phonons.method, "acp", "ACP: Lin, Xu and Ying, Multiscale Model. Simul. 15, 29 (2017)"
        yield! Boundary.citations
        for term in Jobs.Interpret.terms do
            yield! term.Citations
    ]

let ofPlan (plan: Plan) : string list =
    [
        for key, word, citation in table do
            if
                plan.Settings
                |> List.exists (fun setting -> setting.Is key && (Value.show setting.Value).Contains word)
            then
                citation
    ]
    @ plan.Papers
