# A search with the corrections of cms_nanoaod.py. `python processors/cms_toy_files.py DIR` makes small files for it.
luminosity: 59.8
input:
  btag: &tagger {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
samples:
  data: inputs/data.root
  signal:
    files: inputs/signal.root
    cross_section: 10.53
    input: {btag: *tagger, branches: {weight: [genWeight, scale_factor]}}
plugins:
  columns: cms_nanoaod.py:calibrate
  variables: cms_nanoaod.py:variables
  files: corrections/*.json.gz
filters:
  flags: [passes_veto_map, no_leptons]
selection:
  jet_abs_eta_max: 2.4
  cuts: {ht: {min: 220}}
systematics:
  jes: {jet_pt: {up: Jet_pt_jesUp, down: Jet_pt_jesDown}}
  jer: {jet_pt: {up: Jet_pt_jerUp, down: Jet_pt_jerDown}, smooth: true}
  pileup: {weight: {up: pileupUp, down: pileupDown, nominal: scale_factor}}
  btag_hf: {weight: {up: btag_hfUp, down: btag_hfDown, nominal: scale_factor}}
  btag_lf: {weight: {up: btag_lfUp, down: btag_lfDown, nominal: scale_factor}}
  btag_hfstats1: {weight: {up: btag_hfstats1Up, down: btag_hfstats1Down, nominal: scale_factor}}
  btag_hfstats2: {weight: {up: btag_hfstats2Up, down: btag_hfstats2Down, nominal: scale_factor}}
  btag_lfstats1: {weight: {up: btag_lfstats1Up, down: btag_lfstats1Down, nominal: scale_factor}}
  btag_lfstats2: {weight: {up: btag_lfstats2Up, down: btag_lfstats2Down, nominal: scale_factor}}
  btag_cferr1: {weight: {up: btag_cferr1Up, down: btag_cferr1Down, nominal: scale_factor}}
  btag_cferr2: {weight: {up: btag_cferr2Up, down: btag_cferr2Down, nominal: scale_factor}}
  scale: {envelope: scale_weights}
