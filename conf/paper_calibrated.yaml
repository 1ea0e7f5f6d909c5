# The baseline and robustness studies of the paper's section 4, at full size.
# Calibrated: lambda counts arrivals per seat, which gives the load factors that the paper reports.
seed: 0
single_leg:
  calibrated:                 # the name of the case; every value below is the default
    setting: calibrated
    capacity: 100
    horizon: 300              # days
    alpha: 100                # with p0 = 0 it only scales the money
    p0: 0
    lambda_train: [2.4, 3.6]
    lambda_test: [1.8, 3.6]
    scenarios: 100            # each is trained on, and scored on, `flights` flights
    flights: 300
    pairs: 500                # each puts one trained scenario under another lambda
    pair_flights: 500
    policies: [paper, monotone, corrected, feedback, zero]
output: ../out/paper_calibrated
