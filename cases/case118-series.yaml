# A day of IEEE 118 in 96 scans. The load moves, and other meters are wrong in each scan.
network: case118
areas: 4
simulate:
  bad_data: {share: 0.03, model: gross}
  series: {scans: 96, period: 96, swing: 0.2, jitter: 0.01}
  seed: 1
