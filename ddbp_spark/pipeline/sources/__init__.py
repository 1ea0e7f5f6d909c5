"""From files and tables, as people save them, to typed columns. `fields` is the way in."""
