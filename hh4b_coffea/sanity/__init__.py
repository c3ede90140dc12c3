"""Warnings about inputs that can be read, but cannot be what was meant. ``hh4b check`` and a run give the same.

Start with ``inputs.sanity_warnings``, which lists every check. Each other module holds the checks of one subject, and
yields its warnings as finished sentences. None of them stops a run or changes a number.
"""
