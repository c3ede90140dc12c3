# A whole search on two years of NanoAOD, with top quarks, ZZ and ZH, and signals at four couplings. It runs on the toy
# files of `hh4b demo --inputs-only`. For your own showered samples or data, replace the luminosities, the paths, the
# cross-sections and the branches. The signals' cross-sections are the toy's own: docs/fit.md has those of the theory.
years:                                  # luminosities in fb⁻¹
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:                                # cross-sections in fb
  data: "../demo/inputs/data_{year}.root"
  ttbar: {files: "../demo/inputs/ttbar_{year}.root", cross_section: 380000}
  signal: {files: "../demo/inputs/hh_kl1_{year}.root", cross_section: 10.53, kappa_lambda: 1}
  truth: {files: "../demo/inputs/truth_{year}.root", scale: 0.333333}   # Collision data have none: delete this line.
backgrounds:
  zz: {files: "../demo/inputs/zz_{year}.root", cross_section: 377, uncertainty: 0.1}
  zh: {files: "../demo/inputs/zh_{year}.root", cross_section: 78, uncertainty: 0.1}
signals:
  kl0: {files: "../demo/inputs/hh_kl0_{year}.root", cross_section: 20.873, kappa_lambda: 0}
  kl2p45: {files: "../demo/inputs/hh_kl2p45_{year}.root", cross_section: 4.9538, kappa_lambda: 2.45}
  kl5: {files: "../demo/inputs/hh_kl5_{year}.root", cross_section: 22.2, kappa_lambda: 5}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
systematics:
  luminosity: {rate: 1.025}
  btag: {weight: {up: btagWeightUp, down: btagWeightDown, nominal: btagWeight}}
  jes: {jet_pt: {up: Jet_pt_jesUp, down: Jet_pt_jesDown}, correlated: false}
style: {status: Simulation, energy: 13}
plots: [n_jets_SR_methods]
