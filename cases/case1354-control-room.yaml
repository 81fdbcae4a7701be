# PEGASE 1354 as a control room has it: thin metering, 1% of the power meters wrong, and a model
# with four wrong switches and two wrong taps.
network: case1354pegase
areas: 8
zero_injection: auto
simulate:
  metering: control_room
  sigma: {flow: 0.005, injection: 0.005, relative: 0.01}
  bad_data: {share: 0.01, model: gross}
  model_errors: {statuses: 4, taps: 2}
  seed: 1
