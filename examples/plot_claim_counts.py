"""
Claim counts, with exposure
===========================

An insurer wants each driver's claims a year, but sees policies that ran for different times. A
Poisson model takes the logarithm of that time as an *offset*. The portfolio is simulated, so that
we can compare the fit with the truth.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.preprocessing import OneHotEncoder

from pcdm_learn import PCDMGLM, PCDMGLMCV
from pcdm_learn.plot import CrossValidationDisplay

random, count = np.random.default_rng(0), 40_000
effects = {  # on the logarithm of the rate; the last two factors have none
    "age": np.log([2.2, 1.5, 1.1, 1.0, 0.9, 1.0, 1.3]),
    "region": random.normal(0, 0.25, 20),
    "colour": np.zeros(8),
    "birth month": np.zeros(12),
}
policies = np.column_stack([random.integers(len(each), size=count) for each in effects.values()])
rates = 0.15 * np.exp(sum(each[policies[:, k]] for k, each in enumerate(effects.values())))
years = random.uniform(0.2, 1, count) * (1 + policies[:, 0] / 3)  # the young leave sooner
claims = random.poisson(rates * years)
print(f"{claims.sum():,} claims in {years.sum():,.0f} years of cover")

# %%
# The fit
# -------
# Each level of a factor becomes a sparse column. `feature_groups` tells the L1 penalty which
# columns belong together, so that it keeps or drops a factor whole.

X = OneHotEncoder().fit_transform(policies)
factors = np.repeat(list(effects), [len(each) for each in effects.values()])
options = {"family": "poisson", "l1_ratio": 1, "feature_groups": factors, "random_state": 0}
model = PCDMGLMCV(alphas=15, eps=0.01, cv=3, **options).fit(X, claims, offset=np.log(years))

for factor in effects:
    multipliers = np.exp(model.coef_[factors == factor])
    print(f"{factor:12} multiplies the rate by {multipliers.min():.2f} to {multipliers.max():.2f}")
print(f"Claims expected: {model.predict(X, offset=np.log(years)).sum():,.0f}")

# %%
# The α that predicts best leaves the idle factors with small effects. A stronger one drops them.

strict = PCDMGLM(3 * model.alpha_, **options).fit(X, claims, offset=np.log(years))
print("Kept at three times the α:", np.unique(factors[strict.coef_ != 0]))

# %%
# What the offset is worth
# ------------------------
# With it, ``predict(X)`` is a rate a year, and follows the truth. A model without it counts claims
# a policy. Young drivers' policies are short, so it takes them for far safer than they are, and the
# oldest for the worst risk.

naive = PCDMGLM(model.alpha_, **options).fit(X, claims)
curves = {"truth": rates, "with the offset": model.predict(X), "without": naive.predict(X)}
by_age = {
    name: np.bincount(policies[:, 0], values) / np.bincount(policies[:, 0])
    for name, values in curves.items()
}

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
ages = ["18-24", "25-29", "30-39", "40-49", "50-59", "60-69", "70+"]
for (name, means), style in zip(by_age.items(), ("k--", "o-", "s-"), strict=True):
    left.plot(ages, means, style, label=name)
left.set(xlabel="age", ylabel="predicted claims", ylim=(0, None))
left.legend()
CrossValidationDisplay.from_estimator(model, ax=right)
plt.show()
