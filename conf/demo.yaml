# The config of `ddbp demo`, with comments. Run the demo once first: it generates the bookings.
bookings:
  source: ../out/demo/bookings.parquet  # a row per leg; booking_id and distance need no entry
  columns:
    resource: flight
    departure: flight_date
    lead_time: days_before
    price: fare               # for one seat over the whole itinerary, the default price_per
    quantity: seats
capacity: {S1-HUB: 69, HUB-S1: 69, S2-HUB: 64, HUB-S2: 64, S3-HUB: 81, HUB-S3: 81}
as_of: 2026-01-01             # earlier departures are history, and later ones get priced
runs_daily: true              # so a date with no bookings flew empty
proration: sqrt_distance      # how a connection's fare is split over its legs
sellout_correction: true      # restore the demand that full flights turned away
publish: {days_ahead: 240}
output: ../out/demo
