"""Compiled mechanism: no policy lives here."""
