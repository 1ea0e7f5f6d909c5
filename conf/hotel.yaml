# Two real hotels: Hotel Booking Demand, by Nuno Antonio, Ana de Almeida and Luis Nunes
# (Data in Brief, 2019), CC BY 4.0. Point `source` at your copy of the data.
bookings:
  source: ../../shared/data/hotel_bookings.csv.gz
  where: is_canceled = 0      # hotel_cancellations.yaml keeps the cancelled ones
  columns:
    resource: hotel
    departure: concat_ws('-', arrival_date_year, arrival_date_month, arrival_date_day_of_month)
    price: adr
    nights: stays_in_weekend_nights + stays_in_week_nights
  price_per: leg_unit         # adr is for one room and one night
capacity: {City Hotel: 226, Resort Hotel: 187}  # the data has none: these are the peak nights
runs_daily: true
as_of: 2017-09-01             # the day after the last arrival
backtest:
  cutoff: 2017-01-01
  capacity_scale: 0.8         # 180 and 149 rooms, so that capacity binds
output: ../out/hotel
