# 100 copies of ACTIVSg10k: a million buses and eight million meters. Lower `tiles` and `areas`
# together to fit your memory.
network: case_ACTIVSg10k
areas: 800
simulate:
  tiles: 100
  bad_data: {share: 0.05, model: gross}
  seed: 1
