# The selection of ATLAS, on a stand-in for collision data. Point the paths at your own files.
years:
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:
  data: ../../shared/data/showered/data_{year}.root
  ttbar: {files: "../../shared/data/showered/ttbar_{year}.root", cross_section: 380000}
  signal: {files: "../../shared/data/showered/hh_kl1_{year}.root", cross_section: 10.53, kappa_lambda: 1}
input:
  # For PHYSLITE, give the tagger and your working point: btag: {branch: GN2v01, threshold: …}
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  preset: atlas
  low_tags: 3   # These files keep no two-tag events. Delete this line to start from two tags, as ATLAS does.
