"""Losses, penalties, and the duality gap that joins any loss to any penalty."""
