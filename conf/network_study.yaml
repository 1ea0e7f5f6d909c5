# Topaloglu's hub-and-spoke problems (Operations Research, 2009), learnt from sales alone.
network:
  problems: [../../shared/data/network]  # files or folders; a published.csv beside them is used
  history_policy: first_come             # first_come | deterministic_lp | unconstrained
  departures: 300                        # in the history, and in each round
  test_departures: 2000
  rounds: 10                             # of retraining on the policy's own sales
  keep_history: false                    # each round forgets all earlier sales
  availability: true                     # restore refused fares from each day's first bid prices
  periods_per_day: 1                     # more: lead times, prices and the log are coarser
  fare_spread: 0                         # 0.5: fares lie evenly from half to 1.5 times the product's
  each_step: true                        # also score without the correction or displacement
output: ../out/network_study
