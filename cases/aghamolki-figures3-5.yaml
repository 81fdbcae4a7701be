# Aghamolki, Miao and Fan, Figures 3 to 5: SOCP with cuts beside Gauss-Newton, on clean data.
title: "Aghamolki, Miao and Fan, Figures 3 to 5"
networks: [case14, case_ieee30, case118]
simulate:
  sigma: {vm: 0.005, flow: 0.01, injection: 0.01}
methods:
  default: {}
  socp-cuts: {method: socp-cuts, loss: wls, rank_penalty: false, refine: false}
  wls: {method: wls}
seeds: 20  # the paper has 50
plots:
  aghamolki-figures3-5: {x: network, y: [va_error, vm_error], statistic: mean}
