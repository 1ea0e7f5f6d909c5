# Topaloglu's hub-and-spoke problems (Operations Research, 2009), learnt from sales alone.
network:
  problems: [../../shared/data/network]  # files or folders; a published.csv beside them is used
  history_policy: first_come             # first_come | deterministic_lp | unconstrained
  departures: 300                        # in the history, and in each round
  test_departures: 2000
  rounds: 5                              # of retraining on the policy's own sales
  keep_history: true                     # false: each round forgets all earlier sales
  each_step: true                        # also score without the correction or displacement
output: ../out/network_study
