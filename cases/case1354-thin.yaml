# PEGASE 1354, metered as a control centre might have it: flows at one end of each branch,
# injections and voltages at some buses, a few PMUs, and 1% of the power meters wrong.
network: case1354pegase
areas: 8
zero_injection: auto
simulate:
  meters: [vm, va, p_inj, q_inj, p_from, q_from, p_to, q_to]
  coverage: {vm: 0.3, va: 0.02, p_inj: 0.4, q_inj: 0.4, p_to: 0.1, q_to: 0.1}
  bad_data: {share: 0.01, model: gross}
  seed: 1
