# Written by `dse split`. This is all that the utilities have in common.
format: 1
utilities:
  '1': '1'
  '2': '2'
base_mva: 100.0
method: socp
