"""Puts a run's layouts before the evaluator, so that an invalid one never shuts out a valid one."""

from locmip.core.layout import Layout, plan_of
from locmip.core.question import Question
from locmip.problem.evaluator import Evaluation, evaluate

_SECONDS_PER_CUSTOMER, _SECONDS_PER_NODE = 2.5e-5, 3e-6
_FREE_SECONDS, _TIME_SHARE = 0.05, 0.03
"""Checks before the last may take this long, and this share of the run besides."""


def checking_seconds(question: Question) -> float:
    """About what it takes to write out and check a plan."""
    roads = question.instance.roads
    return _SECONDS_PER_CUSTOMER * len(question) + _SECONDS_PER_NODE * (len(roads.nodes) if roads else 0)


class Inspector:
    """Checks as many layouts as it can afford, and every one once it has seen a fault."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self.valid: tuple[Layout, Evaluation] | None = None
        """The last layout that passed."""
        self.fault: str | None = None
        self._spent = 0.0

    def admits(self, layout: Layout, seconds: float) -> bool:
        """`seconds` is the age of the run."""
        spent = self._spent + checking_seconds(self.question)
        if self.fault is None and spent > _FREE_SECONDS + _TIME_SHARE * seconds:
            return True
        self._spent = spent
        return self.confirms(layout)

    def confirms(self, layout: Layout) -> bool:
        if self.valid and self.valid[0] is layout:
            return True
        evaluation = evaluate(self.question.instance, plan_of(self.question, layout))
        if evaluation.feasible:
            self.valid = layout, evaluation
        else:
            self.fault = evaluation.violations[0]
        return evaluation.feasible
