"""Tests of the methods on four-tag data that may be seen."""
