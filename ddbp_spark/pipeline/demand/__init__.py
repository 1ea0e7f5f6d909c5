"""From the rows as read to the demand of each past departure, in this order:

    rows -> prorate -> summary -> departures (with schedule, quality) -> sellouts -> displacement

`ingest` runs the first three, on the dates that `changes` names. `history` runs them all.
"""
