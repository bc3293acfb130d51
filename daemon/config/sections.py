"""The whole configuration. The shipped config.toml explains each key."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, field_validator, model_validator

from adapters.swpc.settings import OutlookSettings, SwpcSettings
from daemon.config.kafka import KafkaSection
from daemon.config.magnetometers import MagnetometerSection
from daemon.config.values import FilePath, IdList, NumberList, host_and_port
from daemon.decision.settings import AdviceSettings, ConfigSection, HotspotSettings, MeterSettings
from optimizer.errors import InputError
from optimizer.model.heating import DEFAULT_CURVE, Curve, Heating
from optimizer.model.policy import Policy

if TYPE_CHECKING:
    from adapters.cases.load import Case
    from daemon.decision.advisor import Advisor
    from optimizer.model.grid import Grid


class GridSection(ConfigSection):
    case: FilePath = None  # only the commands that take their grid from here need it
    gic_file: FilePath = None

    def load(self) -> "Case":
        from adapters.cases.load import load_case

        if self.case is None:
            raise InputError('the configuration names no grid: add case = "FILE" under [grid]')
        return load_case(self.case, self.gic_file)


class EmsSection(ConfigSection):
    folder: FilePath = None
    poll_seconds: float = Field(default=1.0, gt=0, le=3600)
    settle_seconds: float = Field(default=3.0, ge=0, le=3600)


class SolverSection(ConfigSection):
    budget_seconds: float = Field(default=60.0, gt=0, le=86_400)
    gap: float = Field(default=0.05, ge=0, lt=1)
    cores: int | None = Field(default=None, ge=1, le=1024)


class PolicySection(ConfigSection):
    name: Literal["operator", "economic"] = "operator"
    shed_price: float | None = Field(default=None, ge=0)
    action_price: float | None = Field(default=None, ge=0)
    redispatch_price: float | None = Field(default=None, ge=0)
    max_actions: int = Field(default=10, ge=0)
    may_switch: IdList | None = None
    never_switch: IdList = ()
    may_close: IdList = ()
    n1: Literal["off", "prefer", "require"] = "prefer"
    recovery_cost_cap: float | None = Field(default=None, ge=1)
    control_price: float | None = Field(default=None, ge=0)
    may_switch_shunts: IdList = ()
    neutral_blockers: IdList = ()
    voltage_margin_pu: float = Field(default=Policy.voltage_margin_pu, ge=0, le=0.1)
    rating_margin: float = Field(default=Policy.rating_margin, ge=0, lt=1)
    implied_step_ups: Literal["prefer", "require"] = Policy.implied_step_ups

    def to_policy(self) -> Policy:
        values = {key: frozenset(value) if isinstance(value, tuple) else value for key, value in self}
        return Policy(**values)  # type: ignore[arg-type]


class CurveSection(ConfigSection):
    gic_a: NumberList
    allowed_loading: NumberList
    transformers: IdList = ()


class HeatingSection(ConfigSection):
    default_curve: str = DEFAULT_CURVE.name
    curves: dict[str, CurveSection] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        self.to_heating()
        return self

    def to_heating(self) -> Heating:
        curves = {DEFAULT_CURVE.name: DEFAULT_CURVE}
        assigned: dict[str, Curve] = {}
        owners: dict[tuple[str, ...], str] = {}
        for name, given in self.curves.items():
            curves[name] = Curve(name, given.gic_a, given.allowed_loading)
            for equipment in given.transformers:
                # A branch's ends may come in either order.
                kind, _, rest = equipment.strip().lower().partition(":")
                ends, _, circuit = rest.partition(":")
                if (owner := owners.setdefault((kind, *sorted(ends.split("-")), circuit), name)) != name:
                    raise InputError(f"{equipment} has two curves, {owner!r} and {name!r}")
                assigned[equipment] = curves[name]
        if self.default_curve not in curves:
            raise InputError(f"default_curve is {self.default_curve!r}; the curves are {', '.join(curves)}")
        return Heating(curves[self.default_curve], assigned)


class HttpSection(ConfigSection):
    listen: str = "127.0.0.1:9464"

    @field_validator("listen")
    @classmethod
    def _address(cls, listen: str) -> str:
        host_and_port(listen)
        return listen


class LogSection(ConfigSection):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"


class Config(ConfigSection):
    grid: GridSection = GridSection()
    ems: EmsSection = EmsSection()
    kafka: KafkaSection = KafkaSection()
    solver: SolverSection = SolverSection()
    policy: PolicySection = PolicySection()
    heating: HeatingSection = HeatingSection()
    advice: AdviceSettings = AdviceSettings()
    hotspot: HotspotSettings = HotspotSettings()
    meters: MeterSettings = MeterSettings()
    magnetometers: MagnetometerSection = MagnetometerSection()
    outlook: OutlookSettings = OutlookSettings()
    swpc: SwpcSettings = SwpcSettings()
    http: HttpSection = HttpSection()
    log: LogSection = LogSection()

    def to_advisor(self, grid: "Grid") -> "Advisor":
        """Raises `InputError` if the settings name equipment that the grid lacks."""
        from daemon.decision.advisor import Advisor

        return Advisor(
            grid,
            source=self.kafka.source,
            policy=self.policy.to_policy(),
            meters=self.meters,
            stations=self.magnetometers.load(),
            heating=self.heating.to_heating(),
            settings=self.advice,
            hotspot=self.hotspot,
            outlook=self.outlook,
            budget_seconds=self.solver.budget_seconds,
            gap=self.solver.gap,
        )
