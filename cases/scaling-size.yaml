# Ever more copies of PEGASE 1354, each an area, with the scalar penalty beside the matrix one.
title: Scaling with the size of the network
networks: [case1354pegase]
tiles: [2, 4, 8, 16, 32, 64]
simulate:
  bad_data: {share: 0.05, model: gross}
areas: network
sweep:
  admm.penalty: [matrix, scalar]
ranks: [1]
interconnect: {latency: 2.0e-5, bandwidth: 1.25e9}  # 10 Gbit/s Ethernet
plots:
  scaling-size:
    x: buses
    y: [admm.rounds, seconds, bytes, error, projected_seconds]
    log_x: true
