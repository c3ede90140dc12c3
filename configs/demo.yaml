# The settings of the demo. It runs on the toy files of `hh4b demo --inputs-only`, or of `make demo`.
# For your own NanoAOD, replace the luminosities, the triggers, the paths, the cross-sections and the branches.
years:                                  # luminosities in fb⁻¹
  2017:
    luminosity: 41.5
    filters: {triggers: [HLT_PFHT300PT30_QuadPFJet_75_60_45_40_TriplePFBTagCSV_3p0]}
  2018:
    luminosity: 59.8
    filters: {triggers: [HLT_PFHT330PT30_QuadPFJet_75_60_45_40_TriplePFBTagDeepCSV_4p5]}
samples:                                # cross-sections in fb
  data: "../demo/inputs/data_{year}.root"
  ttbar: {files: "../demo/inputs/ttbar_{year}.root", cross_section: 380000}
  signal: {files: "../demo/inputs/hh_kl1_{year}.root", cross_section: 10.53, kappa_lambda: 1}
  truth: {files: "../demo/inputs/truth_{year}.root", scale: 0.333333}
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
uncertainty: {replicas: 12}
style: {status: Toy simulation, energy: 13}
