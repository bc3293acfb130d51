"""The advisory in force, and whether the inputs have moved far enough from it to call for another."""

from dataclasses import replace
from datetime import datetime

from adapters.messages.advisory import Advisory
from adapters.messages.plan.convert import to_plan
from daemon.decision.inputs.observed import SLIGHT, Sample
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import Reason, Situation, exceeds
from daemon.decision.store import CALM, InputStore
from optimizer.errors import InputError
from optimizer.model.field import Field
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem
from optimizer.model.steps import follow


class InForce:
    def __init__(self, store: InputStore, template: Problem, settings: AdviceSettings) -> None:
        self._store, self._template, self._settings = store, template, settings
        self.advisory: Advisory | None = None  # the newest, valid or not
        self.plan: Plan | None = None  # that advisory's
        self.answered: Situation | None = None  # what it is an answer to
        self.standing: Plan | None = None  # the last that had anything to say about the storm
        self.unreadable: frozenset[str] = frozenset()  # the input topics that cannot be read in full
        self.notices: dict[str, tuple[str, ...]] = {}  # what is wrong with each feed, by its name

    def adopt(self, advisory: Advisory, plan: Plan | None, answered: Situation | None) -> None:
        """The one way in for an advisory, just made or read back, so that a restart changes nothing."""
        data, store = advisory.data, self._store
        self.advisory, self.plan = advisory, plan
        if data.phase == "restore":
            self.standing, store.advised_closed = None, None
        elif plan is not None and (plan.steps or plan.failure != "time_ran_out"):
            self.standing = plan
        store.ledger.adopt(data)
        store.hold_until = data.hold_until
        fields = answered.fields if answered else ()
        samples = [
            Sample(
                basis.time,
                fields[basis.field]
                if basis.field is not None and 0 <= basis.field < len(fields)
                else Field.uniform(basis.peak_v_per_km),
                basis.source,
            )
            for basis in data.basis
            if basis.kind == "observed"
        ]
        store.carried = samples if data.phase == "act" or store.ledger.to_restore else []
        if answered is not None and not answered.observed:
            answered = replace(answered, observed=tuple(sample.field for sample in samples))
        self.answered = answered

    def recall(self, advisory: Advisory) -> bool:
        """Takes up an advisory from the topic, if it is newer than the one in force."""
        data, current = advisory.data, self.advisory
        if current and (data.sequence, advisory.time) <= (current.data.sequence, current.time):
            return False
        plan = self._plan_of(advisory)
        self.adopt(advisory, plan, None if plan is None else Situation.behind(data, plan.problem))
        for basis in data.basis:
            if basis.kind == "outlook":
                self._store.forecasts.recall(basis)
        if plan is not None:
            problem, template = plan.problem, self._template
            changed = {entry.equipment for entry in self._store.ledger.to_restore}
            self._store.scada.fall_back(problem.state, problem.state.doubtful | changed, advisory.time)
            if (problem.policy, problem.heating) != (template.policy, template.heating):
                self.answered = None
        return True

    def retract(self, published: Advisory | None) -> None:
        self.advisory, self.answered = published, None
        self.plan = None if published is None else self._plan_of(published)
        self._store.ledger.await_only(published.data if published else None)

    def situation(self, now: datetime) -> Situation:
        """The inputs as they are now."""
        store = self._store
        if self.standing is not None:
            store.advised_closed = follow(
                self._template.grid, store.scada.snapshot(), self.standing.steps
            ).closed
        notices = tuple(text for texts in self.notices.values() for text in texts)
        situation = replace(store.situation(now), notices=notices).without(self.unreadable)
        if situation.fields or not situation.to_restore or self.plan is None or self.advisory is None:
            return situation
        # The forecast that was acted on has ended, and nothing says what the field is now.
        return replace(situation, fields=self.plan.problem.fields, basis=self.advisory.data.basis)

    def reason_to_solve(self, situation: Situation, now: datetime) -> Reason | None:
        advisory, answered = self.advisory, self.answered
        if not situation.fields:
            return None
        if advisory is None or answered is None:
            return "start"
        reason = situation.change_since(answered, self._settings, now)
        if reason != "topology" and (
            self.stronger(situation, answered) or self.stronger(answered, situation)
        ):
            return "field"
        return reason or ("renewal" if self.needs_renewal(now) else None)

    def needs_renewal(self, now: datetime) -> bool:
        if self.advisory is None or self.advisory.data.phase == "unknown":
            return False
        return abs((now - self.advisory.time).total_seconds()) >= self._settings.replan_seconds

    def stronger(self, one: Situation, other: Situation) -> bool:
        """Judged for the observed fields too, since it is they that turn "prepare" into "act"."""
        state, gic_a = self._store.scada.snapshot(), self._store.worst_gic_a
        if exceeds(gic_a(one.fields, state), gic_a(other.fields, state), self._settings):
            return True
        return self._asks_for_steps and bool(one.forecasts) and self.observed_stronger(one, other)

    def observed_stronger(self, one: Situation, other: Situation) -> bool:
        state, gic_a = self._store.scada.snapshot(), self._store.worst_gic_a
        observed_a = gic_a(one.observed, state)
        return bool((observed_a > SLIGHT * self._store.cutoff_a).any()) and exceeds(
            observed_a, gic_a(other.observed, state), self._settings
        )

    def storm_unanswered(self, situation: Situation, share: float = CALM) -> bool:
        """Whether the field has grown since the advice, and takes some GIC past this share of its cutoff."""
        grown = self.answered is None or self.stronger(situation, self.answered)
        return grown and self._reaches(situation, share)

    def at_stake(self, situation: Situation) -> bool:
        """Whether a change in the grid could make the advice wrong. On a quiet day none can."""
        return self._asks_for_steps or self._reaches(situation, SLIGHT)

    def relieved(self, situation: Situation) -> bool:
        """Whether other people's switching has so lowered the highest GIC that fewer steps may do."""
        answered = self.answered
        if answered is None or situation.steps_taken != answered.steps_taken:
            return False
        before, after = (
            self._store.worst_gic_a(answered.fields, state)[0] for state in (answered.state, situation.state)
        )
        high = before > CALM * self._store.cutoff_a
        return exceeds(before[high], after[high], self._settings)

    def urgency(self, situation: Situation) -> bool | None:
        """Whether any steps would be for the field observed; None if it takes a power flow to tell."""
        if not situation.forecasts:
            return True
        observed_a = self._store.worst_gic_a(situation.observed, situation.state)
        if (observed_a <= SLIGHT * self._store.cutoff_a).all():
            return False
        return (
            True if (observed_a >= self._store.worst_gic_a(situation.fields, situation.state)).all() else None
        )

    @property
    def _asks_for_steps(self) -> bool:
        return self.standing is not None and self.standing.status != "no_action"

    def _reaches(self, situation: Situation, share: float) -> bool:
        gic_a = self._store.worst_gic_a(situation.fields, situation.state)[0]
        return bool((gic_a > share * self._store.cutoff_a).any())

    def _plan_of(self, advisory: Advisory) -> Plan | None:
        try:
            return to_plan(advisory.data, self._template.grid)
        except InputError:  # the case has been replaced; what is to be restored still counts
            return None
