# Aghamolki, Miao and Fan, section 4.3: the flow 3-2 and the injection at bus 3 are both wrong.
# Branches 1, 2 and 3 are the lines 1-3, 3-2 and 1-2. The paper lists active powers and one
# voltmeter, which alone leave the magnitudes open, so each power meter reads Q here too.
title: "Aghamolki, Miao and Fan: interacting bad data"
networks: [networks/three-bus.m]
simulate:
  sigma: {vm: 0.005, flow: 0.01, injection: 0.01}
meter_sets:
  non-conforming:
    - {type: vm, bus: 3}
    - {type: p_to, branch: 3}
    - {type: q_to, branch: 3}
    - {type: p_from, branch: 1}
    - {type: q_from, branch: 1}
    - {type: p_to, branch: 1}
    - {type: q_to, branch: 1}
    - {type: p_from, branch: 2, error: 0.1}
    - {type: q_from, branch: 2}
    - {type: p_to, branch: 2}
    - {type: q_to, branch: 2}
    - {type: p_inj, bus: 1}
    - {type: q_inj, bus: 1}
    - {type: p_inj, bus: 3, error: -0.1}
    - {type: q_inj, bus: 3}
  conforming:
    - {type: vm, bus: 3}
    - {type: p_to, branch: 3}
    - {type: q_to, branch: 3}
    - {type: p_from, branch: 1}
    - {type: q_from, branch: 1}
    - {type: p_to, branch: 1}
    - {type: q_to, branch: 1}
    - {type: p_from, branch: 2, error: 0.1}
    - {type: q_from, branch: 2}
    - {type: p_to, branch: 2}
    - {type: q_to, branch: 2}
    - {type: p_inj, bus: 1}
    - {type: q_inj, bus: 1}
    - {type: p_inj, bus: 3, error: 0.1}
    - {type: q_inj, bus: 3}
methods:
  default: {}
  joint: {method: socp-cuts, rank_penalty: false, refine: false, lambda: 1.34}
  wls-lnr: {method: wls-lnr}
seeds: 50
plots:
  aghamolki-conforming: {table: readings, x: meter, y: [has_outlier, flagged], statistic: mean, log_y: false}
