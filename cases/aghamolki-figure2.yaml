# Aghamolki, Miao and Fan, Figure 2: rounds of cuts bring the SOCP solution closer to feasibility.
title: "Aghamolki, Miao and Fan, Figure 2"
networks: [case14]
simulate:
  sigma: {vm: 0.005, flow: 0.01, injection: 0.01}
meter_sets:
  full metering: {}
  injections and voltages: [vm, p_inj, q_inj]
method: socp-cuts
loss: wls
rank_penalty: false
refine: false
sweep:
  cuts.rounds: [0, 1, 2]
seeds: 50
plots:
  aghamolki-figure2: {x: cuts.rounds, y: [err_socp, err_cycle, error], statistic: mean, log_y: false}
