# Real runs on one rank and on two, beside what the projection's model foresees for each.
# Start it with `mpirun -n 2`. With more cores, raise both: `--set ranks=[1,2,4,8,16]`.
title: Scaling with the number of ranks
networks: [case9241pegase, case_ACTIVSg25k]
simulate:
  bad_data: {share: 0.05, model: gross}
areas: 16
ranks: [1, 2]
seeds: 3
interconnect: {latency: 2.0e-6, bandwidth: 5.0e9}  # shared memory
plots:
  scaling-ranks: {x: ranks, y: [seconds, modelled_seconds, model_ratio], log_x: true}
