"""`ddbp export`: the live prices as files, in the forms that reservation systems take.

`command` has the flags. `tonight` reads each departure's state and its prices for today, a module
for each format turns those into controls, and `targets` writes them whole or not at all.
"""
