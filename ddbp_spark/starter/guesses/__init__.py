"""From a sample to the entries of a config, in pandas. `bookings.guess` gives the order.

Values come first, and names support them. What neither settles is asked, and never defaulted.
"""
