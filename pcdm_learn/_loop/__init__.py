"""The outer loop: check the gap, report, decide, advance."""
