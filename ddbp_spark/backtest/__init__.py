"""Replays recorded bookings under the bid prices, and under the baselines.

replay.py             sells requests against capacity, one after another
market.py             puts recorded legs in booking order, and counts what a choice of them earns
policies.py           what a policy is, and how it is run night by night from the cut-off
model_prices.py       the policy of a model: what the nightly job would publish
fixed_overbooking.py  the policy of a fixed allowance, and its tuning
present.py            the logged prices of the user's present system
baselines.py          first come, one deterministic LP, and hindsight
forecast.py           the demand that the two textbook controls expect
lp.py, emsr.py        those controls: the LP, solved again as bookings arrive, and EMSR-b
netting.py            lets such a control allow for cancellations, and overbook
scoring.py            the list of policies, and their scores
intervals.py          the gains' intervals
"""
