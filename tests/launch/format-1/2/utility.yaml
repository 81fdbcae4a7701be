# Private to this utility, like the files that it names.
format: 1
network: network.m
ties: ties.csv
measurements: measurements.csv
units: engineering
