# The synthetic Texas grid in its own eight areas, fully metered, with 3% gross errors.
# Try `dse split` and `dse gain` on it.
network: case_ACTIVSg2000
areas: network
simulate:
  bad_data: {share: 0.03, model: gross}
  seed: 1
