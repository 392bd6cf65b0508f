"""The cases of the race."""

from __future__ import annotations

from dataclasses import dataclass, replace

FAMILIES = {
    "lasso": "Lasso",
    "svm": "SVM",
    "least-squares": "least squares",
    "path": "Lasso path",
    "logistic": "logistic",
    "group": "group lasso",
    "wide": "tall, one-hot, image and genotype data",
    "many": "many targets or classes",
    "cv": "cross-validation",
    "other": "other shapes",
    "glm": "Poisson and gamma",
    "svr": "SVR",
}


@dataclass(frozen=True)
class Case:
    """`level` is α_max / α for the Lassos and GLMs with L1, C / C_min for L1 logistic, and
    else C or α itself. A case counts toward its model's family, unless it is in a `suite`."""

    model: str
    data: str
    level: float
    optimum: float | None = None
    suite: str | None = None

    @property
    def family(self) -> str:
        kin = {"squared-hinge": "svm", "l1-logistic": "logistic", "l2-logistic": "logistic"}
        return self.suite or kin.get(self.model, self.model)

    @property
    def name(self) -> str:
        return f"{self.model}/{self.data.rsplit('/', 1)[-1]}/{self.level:g}"

    @property
    def accuracy(self) -> float:
        if self.model in ("svm", "squared-hinge", "svr", "squared-svr"):
            return 1e-4
        return 1e-8 if self.model == "least-squares" else 1e-6

    @property
    def default_tol(self) -> float:
        """Of our estimator."""
        return 1e-4 if self.model in ("lasso", "path", "group", "lasso-cv") else self.accuracy


def suite(name: str, *cases: Case) -> list[Case]:
    return [replace(case, suite=name) for case in cases]


CASES = [
    Case("lasso", "imdb", 20, 0.3486497693),
    Case("lasso", "imdb", 200, 0.2312463975),
    Case("lasso", "news20", 200, 0.2243006600),
    Case("lasso", "leukemia", 100, 0.01451037244),
    Case("lasso", "riboflavin", 100, 0.01759073998),
    Case("lasso", "a9a", 1000, 0.2258553759),
    Case("svm", "imdb", 1, 10780.43),
    Case("svm", "imdb", 10, 31640.73),
    Case("svm", "news20", 1, 2583.527),
    Case("svm", "a9a", 1, 11433.81),
    Case("svm", "w8a", 1, 6604.887),
    Case("least-squares", "imdb", 1, 14317.567484),
    Case("least-squares", "news20", 0.1, 882.3585874),
    Case("least-squares", "a9a", 1, 14602.947816),
    Case("least-squares", "well1850", 0, 1.6336401889),
    Case("least-squares", "illc1850", 0, 1.6336401876),
    Case("path", "imdb", 100, 39.320559),
    Case("path", "news20", 100, 42.645705),
    Case("path", "leukemia", 100, 21.935252),
    Case("l1-logistic", "imdb", 100, 8084.98337),
    Case("l1-logistic", "news20", 100, 4331.16002),
    Case("l1-logistic", "leukemia", 100, 12.2162421),
    Case("l1-logistic", "w8a", 100),
    Case("l2-logistic", "imdb", 10, 82326.1382),
    Case("l2-logistic", "news20", 10, 22006.2468),
    Case("l2-logistic", "a9a", 1, 10529.5626),
    Case("group", "news20", 50),
    Case("group", "leukemia", 20),
    Case("group", "riboflavin", 20),
]
CASES += suite(
    "wide",
    Case("lasso", "mice", 30, 0.00081577542),
    Case("lasso", "covtype", 1000, 0.3505517357),
    Case("lasso", "motor", 100, 0.1967121054),
    Case("lasso", "amazon", 100, 0.0890466796),
    Case("path", "mice", 30, 10.59044257),
    Case("path", "motor", 100, 30.06167321),
    Case("least-squares", "mice", 1000, 2.4326481914),
    Case("least-squares", "covtype", 1, 406592.413486),
    Case("least-squares", "motor", 1, 63603.9591754),
    Case("least-squares", "amazon", 1, 3481.27354669),
    Case("svm", "mnist", 1, 2894.832),
    Case("svm", "amazon", 1, 2507.072),
    Case("squared-hinge", "covtype", 1, 403405.92),
    Case("squared-hinge", "motor", 1, 63595.544),
    Case("squared-hinge", "mnist", 1, 3678.451),
    Case("l2-logistic", "covtype", 1, 298461.1826),
    Case("l2-logistic", "motor", 1, 55675.91836),
    Case("l2-logistic", "mnist", 1, 3012.673723),
    Case("l2-logistic", "amazon", 1, 4326.129548),
    Case("l1-logistic", "covtype", 1000, 4876.603792),
    Case("l1-logistic", "motor", 1000, 927.288109),
    Case("multinomial", "mnist", 0.1, 273.4259823),
    Case("multinomial", "news20", 1, 20520.16338),
)
CASES += suite(
    "many",
    Case("least-squares", "targets-1000", 1),
    Case("lasso", "targets-200", 100),
    Case("multinomial", "classes-30", 1),
    Case("multinomial", "embeddings-100", 1),
)
CASES += suite(
    "cv",
    Case("lasso-cv", "diabetes", 1000),
    Case("lasso-cv", "heart_scale", 1000),
    Case("lasso-cv", "california", 1000),
    Case("lasso-cv", "a9a", 1000),
    Case("lasso-cv", "riboflavin", 100),
    Case("logistic-cv", "breast-cancer", 1000),
    Case("logistic-cv", "heart_scale", 1000),
    Case("logistic-cv", "california", 1000),
    Case("logistic-cv", "a9a", 100),
    Case("logistic-cv", "leukemia", 100),
)
CASES += suite(
    "other",
    Case("least-squares", "ratings", 1),
    Case("squared-hinge", "amazon", 1),
    Case("path", "diabetes", 1000),
)
CASES += suite(
    "glm",
    Case("poisson-l2", "motor", 1e-4),
    Case("poisson-l1", "motor", 100),
    Case("poisson-path", "motor", 100),
    Case("gamma-l2", "motor", 1e-3),
    Case("gamma-l1", "motor", 30),
    Case("gamma-l2", "california", 1e-3),
    Case("poisson-l1", "mnist", 100),
    Case("poisson-l1", "imdb", 30),
    Case("poisson-l2", "news20", 1e-4),
)
CASES += suite(
    "svr",
    *(Case("svr", name, 1) for name in ("a9a", "imdb", "news20", "motor", "california")),
    *(Case("squared-svr", name, 1) for name in ("a9a", "imdb", "w8a", "mnist", "amazon")),
)


def cases_for(name: str) -> list[Case]:
    """One case of each model on other data."""
    levels = {"lasso": 100, "svm": 1, "squared-hinge": 1, "least-squares": 1, "path": 100}
    levels |= {"l1-logistic": 100, "l2-logistic": 1, "group": 20}
    return [Case(model, name, level) for model, level in levels.items()]
