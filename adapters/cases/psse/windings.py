"""The DC paths through each transformer, from its .gic record or from estimates."""

import math
import re
from dataclasses import dataclass

import numpy as np

from adapters.cases.circuit import PHASES, CircuitBuilder
from adapters.cases.conventions import K_FACTOR
from adapters.cases.psse import estimates
from adapters.cases.psse.network import Network, Unit
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import InputError
from optimizer.model.arrays import NONE, Bools
from optimizer.physics.topology import components

_PER_UNIT_K = 1000 / (500 * math.sqrt(1.5))  # KFACTOR is Mvar per amp at 500 kV
_GROUP = re.compile(r"(?:(?:yn?|zn?|d|a)\d{0,2}){2,3}")
_LETTERS = re.compile(r"yn?|zn?|d|a")
_LINK_OHMS = 1e-5


@dataclass
class _Winding:
    bus: int
    leg: int
    kv: float
    share_pu: float  # its part of the transformer's AC resistance
    letters: str = ""
    ohms: float = 0.0  # per phase
    blocked: bool = False
    neutral_ohms: float = 0.0


class TransformerPaths:
    def __init__(
        self,
        table: Table,
        network: Network,
        base_mva: float,
        ground: list[int],
        builder: CircuitBuilder,
        findings: Findings,
    ) -> None:
        self._table, self._network, self._base_mva = table, network, base_mva
        self._ground, self._builder, self._findings = ground, builder, findings
        self._numbers = np.column_stack(
            [table.integers("I"), table.integers("J"), table.integers("K", 0)]
        ).tolist()
        self._ohms, self._neutral_ohms = (
            np.column_stack([table.numbers(f"{name}{end}", 0.0) for end in "IJK"]) for name in ("WR", "GRDR")
        )
        self._blocked = np.column_stack([table.codes(f"GICBD{end}", 0, range(2)) for end in "IJK"]) > 0
        self._groups, self._k_factor = table.texts("VECGRP"), table.numbers("KFACTOR", 0.0) * _PER_UNIT_K
        table.refuse(np.c_[self._ohms, self._neutral_ohms].min(axis=1) < 0, "a resistance is negative")
        table.refuse(self._k_factor < 0, "KFACTOR is negative")
        self._t_model = table.numbers("TMODEL", 0.0) != 0
        self._feeds_generator = _feeds_generator(network)

    def add_all(self) -> None:
        records: dict[tuple[frozenset[int], str], int] = {}
        for row, circuit in enumerate(self._table.texts("CKT", "1")):
            first = records.setdefault((frozenset(self._numbers[row]) - {0}, circuit.upper()), row)
            if first != row:
                raise self._table.fault(
                    row, f"this transformer is already on line {self._table.lines[first]}"
                )
        number = self._network.buses.number.tolist()
        for unit in self._network.units:
            key = frozenset(number[bus] for bus in unit.buses), unit.circuit.upper()
            self._add(unit, records.pop(key, None))
        self._findings.suspect.add_any(
            "in the .gic file but not in the .raw file",
            (f"transformer {'-'.join(map(str, sorted(ends)))}:{circuit}" for ends, circuit in records),
        )

    def _add(self, unit: Unit, row: int | None) -> None:
        network, defaults = self._network, self._findings.defaults
        share = 1.0 if len(unit.buses) == 3 else 0.5
        windings = [
            _Winding(bus, leg, float(network.buses.base_kv[bus]), share * float(network.branches.r[leg]))
            for bus, leg in zip(unit.buses, unit.legs, strict=True)
        ]
        high = max(windings, key=lambda winding: winding.kv)
        label, k_factor = network.branch_ids[high.leg], 0.0
        if row is None:
            self._findings.suspect.add(
                "the transformer is not in the .gic file; all its data is estimated", label
            )
        else:
            k_factor = float(self._k_factor[row])
            self._read_record(row, windings, label)
        if not windings[0].letters:
            self._choose_letters(unit, windings, label)
        if not k_factor:
            defaults.add(f"no reactive loss factor; K is {K_FACTOR} pu", label)
        placed = all(self._ground[winding.bus] != NONE for winding in windings)
        self._neutrals: dict[int, bool] = {}
        paths = self._paths(windings, high.kv, label) if placed else []
        blocked = [edge for edge, has_blocker in self._neutrals.items() if has_blocker]
        self._builder.transformer(
            high.leg, high.bus, k_factor or K_FACTOR, paths, blocked or self._neutrals, blocked=bool(blocked)
        )

    def _read_record(self, row: int, windings: list[_Winding], label: str) -> None:
        """The record's own bus order, which need not be the .raw file's, decides what belongs to which."""
        group = self._groups[row]
        letters = _letters(group, len(windings))
        if group and not letters:
            raise self._table.fault(
                row,
                f"VECGRP {group[:20]!r} is no group for {len(windings)} windings, like YNd1 or YNa0d1",
            )
        for winding in windings:
            at = self._numbers[row].index(self._network.buses.number[winding.bus])
            if at >= len(windings):
                raise self._table.fault(row, "only K, the third bus, may be 0")
            winding.ohms, winding.neutral_ohms = (
                float(self._ohms[row, at]),
                float(self._neutral_ohms[row, at]),
            )
            winding.blocked, winding.letters = bool(self._blocked[row, at]), letters[at] if letters else ""
        if letters == ["yn", "yn"] and "a" in estimates.connections([w.kv for w in windings], [False, False]):
            self._findings.suspect.add(
                "YNyn is read as separate windings; at these voltages it is often an autotransformer (YNa0)",
                label,
            )
        if self._t_model[row]:
            self._findings.suspect.add("TMODEL asks for a T model; it is modelled by its vector group", label)

    def _choose_letters(self, unit: Unit, windings: list[_Winding], label: str) -> None:
        if not (letters := _letters(unit.vector_group, len(windings))):
            feeds = [bool(self._feeds_generator[winding.bus]) for winding in windings]
            letters = estimates.connections([winding.kv for winding in windings], feeds)
            by_voltage = sorted(zip(windings, letters, strict=True), key=lambda pair: -pair[0].kv)
            high, *rest = (letter for _, letter in by_voltage)
            self._findings.defaults.add(f"no vector group; taken as {high.upper()}{''.join(rest)}", label)
        for winding, letter in zip(windings, letters, strict=True):
            winding.letters = letter

    def _paths(self, windings: list[_Winding], high_kv: float, label: str) -> list[tuple[int, float]]:
        if not all(winding.kv > 0 for winding in windings if winding.letters != "d"):
            raise InputError(
                f"{self._table.source}: {label} needs the base kV of its buses, and the .raw has 0"
            )
        paths = []
        auto = next((winding for winding in windings if winding.letters == "a"), None)
        wyes = (
            winding for winding in windings if winding is not auto and winding.letters in ("yn", "y", "a")
        )
        if auto and (partner := next(wyes, None)):
            paths = self._auto_paths(partner, auto, high_kv, label)
            windings = [winding for winding in windings if winding is not auto and winding is not partner]
        # An "a" beside a delta has nothing to share its turns with, and is a plain grounded wye.
        for winding in windings:
            if winding.letters in ("yn", "zn", "a"):
                estimate = estimates.winding_ohms(winding.share_pu, winding.kv, self._base_mva)
                ohms = self._given_or(winding, estimate, label) / PHASES + winding.neutral_ohms
                edge = self._builder.edge(winding.bus, self._ground[winding.bus], ohms, branch=winding.leg)
                self._add_neutral(edge, winding.blocked, winding.neutral_ohms)
                # The two halves of a zigzag winding cancel each other's flux.
                if winding.letters != "zn":
                    paths.append((edge, winding.kv / high_kv))
        return paths

    def _auto_paths(
        self, wye: _Winding, auto: _Winding, high_kv: float, label: str
    ) -> list[tuple[int, float]]:
        """The entry of the higher voltage is the series winding, and the other the common winding."""
        series, common = (auto, wye) if auto.kv > wye.kv else (wye, auto)
        builder, tap_point, owner = self._builder, common.bus, common.leg
        share_pu = (series.share_pu + common.share_pu) / 2
        if series.leg != common.leg:
            # With three windings either terminal can be open alone, and the other still reaches the neutral.
            tap_point, owner = builder.node(f"{label} low side"), NONE
            builder.edge(common.bus, tap_point, _LINK_OHMS, branch=common.leg)
        ohms = self._given_or(series, estimates.winding_ohms(share_pu, series.kv, self._base_mva), label)
        edge = builder.edge(series.bus, tap_point, ohms / PHASES, branch=series.leg)
        paths = [(edge, (series.kv - common.kv) / high_kv)]
        # There is one neutral, and files put its blocker or resistor on either entry.
        neutral_ohms = common.neutral_ohms or series.neutral_ohms
        if wye.letters != "y":
            ohms = self._given_or(
                common, estimates.common_ohms(share_pu, series.kv, common.kv, self._base_mva), label
            )
            edge = builder.edge(
                tap_point, self._ground[common.bus], ohms / PHASES + neutral_ohms, branch=owner
            )
            self._add_neutral(edge, series.blocked or common.blocked, neutral_ohms)
            paths.append((edge, common.kv / high_kv))
        return paths

    def _add_neutral(self, edge: int, blocked: bool, neutral_ohms: float) -> None:
        self._findings.count("neutral blockers", blocked)
        self._findings.count("neutral resistors", neutral_ohms > 0)
        self._neutrals[edge] = blocked

    def _given_or(self, winding: _Winding, estimate: float, label: str) -> float:
        if not winding.ohms:
            self._findings.defaults.add("no winding resistance; estimated from the AC resistance", label)
        return winding.ohms or estimate


def _letters(group: str, count: int) -> list[str]:
    """One entry for each winding, or none if the text is not a vector group for that many."""
    text = group.lower().replace(" ", "")
    letters = _LETTERS.findall(text) if _GROUP.fullmatch(text) else []
    # A buried tertiary has a letter but no bus.
    if len(letters) == 3 and count == 2 and letters[2] == "d":
        letters.pop()
    return letters if len(letters) == count else []


def _feeds_generator(network: Network) -> Bools:
    """Buses that reach a generator without passing through transmission voltage."""
    b, is_low = network.branches, network.buses.base_kv < estimates.TRANSMISSION_KV
    inside = is_low[b.from_bus] & is_low[b.to_bus]
    part = components(len(network.buses), b.from_bus[inside], b.to_bus[inside])
    return np.isin(part, part[network.generators.bus])
