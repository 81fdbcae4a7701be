network: grid.m
measurements: export.csv
tags: tags.csv
time_zone: Europe/Berlin
date_order: dmy
