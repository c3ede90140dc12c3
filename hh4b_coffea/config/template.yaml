# A config for `hh4b run`. Only `samples` is required; every other value shown is the default.
# Paths start from this file's folder, and may be globs, URLs or coffea fileset JSON files.
samples:
  three_tag: {files: [three_tag.root]}
  four_tag: {files: [four_tag.root]}
  # data: {files: ["data/*.root"]}              # in place of those two: one sample, split by tag count
  # signal: {files: [signal.root]}              # adds the SvB score, workspaces and limits
  # truth: {files: [truth.root], scale: 0.14}   # adds closure in the SR; scale multiplies the weights

input:
  format: auto                  # or hh4bsim, nanoaod, picoaod, custom
  # btag: {branch: Jet_btagDeepFlavB, threshold: 0.6}    # needed for NanoAOD
  # jet_id: {branch: Jet_jetId, minimum: 2}
  # tree: events                # the rest describes a custom layout, or overrides a known one
  # branches: {pt: j_pt, eta: j_eta, phi: j_phi, mass: j_m, weight: [w, sf]}    # or energy in place of mass
  # momentum_unit: MeV

# filters:
#   triggers: [HLT_A, HLT_B]    # any must pass
#   flags: [Flag_goodVertices]  # all must pass
#   golden_json: golden.json

selection: {jet_pt_min: 40, jet_abs_eta_max: 2.5}
methods: [fvt, ot_fvt, ot_knn]  # [] runs the selection and histograms alone
transport: {radius: 0.4, batches: 1}
knn: {radius: 1.0, k: 6, debias: true}   # `hh4b tune` chooses these from your own control region
uncertainty: {replicas: 20}     # most of a run's time; 0 turns the bootstrap off
fit: {variable: svb, bins: 20}

# histograms:
#   m_hh: {bins: 20, range: [250, 1250]}
#   met: {branch: MET_pt, edges: [0, 20, 50, 100, 200], label: "Missing pT [GeV]"}

closure: true
blind: true                     # nothing written depends on, or shows, 4b events in the SR
negative_weights: refuse        # or rescale
skip_bad_files: false
seed: 0
# label: My experiment          # printed on every plot
