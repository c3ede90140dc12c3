"""Taking simulated backgrounds such as tt̄ out of the data, which leaves the multijet events.

No event is removed or gets a negative weight. Each is weighted by its probability of being multijet instead. Start at
``plane.multijet_plane``. ``shares`` finds those probabilities, and ``skims`` how far out the files can be used.
"""
