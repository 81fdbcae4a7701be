# Aghamolki, Miao and Fan, Table 5: 10% of the power readings multiplied by 1.2. The paper's NESTA
# cases are retired, so these are the MATPOWER networks that they were made from.
title: "Aghamolki, Miao and Fan, Table 5"
networks:
  - networks/three-bus.m
  - case4gs
  - case5
  - case6ww
  - case14
  - case30
  - case_ieee30
  - case57
  - case118
  - case300
  - case1354pegase
simulate:
  sigma: {vm: 0.005, flow: 0.01, injection: 0.01}
  bad_data: {share: 0.1, model: scale, factor: 1.2}
methods:
  default: {}
  joint: {method: socp-cuts, rank_penalty: false, refine: false, lambda: 1.34}
  wls-lnr: {method: wls-lnr}
seeds: 5
plots:
  aghamolki-table5: {x: network, y: [va_error, vm_error], statistic: mean}
