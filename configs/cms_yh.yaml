# A scan for X → YH in CMS's strip. It runs on the toy files of `hh4b demo --inputs-only`.
# For your own NanoAOD, replace the luminosities, the paths, the cross-sections and the tagger.
years:                                  # luminosities in fb⁻¹
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:                                # cross-sections in fb
  data: "../demo/inputs/data_{year}.root"
  ttbar: {files: "../demo/inputs/ttbar_{year}.root", cross_section: 380000}
signals:
  x600_y70: {files: "../demo/inputs/x600_y70_{year}.root", cross_section: 100, mass: 600, second_mass: 70}
  x600_y200: {files: "../demo/inputs/x600_y200_{year}.root", cross_section: 100, mass: 600, second_mass: 200}
  x600_y350: {files: "../demo/inputs/x600_y350_{year}.root", cross_section: 100, mass: 600, second_mass: 350}
  x800_y70: {files: "../demo/inputs/x800_y70_{year}.root", cross_section: 100, mass: 800, second_mass: 70}
  x800_y200: {files: "../demo/inputs/x800_y200_{year}.root", cross_section: 100, mass: 800, second_mass: 200}
  x800_y350: {files: "../demo/inputs/x800_y350_{year}.root", cross_section: 100, mass: 800, second_mass: 350}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  preset: cms_yh
