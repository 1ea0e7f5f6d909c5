# Late and lumpy cargo, scored against first come, first served and against hindsight.
cargo:
  scenarios: 4
  flights: 300                # in the history
  test_flights: 60
  demand_factor: [1.2, 1.8]   # the weight asked for, over the capacity
output: ../out/cargo_study
