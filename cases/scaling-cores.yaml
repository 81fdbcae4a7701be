# ACTIVSg70k on one core, and projected for one core to each area.
title: Scaling with the number of cores
networks: [case_ACTIVSg70k]
simulate:
  bad_data: {share: 0.05, model: gross}
areas: [4, 16, 64, 128, 256]
ranks: [1]
interconnect: {latency: 2.0e-5, bandwidth: 1.25e9}  # 10 Gbit/s Ethernet
plots:
  scaling-projection:
    x: areas
    y:
      - seconds
      - projected_seconds
      - projected_areas_seconds
      - projected_coordinator_seconds
      - projected_partitioning_seconds
      - projected_network_seconds
    log_x: true
