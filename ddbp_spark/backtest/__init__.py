"""Replays recorded bookings under the bid prices, and under the baselines."""
