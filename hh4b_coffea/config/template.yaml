# A config for `hh4b run`. Only `samples` is required; every other value shown is the default.
# Paths start from this file's folder, and may be globs, URLs or coffea fileset JSON files.
samples:
  three_tag: {files: [three_tag.root]}
  four_tag: {files: [four_tag.root]}
  # data: {files: ["data_{year}/*.root"]}       # in place of those two: one sample, split by tag count
  # ttbar: {files: ["ttbar_{year}.root"], cross_section: 380000}    # fb; taken out of the data, and added back
  # signal: {files: ["hh_{year}.root"], cross_section: 10.53, kappa_lambda: 1}    # adds SvB, workspaces and limits
  # truth: {files: [truth.root], scale: 0.14}   # adds closure in the SR; scale multiplies the weights

# years:                        # each is a channel, and may have its own samples, input and filters
#   2017: {luminosity: 41.5}    # 1/fb. Without years, luminosity is a key of its own
#   2018: {luminosity: 59.8}

# backgrounds:                  # further simulation, treated as ttbar is
#   zz: {files: ["zz_{year}.root"], cross_section: 377, uncertainty: 0.1}

# signals:                      # each gets a limit; three values of kappa_lambda make a scan
#   kl5: {files: ["hh_kl5_{year}.root"], cross_section: 32.14, kappa_lambda: 5}
#   vbf: {files: ["vbf_{year}.root"], cross_section: 0.585, production: vbf}    # with selection: {vbf: true}
#   x600: {files: ["x600_{year}.root"], cross_section: 100, mass: 600}    # those with a mass make a mass scan

# systematics:
#   luminosity: {rate: 1.025}
#   btag: {weight: {up: btagWeightUp, down: btagWeightDown, nominal: btagWeight}}
#   jes: {jet_pt: {up: Jet_pt_jesUp, down: Jet_pt_jesDown}, correlated: false}
#   scales: {envelope: LHEScaleWeight, entries: [0, 1, 3, 5, 7, 8]}

input:
  format: auto                  # or hh4bsim, nanoaod, picoaod, physlite, delphes, custom
  # btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}    # needed for NanoAOD
  # jet_id: {branch: Jet_jetId, minimum: 2}
  # tree: events                # the rest describes a custom layout, or overrides a known one
  # branches: {pt: j_pt, eta: j_eta, phi: j_phi, mass: j_m, weight: [w, sf]}    # or energy in place of mass
  # momentum_unit: MeV

# filters:
#   triggers: [HLT_A, HLT_B]    # any must pass
#   flags: [Flag_goodVertices]  # all must pass
#   golden_json: golden.json

# plugins:                      # your own code, which a run or a check then executes
#   columns: analysis.py:calibrate
#   variables: analysis.py:variables
#   methods: {trees: analysis.py:trees}

# table:                        # for a search with no jets, tags or pairing; give its regions under selection
#   loose: {iso: {min: 0.1}}
#   tight: {iso: {max: 0.1}}
#   masses: [m_vis]
#   features: [pt, mt, met]

selection: {preset: paper}      # or cms_run2, cms_run3, atlas, cms_zz_zh, cms_yh; any other key overrides it
methods: [fvt, ot_fvt, ot_knn]  # [] runs the selection and histograms alone
transport: {radius: 0.4}        # add batches: 1 for the exact coupling at any size
knn: {radius: 1.0, k: 20, debias: true}   # `hh4b tune` chooses these from your own control region
uncertainty: {replicas: 30}     # 0 turns the bootstrap off
fit: {variable: svb, bins: 20}  # add toys: 2000 where bins are thin

# histograms:
#   m_hh: {bins: 20, range: [250, 1250]}
#   met: {branch: MET_pt, edges: [0, 20, 50, 100, 200], label: "Missing pT [GeV]"}

closure: true
blind: true                     # hides the 4b events in the SR; partial opens its signal-poor bins
repeated_events: drop           # or keep
negative_weights: refuse        # or rescale
skip_bad_files: false
seed: 0

# style: {experiment: CMS, status: Preliminary, energy: 13}   # or ATLAS; TeV
# label: My analysis            # printed on every figure
# plots: ["*_CR"]               # figures to draw beside the main ones
