# IEEE 14, fully metered, with 5% of the power meters grossly wrong.
network: case14
areas: 2
simulate:
  meters: [vm, p_inj, q_inj, p_from, q_from, p_to, q_to]
  sigma: {vm: 0.004, flow: 0.008, injection: 0.01}
  bad_data: {share: 0.05, model: gross}
  seed: 1
