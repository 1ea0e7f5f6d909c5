# One leg with fare classes, cancellations, no-shows and denied service, against the exact DP.
overbooking:
  all_requests: &case
    capacity: 100
    horizon: 100
    classes:                    # `requests` are expected for one departure; the curve is relative
      - {fare: 100, requests: 100, arrival_curve: {0: 1, 99: 6}}
      - {fare: 180, requests: 55}
      - {fare: 350, requests: 25, arrival_curve: {0: 20, 99: 1}}
    demand_factor: [0.8, 1.2]   # on all requests, drawn for each scenario
    cancellation_rate: 0.004    # of the bookings held, each day
    no_show_rate: 0.08
    denied_cost: 500            # of one unit turned away, its refund included
    max_share: 0.5              # the most units held beyond capacity, as a share of it
    history: all_requests       # all_requests | to_capacity | to_allowance
    scenarios: 5
    flights: 400                # in the history
    test_flights: 1000
  sold_to_capacity:             # what a carrier that never overbooked has in its books
    <<: *case
    history: to_capacity
  sold_to_allowance:            # and one that overbooked by a fixed number
    <<: *case
    history: to_allowance
output: ../out/overbooking
