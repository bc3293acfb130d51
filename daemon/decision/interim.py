"""The planner's next interface, over the present one."""

# mypy: ignore-errors
from dataclasses import replace

from optimizer.model.plan import Plan
from optimizer.planning.planner import Planner as Present


class Planner(Present):
    def prepare(self, grid):
        pass

    def plan(self, problem, *, screen=True, interrupted=None, **options):
        return super().plan(problem, **options)

    def restore(self, problem, *, budget_seconds, undo=()):
        return super().restore(problem, budget_seconds=budget_seconds)

    def recheck(self, problem, steps):
        return Plan("no_safe_plan", problem, failure="none_found") if steps else self._probe(problem)

    def mend(self, problem, steps, *, budget_seconds):
        return self.recheck(problem, steps)

    def screen(self, plan, **_):
        return plan

    def _probe(self, problem):
        probe = replace(problem, policy=replace(problem.policy, max_actions=0))
        plan = self.plan(probe, gap=0.999)
        return replace(plan, problem=problem) if plan.status == "no_action" else self.recheck(problem, [0])
