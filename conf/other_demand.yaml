# Demand of other shapes than the paper's, and the feedback loop's one setting at other values.
single_leg:
  late_high_fares:
    <<: &size {scenarios: 8, pairs: 40, policies: [paper, feedback]}
    alpha: {299: 80, 60: 100, 0: 250}   # by lead time, with straight lines between
    arrival_curve: {299: 1, 0: 3}       # relative rates; the total stays lambda x capacity
  weibull: {<<: *size, willingness_shape: 2}
  seats_30: {<<: *size, capacity: 30}
  seats_300: {<<: *size, capacity: 300}
  shock_0.15: {<<: *size, shock: 0.15, policies: [feedback]}
  shock_0.25: {<<: *size, shock: 0.25, policies: [feedback]}
  shock_0.40: {<<: *size, shock: 0.40, policies: [feedback]}
output: ../out/other_demand
