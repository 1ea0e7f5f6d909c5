# Air cargo: weight and volume each get a bid price, and a shipment pays their sum.
# A template: it names files of your own.
bookings:
  source: shipments.csv
  columns:
    resource: flight
    departure: departs_at     # a timestamp, since lead times are in hours
    booked_at: booked_at
    weight: kg
    volume: m3
    price: revenue
  price_per: booking          # the price is for the whole shipment; `unit` would be per kg
time_unit: hour
capacity: 1000                # in the unit of `weight`
volume_capacity: 6            # in the unit of `volume`
# sellout_correction: true    # if flights ran short of room: restores the shipments that did not fit
cargo:
  weight_buckets: [50, 100, 200, 500, 750, 1000]  # upper edges; the default is 40 even buckets
publish: {days_ahead: 14}
output: ../out/cargo
