# Aghamolki, Miao and Fan, section 4.5 and Table 3: what λ detects, with the table's six errors.
# Branches 1, 2 and 3 are the lines 1-3, 3-2 and 1-2.
title: "Aghamolki, Miao and Fan: the effect of λ"
networks: [networks/three-bus.m]
simulate:
  sigma: {vm: 0.005, flow: 0.01, injection: 0.01}
  meters:
    - vm
    - {type: p_inj, bus: 1, error: -0.0761}
    - {type: p_inj, bus: 2}
    - {type: p_inj, bus: 3}
    - {type: q_inj, bus: 1, error: -0.0294}
    - {type: q_inj, bus: 2}
    - {type: q_inj, bus: 3}
    - {type: p_from, branch: 1}
    - {type: p_to, branch: 1}
    - {type: p_from, branch: 2}
    - {type: p_to, branch: 2}
    - {type: p_from, branch: 3, error: 0.0265}
    - {type: p_to, branch: 3, error: -0.0270}
    - {type: q_from, branch: 1}
    - {type: q_to, branch: 1}
    - {type: q_from, branch: 2}
    - {type: q_to, branch: 2}
    - {type: q_from, branch: 3, error: -0.0092}
    - {type: q_to, branch: 3, error: 0.0610}
methods:
  default: {}
  λ = 1.34: &joint {method: socp-cuts, rank_penalty: false, refine: false, lambda: 1.34}
  λ = 13.4: {<<: *joint, lambda: 13.4}
seeds: 50
plots:
  aghamolki-lambda: {table: readings, x: meter, y: outlier, statistic: mean, log_y: false}
