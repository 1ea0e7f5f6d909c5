"""A module for each server. Its `start` returns once the server can be used."""
