/// Every namelist variable of pw.x is read, harmless, or accepted only while it is off. So no setting that would change
/// the physics passes unnoticed. The names are those of INPUT_PW in Quantum ESPRESSO 6 and 7.
module internal Ks.Formats.Pw.Vocabulary

open Ks
open Ks.Formats

let private names (text: string) : Set<string> = Set.ofArray (Words.split text)

let private read: Set<string> =
    names
        "tstress pseudo_dir ibrav celldm a b c cosab cosac cosbc nat ntyp nbnd tot_charge tot_magnetization
         starting_magnetization ecutwfc ecutrho nr1 nr2 nr3 nosym occupations degauss smearing nspin input_dft
         electron_maxstep conv_thr exx_fraction screening_parameter exxdiv_treatment x_gamma_extrapolation ecutfock nqx1 nqx2 nqx3
         vdw_corr london assume_isolated tefield dipfield lda_plus_u"

/// Output, restart and algorithm settings, and the parameters of features that a switch turns on.
let private harmless: Set<string> =
    names
        "title verbosity restart_mode wf_collect nstep iprint tprnfor dt outdir wfcdir prefix lkpoint_dir max_seconds
         etot_conv_thr forc_conv_thr disk_io memory gdir nppstr nberrycyc lecrpa isave ndr ndw
         nr1s nr2s nr3s noinv no_t_rev force_symmorphic use_all_frac starting_charge starting_spin_angle spline_ps la2f
         ecfixed q2sigma ace ecutvcut localization_thr scdm scdmden scdmgrd nscdm n_proj nbnd_cond degauss_cond nelec_cond pol_type
         lda_plus_u_kind hubbard_u hubbard_j0 hubbard_j hubbard_v hubbard_alpha hubbard_beta hubbard_occ hubbard_parameters
         starting_ns_eigenvalue u_projection_type edir emaxpos eopreg eamp angle1 angle2 fixed_magnetization lambda report
         esm_bc esm_w esm_efield esm_nfit fcp_mu london_s6 london_c6 london_rvdw london_rcut dftd3_version dftd3_threebody
         ts_vdw_econv_thr ts_vdw_isolated xdm_a1 xdm_a2 uniqueb origin_choice rhombohedral zgate relaxz block block_1
         block_2 block_height ensemble_energies symmetry_with_labels use_spinflip dmft_prefix point_label_type vdw_table_name
         gcscf_mu gcscf_conv_thr gcscf_beta
         scf_must_converge adaptive_thr conv_thr_init conv_thr_multi mixing_mode mixing_beta mixing_ndim mixing_fixed_ns
         diagonalization ortho_para diago_thr_init diago_cg_maxiter diago_ppcg_maxiter diago_david_ndim diago_rmm_ndim
         diago_rmm_conv diago_gs_nblock diago_full_acc efield efield_cart efield_phase startingpot startingwfc tqr
         real_space tq_smoothing tbeta_smoothing exx_maxstep"

/// Variables with the values that leave the physics alone, and what any other value asks for.
let private whileOff: Map<string, string list * string> =
    let off = [ "false" ]
    [
        "calculation", [ "scf"; "relax"; "vc-relax" ], "a calculation other than 'scf', 'relax' and 'vc-relax'"
        "lelfield gate", off, "an electric field"
        "lberry lorbm", off, "a Berry-phase property"
        "lfcpopt lfcp lgcscf", off, "a fixed Fermi level"
        "trism tqmmm", off, "a solvent"
        "twochem", off, "two chemical potentials"
        "noncolin lspinorb lforcet", off, "noncollinear spin or spin-orbit coupling"
        "dmft sic sic_energy", off, "a correction beyond the functional"
        "xdm ts_vdw mbd_vdw", off, "a dispersion correction other than D2 and D3"
        "constrained_magnetization", [ "none" ], "a constraint on the magnetization"
        "one_atom_occupations", off, "occupations by atomic orbital"
        "nosym_evc", off, "k-points completed without symmetrization"
        "qcutz", [ "0" ], "a modified kinetic energy"
        "sic_gamma sci_vb sci_cb", [ "0" ], "a correction beyond the functional"
        "yukawa", [ "0" ], "a Yukawa interaction in exact exchange"
        "nextffield", [ "0" ], "external force fields"
        "space_group", [ "0" ], "positions by space group"
    ]
    |> List.collect (fun (group, values, meaning) -> [ for name in Words.split group -> name, (values, meaning) ])
    |> Map.ofList

