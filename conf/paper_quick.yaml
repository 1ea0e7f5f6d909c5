# A first look at the paper's studies, and at the hyperparameter search.
single_leg:
  quick: {scenarios: 4, pairs: 12, policies: [paper, feedback, zero]}
tuning_trials: 2
output: ../out/paper_quick
