# PEGASE 9241 in 1 to 256 areas, with the scalar penalty beside the matrix one.
title: Scaling with the number of areas
networks: [case9241pegase]
simulate:
  bad_data: {share: 0.05, model: gross}
admm: {max_rounds: 30}
areas: [1, 2, 4, 8, 16, 32, 64, 128, 256]
methods:
  default: {}
  # Refinement hides how good the consensus was, so the penalties are also compared without it.
  conic stage: {refine: false, admm.tolerance: 1.0e-3}
sweep:
  admm.penalty: [matrix, scalar]
ranks: [1]
interconnect: {latency: 2.0e-5, bandwidth: 1.25e9}  # 10 Gbit/s Ethernet
plots:
  scaling-areas: {x: areas, y: [admm.rounds, seconds, bytes, error], log_x: true}
