# ZZ, ZH and HH in one fit, as CMS searches for them, on a stand-in for collision data. Point the paths at your own NanoAOD.
years:
  2017: {luminosity: 41.5}
  2018: {luminosity: 59.8}
samples:
  data: ../../shared/data/showered/data_{year}.root
  ttbar: {files: "../../shared/data/showered/ttbar_{year}.root", cross_section: 380000}
  signal: {files: "../../shared/data/showered/hh_kl1_{year}.root", cross_section: 10.53}
signals:
  zz: {files: "../../shared/data/resonances/zz_{year}.root", cross_section: 377}
  zh: {files: "../../shared/data/resonances/zh_{year}.root", cross_section: 78}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  preset: cms_zz_zh
  jet_regression: []   # These files have no Jet_bRegCorr. Delete this line for files that do.
