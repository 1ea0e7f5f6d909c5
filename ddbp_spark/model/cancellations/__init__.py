"""Prices that allow for cancellations and no-shows. `docs/cancellations.md` has the method.

bands.py      lead times in bands, and past bookings tallied by them
survival.py   the chance that a booking will show
learning.py   fits that chance to the tallies, and checks it on the latest dates
book.py       what is on hand for each departure
spread.py     how much more the shows vary than those of independent bookings would
shows.py      the price of one more unit, given how many of those held may show
allowance.py  all of it as one part of a model, which turns plain prices into those by units held
storage.py    that part as plain data
"""
