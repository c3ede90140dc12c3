"""Compiled inner loops. Each has a slow, plain twin in the tests."""
