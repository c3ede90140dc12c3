"""Candidate jets, their pairing and the regions, as coffea processors."""
