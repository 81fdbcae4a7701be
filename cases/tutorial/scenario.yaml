network: grid.m
measurements: meters.csv
