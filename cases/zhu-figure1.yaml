# Zhu and Giannakis, Figure 1: random states of IEEE 30, with one flow reading multiplied by 1.2.
title: "Zhu and Giannakis, Figure 1"
networks: [case_ieee30]
simulate:
  meters: [vm, p_from, q_from]
  sigma: {vm: 0.01, flow: 0.02}
  state: {model: normal, vm: 0.1, angle: 90}
  bad_data: {count: 1, model: scale, factor: 1.2}
methods:
  default: {}
  sdr-eigenvector: &sdr
    {method: sdp, max_bag: 30, rank_penalty: false, refine: false, recovery: eigenvector}
  sdr-randomization: {<<: *sdr, recovery: randomization}
  wls: {method: wls}
seeds: 100  # the paper has 500
plots:
  zhu-figure1: {table: buses, x: bus, y: [va_error, vm_error], statistic: mean}
