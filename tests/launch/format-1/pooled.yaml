network: grid.m
measurements: measurements.csv
areas: 2
