network: grid.zip
measurements: export.csv
tags: tags.csv
time_zone: Europe/Paris
date_order: dmy
