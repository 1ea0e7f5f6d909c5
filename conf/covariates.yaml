# Covariates, capacity that differs by departure, and resources with no history.
# A template: it names files of your own.
bookings:
  source: bookings.csv        # resource, departure, lead_time, price
# resource, departure, capacity, holiday, route, departs_at: for past and future dates.
# A resource that is only here is priced from those most like it, and flagged.
schedule: schedule.csv
covariates:                   # looked for in the schedule first, and then in the bookings
  numeric: [holiday]
  categorical: [route]
  time_of_day: departs_at     # 08:30, or a timestamp
model:
  trend: true                 # used if the history shows one; level after its last date
  half_life_days: 365         # a departure this much older counts half
output: ../out/covariates
