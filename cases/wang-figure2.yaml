# Wang, Giannakis and Chen, Figure 2: random states of IEEE 118, with 10% of the power readings
# replaced by Laplacian values, as more types of meter are added.
title: "Wang, Giannakis and Chen, Figure 2"
networks: [case118]
simulate:
  sigma: {vm: 0.004, flow: 0.008, injection: 0.01}
  state: {model: uniform, vm: 0.1, angle: 18}
  bad_data: {share: 0.1, model: laplace, std: 30}
meter_sets:
  3 types: [vm, p_from, q_from]
  4 types: [vm, p_from, q_from, p_inj]
  5 types: [vm, p_from, q_from, p_inj, q_inj]
  6 types: [vm, p_from, q_from, p_inj, q_inj, p_to]
  7 types: [vm, p_from, q_from, p_inj, q_inj, p_to, q_to]
methods:
  default: {}
  lav: {method: lav, refine: false}
  lav-irls: {method: lav-irls}
  wls: {method: wls}
seeds: 10  # the paper has 100
plots:
  wang-figure2: {x: meters, y: relative_error, statistic: mean}
