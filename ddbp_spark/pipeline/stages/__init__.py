"""The method, as functions from DataFrames to a DataFrame. The main way of the data is:

    prorate -> summarise -> departures -> complete -> displace -> observe -> pool -> price

A stage works on whatever dates it is given. It reads no table and writes none. `summarise` gives
a few frames, and a stage that has something to tell the user takes a function to tell it to.
"""
