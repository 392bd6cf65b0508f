"""R's glmnet as a peer. One R process holds the data, and times each fit itself."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .glm import GLMTask
from .task import SPLITTER, Task

SCRIPT = Path(__file__).with_suffix(".R")


class Session:
    def __init__(self) -> None:
        if not shutil.which("Rscript"):
            raise ModuleNotFoundError("skipped: R is not installed")
        self.folder = tempfile.TemporaryDirectory()
        command, pipe = ["Rscript", "--vanilla", SCRIPT, self.folder.name], subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        if not self.process.stdout.readline():
            raise ModuleNotFoundError("skipped: R has no glmnet")
        self.task: Task | None = None

    def ask(self, call: str, **arrays: Any) -> np.ndarray:
        for name, array in arrays.items():
            np.asarray(array, float).ravel(order="F").tofile(Path(self.folder.name, name))
        print(call, file=self.process.stdin, flush=True)
        if not self.process.stdout.readline():
            raise RuntimeError("R stopped")
        return np.fromfile(Path(self.folder.name, "answer"))

    def load(self, task: Task) -> None:
        X, folds = task.columns, np.empty(len(task.y))
        for number, (_, test) in enumerate(SPLITTER.split(task.y), 1):
            folds[test] = number
        parts = {"x": X.data, "i": X.indices, "p": X.indptr} if task.sparse else {"x": X}
        self.ask(f"load_data({int(task.sparse)})", y=task.y, folds=folds, shape=X.shape, **parts)
        self.task = task


session = cache(Session)


def glmnet(task: Task, tol: float, threads: int) -> tuple[Any, float | None, float]:
    """The coefficients, the strength that a search chose, and the seconds."""
    r, logistic = session(), task.model == "logistic-cv"
    if r.task is not task:
        r.load(task)
    lambdas = 1 / (task.strength * len(task.y)) if logistic else task.strength
    if task.model == "path":
        answer = r.ask(f"path({tol})", lambdas=lambdas)
        return answer[1:].reshape(len(lambdas), -1).T, None, answer[0]
    answer = r.ask(f"search({tol}, '{'binomial' if logistic else 'gaussian'}')", lambdas=lambdas)
    return answer[2:], float(task.strength[int(answer[1]) - 1]), answer[0]


def glmnet_family(task: GLMTask, tol: float, threads: int) -> tuple[Any, None, float]:
    if (r := session()).task is not task:
        r.load(task)
    call, lambdas = f"family_path({tol}, '{task.family}', {task.l1_ratio})", task.short_path()
    answer = r.ask(call, lambdas=lambdas, offset=task.offset)
    coefs = answer[1:].reshape(len(lambdas), -1).T
    return coefs if task.kind == "path" else coefs[:, -1], None, answer[0]
