# hotel.yaml with its cancellations and no-shows: the prices allow for them, and overbook.
# The data is by Nuno Antonio, Ana de Almeida and Luis Nunes (Data in Brief, 2019), CC BY 4.0.
bookings:
  source: ../../shared/data/hotel_bookings.csv.gz
  columns:
    resource: hotel
    departure: concat_ws('-', arrival_date_year, arrival_date_month, arrival_date_day_of_month)
    price: adr
    nights: stays_in_weekend_nights + stays_in_week_nights
    cancelled_at: if(is_canceled = 1, reservation_status_date, null)  # null unless cancelled
  price_per: leg_unit
capacity: {City Hotel: 226, Resort Hotel: 187}
runs_daily: true
as_of: 2017-09-01
cancellations:
  by: [market_segment, deposit_type]  # known at booking; country, say, may be filled in on arrival
overbooking:
  denied_cost: 400                    # of a night at another hotel, the refund included
model: {half_life_days: 180}
backtest: {cutoff: 2017-01-01, capacity_scale: 0.8}
output: ../out/hotel_cancellations
