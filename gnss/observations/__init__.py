"""From observation files to screened arcs of observed-minus-computed ranges.

This layer keeps both frequencies and estimates nothing but a rough position and clock, so that
the undifferenced and the double-difference adjustments can share it:

    find_stations -> read_station -> screen_arcs
"""
