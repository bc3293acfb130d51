"""What the search tried, and why each topology lost."""

from optimizer.formulation.operator import OperatorProblem, Switchings
from optimizer.model.plan import Trial
from optimizer.search.operator.search import Candidate, Search


def trials(posed: OperatorProblem, search: Search, chosen: Candidate) -> tuple[Trial, ...]:
    """The chosen topology first, and then the others from the best to the worst."""
    others = sorted(
        (each for each in search.tried.values() if each.switchings != chosen.switchings),
        key=lambda each: each.rank,
    )
    return tuple(
        Trial(
            _named(posed, each.switchings),
            posed.cost(each.state) if each.holds else None,
            _verdict(posed, each, chosen),
        )
        for each in (chosen, *others)
    )


def _named(posed: OperatorProblem, switchings: Switchings) -> tuple[str, ...]:
    start, count, names = posed.start, len(posed.grid.branches), []
    for switch in sorted(switchings):
        row = switch % count
        verbs = ("open", "close") if switch < count else ("unblock_neutral", "block_neutral")
        was_on = start.closed[row] if switch < count else start.neutral_blocked[row]
        names.append(f"{verbs[not was_on]} {posed.grid.branch_ids[row]}")
    return tuple(names)


def _verdict(posed: OperatorProblem, tried: Candidate, chosen: Candidate) -> str:
    if tried is chosen:
        return "chosen" if chosen.holds else "chosen: nothing holds, and this leaves the least harm"
    if tried.verdict:
        return f"refused: {tried.verdict}"
    if not tried.holds:
        left = f"; {tried.fault}" if tried.fault else ""
        return (
            f"does not hold with any moves found{left}"
            if tried.correction.complete
            else f"dropped once its moves looked sure to cost more{left}"
        )
    if (shed_mw := posed.shed_mw(tried.state)) > posed.shed_mw(chosen.state):
        return f"holds, but sheds {shed_mw:.1f} MW"
    if (extra := posed.cost(tried.state) - posed.cost(chosen.state)) > 0:
        return f"holds, but costs {extra:,.0f} more"
    return "holds and costs no more, but lost on margins, on N-1, on its order, or to the advice in force"
