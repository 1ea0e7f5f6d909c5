"""Replays recorded bookings under the bid prices, and under the baselines.

replay.py             sells requests against capacity, one after another
market.py             puts recorded legs in booking order, and counts what a choice of them earns
policies.py           what a policy is, and how it is run night by night from the cut-off
model_prices.py       the policy of a model: what the nightly job would publish
fixed_overbooking.py  the policy of a fixed allowance, and its tuning
baselines.py          first come, the deterministic LP and hindsight
scoring.py            the list of policies, and their scores
"""