let private canonical (text: string) : string =
    match Words.tryLogical text, Words.tryNumber text with
    | Some false, _ -> "false"
    | _, Some 0.0 -> "0"
    | _ -> text.ToLowerInvariant()

let private arrays: Set<string> = names "celldm starting_magnetization"

/// Rejects a variable that is unknown or asks for physics that Ks lacks.
let check (variable: Variable) : unit =
    let refuse = Input.rejectAt variable.Place
    match variable.Group, whileOff.TryFind variable.Name with
    | "ions", _ when variable.Name = "ion_positions" && canonical variable.Text = "from_file" ->
        refuse
            "ion_positions = 'from_file' asks for the positions of an earlier pw.x run, which Ks does not read."
            "Put them in ATOMIC_POSITIONS, and remove the setting."
    | ("ions" | "cell" | "fcp" | "rism"), _ -> () // a relaxation reads what it needs; the rest tunes pw.x's own optimizers
    | ("control" | "system" | "electrons"), Some(values, meaning) ->
        if not (List.contains (canonical variable.Text) values) then
            refuse
                $"{variable.Name} = {Words.quote variable.Text} asks for {meaning}, which Ks does not support."
                "Remove the setting if the result may change."
    | ("control" | "system" | "electrons"), None when read.Contains variable.Name ->
        if variable.Index <> 1 && not (arrays.Contains variable.Name) then
            refuse
                $"{variable.Name} takes one value, and {Words.quote variable.Text} follows it."
                "Remove it, or add a missing = or decimal point."
    | ("control" | "system" | "electrons"), None ->
        if not (harmless.Contains variable.Name) then
            let nearest = Input.nearest (Seq.concat [ Set.toSeq read; Set.toSeq harmless; whileOff.Keys ]) variable.Name
            refuse
                $"{Words.quote variable.Name} is not a known variable of &{variable.Group}."
                $"Did you mean '{nearest}'?"
    | group, _ ->
        let nearest = Input.nearest [ "control"; "system"; "electrons"; "ions"; "cell" ] group
        refuse $"&{group} is not a namelist of pw.x." $"Did you mean &{nearest}?"

/// The variables of &ions and &cell. Those that Ks does not read tune pw.x's own optimizers and dynamics.
let private ofMotion: Set<string> =
    names
        "ion_positions ion_velocities ion_dynamics pot_extrapolation wfc_extrapolation remove_rigid_rot ion_temperature tempw fnosep
         nhpcl nhptyp nhgrp fnhscl ndega tolp delta_t nraise refold_pos upscale bfgs_ndim tgdiis_step trust_radius_max trust_radius_min
         trust_radius_ini w_1 w_2 fire_alpha_init fire_falpha fire_nmin fire_f_inc fire_f_dec fire_dtmax
         cell_dynamics press wmass cell_factor press_conv_thr cell_dofree"

/// Warnings of settings that Ks passes over although they change what pw.x gives.
let warnings (variables: Variable list) : Entry list =
    let value (name: string) = Namelists.tryFind variables name |> Option.map (_.Text >> canonical)
    let consequence (variable: Variable) =
        let isOn = not (List.contains (canonical variable.Text) [ "false"; "0" ])
        match variable.Name with
        | "localization_thr" when isOn -> Some "exact exchange drops no pairs"
        | "real_space"
        | "tbeta_smoothing" when isOn -> Some "the projectors are exact"
        | "remove_rigid_rot" when isOn -> Some "the forces keep their torque"
        | "starting_charge" when isOn -> Some "the SCF starts from neutral atoms, and may find another state"
        | "startingpot"
        | "startingwfc" when canonical variable.Text = "file" && value "nspin" = Some "2" ->
            Some "the SCF starts from starting_magnetization, and may find another magnetic state"
        | "nstep" when not isOn -> Some "this is no dry run; `ks plan` is one"
        | "exx_fraction"
        | "screening_parameter"
        | "exxdiv_treatment"
        | "ecutfock"
        | "nqx1" when (value "input_dft").IsNone ->
            Some "exact exchange has Ks's defaults, unless input_dft names the hybrid"
        | name when (variable.Group = "ions" || variable.Group = "cell") && not (ofMotion.Contains name) ->
            Some $"check its spelling; pw.x 7.5 has '{Input.nearest ofMotion name}'"
        | _ -> None
    [
        for variable in variables do
            for text in Option.toList (consequence variable) -> variable, text
    ]
    |> List.distinctBy (fun (variable, _) -> variable.Name)
    |> List.map (fun (variable, text) -> Stated.warning variable.Place $"{variable.Name} is not used, so {text}.")
