"""Chooses the route of a model, and builds what runs it."""
