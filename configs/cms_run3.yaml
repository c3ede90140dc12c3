# The selection of CMS in Run 3. It runs on the toy files of `hh4b demo --inputs-only`.
# For your own NanoAOD, replace the luminosities, the paths, the cross-sections and the tagger.
years:                                  # luminosities in fb⁻¹
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:                                # cross-sections in fb
  data: "../demo/inputs/data_{year}.root"
  ttbar: {files: "../demo/inputs/ttbar_{year}.root", cross_section: 380000}
  signal: {files: "../demo/inputs/hh_kl1_{year}.root", cross_section: 10.53, kappa_lambda: 1}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  preset: cms_run3
