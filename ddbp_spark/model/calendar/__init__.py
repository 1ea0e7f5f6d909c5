"""The calendar that resources share: each day's factors on fares and on volume.

    history.py          the departures inside the pooled cells, as panels
    panel.py            series by days, and each one's deviations from its ordinary level
    curves.py           the few curves over the days that those deviations share
    stretches.py        the stretches of days on which a noisy curve is not zero
    rhythms.py          the ways in which a day comes back: by date, by weekday, with a holiday
    public_holidays.py  the holidays' dates
    recurrences.py      a curve's peaks, which come back, and its events, which did not
    loadings.py         how strongly each series follows each curve, and its smooth season
    learning.py         takes those steps
    versions.py         the calendars of one training: to train, validate, gate and publish with
    factors.py          the result as plain data, which is all that a stored model needs

A series is as in `model.scaling`, and a measure is its fares or its volume. An occasion is one
year, or one coming of a holiday. A slot is the same day on every occasion.
"""
