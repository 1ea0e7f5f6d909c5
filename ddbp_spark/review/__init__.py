"""What an analyst asks of published prices: small frames in, figures out. No price depends on it.

The morning's report and `ddbp explain` both stand on this, so that they agree.
"""
