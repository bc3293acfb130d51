"""What the search tried, and why each topology lost."""

from optimizer.advice.violations import VIOLATION_KINDS
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem, Switchings
from optimizer.model.arrays import NONE
from optimizer.model.plan import Trial
from optimizer.search.operator.pool import Candidate, Pool


def trials(problem: OperatorProblem, pool: Pool, chosen: Candidate) -> tuple[Trial, ...]:
    """The chosen topology first, and then the others from the best to the worst."""
    others = sorted(
        (each for each in pool.tried.values() if each.switchings != chosen.switchings),
        key=lambda each: each.rank,
    )
    return tuple(
        Trial(
            _named(problem, each.switchings),
            problem.cost(each.state) if each.holds else None,
            _verdict(problem, each, chosen),
        )
        for each in (chosen, *others)
    )


def _named(problem: OperatorProblem, switchings: Switchings) -> tuple[str, ...]:
    start, count, names = problem.start, len(problem.grid.branches), []
    for switch in sorted(switchings):
        row = switch % count
        verbs = ("open", "close") if switch < count else ("unblock_neutral", "block_neutral")
        was_on = start.closed[row] if switch < count else start.neutral_blocked[row]
        names.append(f"{verbs[not was_on]} {problem.grid.branch_ids[row]}")
    return tuple(names)


def _verdict(problem: OperatorProblem, tried: Candidate, chosen: Candidate) -> str:
    if tried is chosen:
        return "chosen" if chosen.holds else "chosen: nothing holds, and this leaves the least harm"
    if tried.objection:
        return f"refused: {tried.objection}"
    if not tried.holds:
        if tried.correction.complete:
            return f"does not hold with any moves found{_fault(problem, tried)}"
        return f"dropped once its moves looked sure to cost more{_fault(problem, tried)}"
    if (shed_mw := problem.shed_mw(tried.state)) > problem.shed_mw(chosen.state):
        return f"holds, but sheds {shed_mw:.1f} MW"
    if (extra := problem.cost(tried.state) - problem.cost(chosen.state)) > 0:
        return f"holds, but costs {extra:,.0f} more"
    return "holds and costs no more, but lost on margins, on N-1, on its order, or to the advice in force"


def _fault(problem: OperatorProblem, tried: Candidate) -> str:
    if not tried.reach:
        return "; there is no power flow, even with no field"
    if tried.reach < 1:
        return f"; the voltage collapses at {tried.reach * problem.peak_v_per_km:.2f} V/km"
    if tried.gravest == NONE:
        return ""
    kind = (
        VIOLATION_KINDS[Kind(problem.limits.kind[tried.gravest])].replace("gic", "GIC").replace("mva", "MVA")
    )
    return f"; {problem.limits.equipment(tried.gravest)} is left past its {kind} limit"
