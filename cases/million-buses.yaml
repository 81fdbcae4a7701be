# 109 copies of PEGASE 9241: 1,007,269 buses and ten million meters. Lower `tiles` and `areas`
# together to fit your memory.
network: case9241pegase
areas: 872
simulate:
  tiles: 109
  bad_data: {share: 0.05, model: gross}
  seed: 1
