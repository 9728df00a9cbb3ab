"""A descent's opening on its own, for searches that go on from it in their own way."""

from pyomo_fle.engine.driver import Report, Step, alternate
from pyomo_fle.engine.local.rule import Rule
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.survey import SurveyStep


def measure(context: Context) -> None:
    """The noise and the units, at the iterate."""
    alternate(context, _Measuring())


class _Measuring:
    def __init__(self) -> None:
        self._rule = Rule()

    def first(self, context: Context) -> Step[Context]:
        return self._rule.first(context)

    def after(self, step: Step[Context], report: Report, context: Context) -> Step[Context] | None:
        following = self._rule.after(step, report, context)
        return following if isinstance(following, SurveyStep) else None
