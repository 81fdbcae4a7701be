# Each kind of wrong model under control-room metering, with the model checks on and off.
title: Wrong models under control-room metering
networks: [case1354pegase]
zero_injection: auto
simulate:
  metering: control_room
  sigma: {flow: 0.005, injection: 0.005, relative: 0.01}
  bad_data: {share: 0.01, model: gross}
meter_sets:
  right model: {}
  statuses: {model_errors: {statuses: 6}}
  taps: {model_errors: {taps: 5}}
  shunts: {model_errors: {shunts: 4}}
  impedances 3% off: {model_errors: {spread: 0.03}}
methods:
  default: {}
  model as given: {model: {errors: ignore, tolerance: 0}, sigma_scale: 1}
seeds: 5
plots:
  accuracy: {x: meters, y: error_ratio_99}
  wrong-buses: {x: meters, y: wrong_ok_buses, statistic: mean, log_y: false}
