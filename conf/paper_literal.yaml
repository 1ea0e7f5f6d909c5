# The same studies with lambda as printed in the paper: arrivals a day, three times the demand.
seed: 0
single_leg:
  literal: {setting: literal, policies: [paper, feedback, zero]}
output: ../out/paper_literal
