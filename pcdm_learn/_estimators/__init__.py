"""scikit-learn's protocol: validate the input, state the problem, hold the result."""
