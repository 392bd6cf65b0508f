"""The models: objective, dual point, gap, and the way back to coefficients."""
