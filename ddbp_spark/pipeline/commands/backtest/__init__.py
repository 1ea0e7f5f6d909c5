"""`ddbp backtest`: trains before a cut-off, and replays the later bookings on the executors."""
