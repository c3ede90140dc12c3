# The selection of ATLAS, which starts from two-tag events. It runs on the toy files of `hh4b demo --inputs-only`.
# For your own analysis, replace the luminosities, the paths, the cross-sections and the tagger.
years:                                  # luminosities in fb⁻¹
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:                                # cross-sections in fb
  data: "../demo/inputs/two_tag/data_{year}.root"
  ttbar: {files: "../demo/inputs/two_tag/ttbar_{year}.root", cross_section: 380000}
  signal: {files: "../demo/inputs/two_tag/hh_kl1_{year}.root", cross_section: 10.53, kappa_lambda: 1}
input:
  # For PHYSLITE, give the tagger and your working point: btag: {branch: GN2v01, threshold: …}
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  preset: atlas
