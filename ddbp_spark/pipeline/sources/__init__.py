"""From files and tables, as people save them, to typed rows.

`bookings` and `schedule` are the ways in. Both map their columns through `fields`.
A booking then goes through `row_checks`, `overlaps` and `refunds`.
"""
