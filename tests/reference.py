"""Slow, plain versions of what the product computes. They share no code with it."""

import math


def algorithm_1(bookings, capacity, dcp):
    """The paper's loop for one flight and DCP, without the zero padding.

    `bookings` holds (lead time, price, quantity).
    """
    left = [price for lead, price, quantity in bookings if lead <= dcp for _ in range(quantity)]
    observed = []
    while left and len(observed) < capacity:
        observed.append(max(left))
        left.remove(max(left))
    return observed


def closed_form_value(alpha, seats, arrivals):
    """Gallego and van Ryzin's value for stationary exponential demand with p0 = 0."""
    logs = [i * math.log(arrivals / math.e) - math.lgamma(i + 1) for i in range(seats + 1)]
    return alpha * (max(logs) + math.log(sum(math.exp(each - max(logs)) for each in logs)))


def sell_one_by_one(times, willingness, capacity, price_of):
    """One flight's (lead time, price) sales. `price_of` takes the time and the seats left."""
    sales = []
    for time, most in zip(times, willingness, strict=True):
        if len(sales) < capacity and most >= (price := price_of(time, capacity - len(sales))):
            sales.append((int(time), price))
    return sales
