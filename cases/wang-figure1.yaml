# Wang, Giannakis and Chen, Figure 1: convergence on noiseless IEEE 14.
title: "Wang, Giannakis and Chen, Figure 1"
networks: [case14]
simulate:
  meters: [vm, p_from, q_from, p_to, q_to]
  noise: false
methods:
  default: {}
  lav: {method: lav, refine: false}
  lav-lp: {method: lav-lp}
  lav-irls: {method: lav-irls}
  wls: {method: wls}
plots:
  wang-figure1: {table: rounds, x: round, y: dual_residual}  # the size of each step
