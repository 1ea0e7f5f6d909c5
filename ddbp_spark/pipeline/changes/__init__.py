"""What changed since the last run. `plan.ChangePlan` is the way in.

Nothing here may change a result: a run that skips dates equals one that rebuilds them all.
"""
