# A scan for X → YH in CMS's strip, on a stand-in for collision data. Point the paths at your own NanoAOD.
years:
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:
  data: ../../shared/data/showered/data_{year}.root
  ttbar: {files: "../../shared/data/showered/ttbar_{year}.root", cross_section: 380000}
signals:
  x600_y70: {files: "../../shared/data/resonances/x600_y70_{year}.root", cross_section: 100, mass: 600, second_mass: 70}
  x600_y200: {files: "../../shared/data/resonances/x600_y200_{year}.root", cross_section: 100, mass: 600, second_mass: 200}
  x600_y350: {files: "../../shared/data/resonances/x600_y350_{year}.root", cross_section: 100, mass: 600, second_mass: 350}
  x800_y70: {files: "../../shared/data/resonances/x800_y70_{year}.root", cross_section: 100, mass: 800, second_mass: 70}
  x800_y200: {files: "../../shared/data/resonances/x800_y200_{year}.root", cross_section: 100, mass: 800, second_mass: 200}
  x800_y350: {files: "../../shared/data/resonances/x800_y350_{year}.root", cross_section: 100, mass: 800, second_mass: 350}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  preset: cms_yh
