"""The outer loop, the engine that takes PCDM steps, and the accelerations."""
