"""How often and when: a layer over any generator, for data with times, weights or many repeats.

The generator is fitted on the *groups*, which are the distinct hyperedges. A *timeline* is all the events of one group.
`record.py` keeps the real timelines without their members. `sample.py` makes events from a generator's groups:
`ties.py` gives each node about its real number of partners, `dealing.py` lends each group a timeline, and `visits.py`
moves its events to the days of its members' `presence.py`. A further period goes by `calendar.py`, and keeps the
`friends.py` of the first. `measures.py` and `infection.py` judge the result.
"""
