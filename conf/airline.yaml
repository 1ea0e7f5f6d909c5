# An airline network, every night, from and to catalog tables. databricks.yml schedules this one.
bookings:
  source: main.sales.booking_legs   # a row per leg
  columns:
    resource: concat(carrier, flight_number, '-', origin, '-', cabin)
    departure: flight_date
    booked_at: sold_at
    booking_id: itinerary_id        # one direction of travel
    price: net_fare
    quantity: passengers
    cancelled_at: cancelled_at
    currency: currency              # the run stops if there are several
  price_per: unit                   # net_fare is for one passenger, over all legs
schedule:
  source: main.ops.schedule         # past and future departures, booked or not
  columns:
    resource: concat(carrier, flight_number, '-', origin, '-', cabin)
    departure: flight_date
    capacity: seats                 # may differ by departure
sellout_correction: true            # restore the demand that full flights turned away
proration: displacement             # a leg is worth the fare less the other legs' bid prices
exclude:                            # no guide to the future
  - {start: 2020-03-10, end: 2021-06-30, note: Pandemic}
model:
  warm_start: true                  # start from the champion's weights
publish:
  days_ahead: 330
  overrides:
    - {start: 2027-12-20, end: 2027-12-24, multiplier: 1.2, floor: 40, note: Christmas}
output: main.bid_prices             # catalog.schema
