"""The study of one leg with fare classes, cancellations, no-shows and denied service.

leg.py       the leg, and the requests that it draws
selling.py   sells drawn requests under a policy, and tunes a fixed allowance on them
exact.py     the DP over units held, and any policy's scores with no sampling noise
study.py     sells a history, learns from it, and scores each policy

A policy is a `(step, held)` array of bid prices. Its steps divide the horizon evenly, and step 0
ends at departure. Its width is the most units that it may hold.
"""
