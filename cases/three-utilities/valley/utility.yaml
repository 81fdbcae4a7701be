format: 1
network: network.m
ties: ties.csv
measurements: measurements.csv
units: pu   # on this utility's own 200 MVA
