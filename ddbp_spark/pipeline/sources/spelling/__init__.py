"""Reads numbers and dates as people write them, in three steps.

1. `values.shapes_of` makes one pass over the text, and tells the driver its `shapes`.
2. `conventions.settle` decides from those how the source writes them, or says what would settle it.
   For numbers it asks `amounts`, which knows `currency_signs`. For dates it asks `date_orders`,
   which knows `date_patterns`, `calendar_names`, `short_years` and `swapped_dates`.
3. `values.number` and `times.wall_time` give the Spark expressions for just those shapes, with the
   help of `formatted_times`, `characters` and `extracts`.
"""
