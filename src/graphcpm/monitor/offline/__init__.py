"""Offline change-point tests, which see a whole sequence of graphs at once."""
