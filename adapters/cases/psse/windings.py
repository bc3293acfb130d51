"""The DC paths through each transformer, from its .gic record or from estimates."""

import math
import re
from dataclasses import dataclass

import numpy as np

from adapters.cases.circuit import FROM_RULE_OF_THUMB, PHASES, CircuitBuilder, Estimate
from adapters.cases.conventions import K_FACTOR, resistance_pu
from adapters.cases.network import CaseNetwork
from adapters.cases.psse import estimates
from adapters.cases.psse.branches import TransformerUnit
from adapters.cases.psse.gic import match_records
from adapters.cases.psse.network import PsseNetwork
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.errors import FieldError
from optimizer.model.arrays import NONE, Bools
from optimizer.physics.gic_sensitivity import ConductanceChange
from optimizer.physics.topology import components

_PER_UNIT_K = 1000 / (500 * math.sqrt(1.5))  # KFACTOR is Mvar per amp at 500 kV
_GROUP = re.compile(r"(?:(?:yn?|zn?|d|a)\d{0,2}){2,3}")
_LETTERS = re.compile(r"yn?|zn?|d|a")
_LINK_OHMS = 1e-5  # a connection that a breaker can open, far below any winding's resistance
_AS_GOOD_AS_OPEN = 1e-6  # of a conductance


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
        self, table: Table, psse: PsseNetwork, ground: list[int], builder: CircuitBuilder, findings: Findings
    ) -> None:
        network = psse.network
        self._table, self._network, self._source = table, network, psse.raw.source
        self._ground, self._builder, self._findings = ground, builder, findings
        self._units = [unit for unit in psse.units if not network.branch_left_out[list(unit.legs)].any()]
        number = network.file_numbers.tolist()
        keys = [(frozenset(number[bus] for bus in unit.buses), unit.circuit.upper()) for unit in self._units]
        closed = network.branches.closed.tolist()
        self._records = match_records(
            table, "IJK", "CKT", keys, [any(closed[leg] for leg in unit.legs) for unit in self._units]
        )
        self._numbers = np.abs([table.integers(end, 0) for end in "IJK"]).T.tolist()
        self._ohms = np.column_stack([table.not_negative(f"WR{end}", 0.0) for end in "IJK"]).tolist()
        self._neutral_ohms = np.column_stack([table.numbers(f"GRDR{end}", 0.0) for end in "IJK"]).tolist()
        self._blocked = np.column_stack([table.codes(f"GICBD{e}", 0, range(2)) > 0 for e in "IJK"]).tolist()
        self._groups, self._k_factor = table.texts("VECGRP"), table.not_negative("KFACTOR", 0.0).tolist()
        self._core, self._t_model = table.optional("CORE", 0).tolist(), table.numbers("TMODEL", 0.0) != 0
        self._feeds_generator = _feeds_generator(network)
        self._neutrals: dict[int, bool] = {}  # of the transformer in hand: whether each edge is blocked

    def add_all(self) -> None:
        for unit, row in zip(self._units, self._records, strict=True):
            self._add(unit, row)

    def _add(self, unit: TransformerUnit, row: int) -> None:
        network, b = self._network, self._network.branches
        share = 1.0 if len(unit.buses) == 3 else 0.5
        has_resistance = any(b.r[leg] for leg in unit.legs)
        windings = []
        for bus, leg in zip(unit.buses, unit.legs, strict=True):
            r_pu = float(b.r[leg] if has_resistance else resistance_pu(0.0, b.x[leg]))
            windings.append(_Winding(bus, leg, float(network.buses.base_kv[bus]), share * r_pu))
        high = max(windings, key=lambda winding: winding.kv)
        label = network.branch_ids[high.leg]
        if row == NONE:
            self._findings.suspect.add(
                "the transformer is not in the .gic file; all its data is estimated", label
            )
        else:
            self._read_record(row, windings, label)
        guessed = "" if windings[0].letters else self._choose_letters(unit, windings, label)
        for winding in windings:
            if winding.kv <= 0 and not network.buses.in_service[winding.bus]:
                winding.letters = "d"  # it can never conduct, so it needs no turns ratio
        is_placed = all(self._ground[winding.bus] != NONE for winding in windings)
        lacks_kv = is_placed and not all(winding.kv > 0 for winding in windings if winding.letters != "d")
        if lacks_kv and b.closed[list(unit.legs)].any():
            cause = "it needs the base kV of its buses, and the .raw has 0"
            self._findings.add_fault(FieldError(cause, file=self._source, equipment=label, field="BASKV"))
        elif lacks_kv:
            self._findings.suspect.add(
                "it is out of service and its buses have no base kV, so it is left out", label
            )
        if lacks_kv or row in self._table.left_out:
            network.branch_left_out[list(unit.legs)] = True
            return
        self._neutrals = {}
        paths = self._paths(windings, high.kv, label) if is_placed else []
        if guessed and is_placed and high.kv > 0 and b.closed[high.leg]:
            self._doubt_group(high, paths, label, guessed)
        blocked = [edge for edge, has_blocker in self._neutrals.items() if has_blocker]
        k_factor = self._loss_factor(row, label)
        self._builder.transformer(
            high.leg, high.bus, k_factor, paths, blocked or self._neutrals, blocked=bool(blocked)
        )

    def _loss_factor(self, row: int, label: str) -> float:
        if row != NONE and self._k_factor[row]:
            return float(self._k_factor[row] * _PER_UNIT_K)
        if row != NONE and (by_core := estimates.KFACTOR_OF_CORE.get(self._core[row])):
            self._findings.defaults.add(
                f"no reactive loss factor; its core type gives a KFACTOR of {by_core}", label
            )
            return by_core * _PER_UNIT_K
        self._findings.defaults.add(f"no reactive loss factor; K is {K_FACTOR} pu", label)
        return K_FACTOR

    def _read_record(self, row: int, windings: list[_Winding], label: str) -> None:
        """The record's own bus order, which need not be the .raw file's, decides what belongs to which."""
        group = self._groups[row]
        letters = _letters(group, len(windings))
        if group and not letters:
            cause = f"VECGRP {group[:20]!r} is no group for {len(windings)} windings, like YNd1 or YNa0d1"
            self._table.reject(row, cause, "VECGRP", derived=False)
        for winding in windings:
            at = self._numbers[row].index(self._network.file_numbers[winding.bus])
            if at >= len(windings):
                self._table.reject(row, "only K, the third bus, may be 0", "J")
                at = 0
            winding.ohms, winding.neutral_ohms = self._ohms[row][at], self._neutral_ohms[row][at]
            winding.blocked, winding.letters = self._blocked[row][at], letters[at] if letters else ""
            if winding.neutral_ohms < 0:
                self._findings.suspect.add(
                    "its neutral resistance is negative, which is taken as no ground", label
                )
        if letters == ["yn", "yn"] and "a" in estimates.connections([w.kv for w in windings], [False, False]):
            self._findings.suspect.add(
                "YNyn is read as separate windings; at these voltages it is often an autotransformer (YNa0)",
                label,
            )
        if self._t_model[row]:
            self._findings.suspect.add("TMODEL asks for a T model; it is modelled by its vector group", label)

    def _choose_letters(self, unit: TransformerUnit, windings: list[_Winding], label: str) -> str:
        """Returns the group if it is a guess, and "" if the .raw file has it."""
        guessed = ""
        if not (letters := _letters(unit.vector_group, len(windings))):
            feeds = [bool(self._feeds_generator[winding.bus]) for winding in windings]
            letters = estimates.connections([winding.kv for winding in windings], feeds)
            by_voltage = sorted(zip(windings, letters, strict=True), key=lambda pair: -pair[0].kv)
            high, *rest = (letter for _, letter in by_voltage)
            guessed = high.upper() + "".join(rest)
            self._findings.defaults.add(f"no vector group; taken as {guessed}", label)
        for winding, letter in zip(windings, letters, strict=True):
            winding.letters = letter
        return guessed

    def _doubt_group(self, high: _Winding, paths: list[tuple[int, float]], label: str, guessed: str) -> None:
        """The guess that matters is whether direct current can enter the high side."""
        builder = self._builder
        if high.letters == "d":
            ohms = estimates.winding_ohms(high.share_pu, high.kv, self._network.base_mva) / PHASES
            change = ConductanceChange(
                high.bus, self._ground[high.bus], 1 / ohms, transformer=builder.next_transformer
            )
        elif paths:
            change = builder.scaled(paths[0][0], _AS_GOOD_AS_OPEN)
        else:
            return
        builder.estimates.append(Estimate(label, "vector group", guessed, (change,)))

    def _paths(self, windings: list[_Winding], high_kv: float, label: str) -> list[tuple[int, float]]:
        """The high side's path comes first."""
        paths = []
        auto = next((winding for winding in windings if winding.letters == "a"), None)
        wyes = (
            winding for winding in windings if winding is not auto and winding.letters in ("yn", "y", "a")
        )
        if auto and (partner := next(wyes, None)):
            paths = self._auto_paths(partner, auto, high_kv, label)
            windings = [winding for winding in windings if winding is not auto and winding is not partner]
        # An "a" beside a delta has nothing to share its turns with, and is a plain grounded wye.
        for winding in sorted(windings, key=lambda winding: -winding.kv):
            if winding.letters in ("yn", "zn", "a") and winding.neutral_ohms >= 0:
                estimate = estimates.winding_ohms(winding.share_pu, winding.kv, self._network.base_mva)
                ends = winding.bus, self._ground[winding.bus]
                edge = self._winding_edge(winding, ends, estimate, winding.neutral_ohms, winding.leg, label)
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
        builder, tap_point, owner, base_mva = self._builder, common.bus, common.leg, self._network.base_mva
        share_pu = (series.share_pu + common.share_pu) / 2
        if series.leg != common.leg:
            # With three windings either terminal can be open alone, and the other still reaches the neutral.
            tap_point, owner = builder.node(f"{label} low side"), NONE
            builder.edge(common.bus, tap_point, _LINK_OHMS, branch=common.leg)
        estimate = estimates.winding_ohms(share_pu, series.kv, base_mva)
        edge = self._winding_edge(series, (series.bus, tap_point), estimate, 0.0, series.leg, label)
        paths = [(edge, (series.kv - common.kv) / high_kv)]
        # There is one neutral, and files put its blocker or resistor on either entry.
        neutral_ohms = common.neutral_ohms or series.neutral_ohms
        if wye.letters != "y" and neutral_ohms >= 0:
            estimate = estimates.common_ohms(share_pu, series.kv, common.kv, base_mva)
            edge = self._winding_edge(
                common, (tap_point, self._ground[common.bus]), estimate, neutral_ohms, owner, label
            )
            self._add_neutral(edge, series.blocked or common.blocked, neutral_ohms)
            paths.append((edge, common.kv / high_kv))
        return paths

    def _winding_edge(
        self,
        winding: _Winding,
        ends: tuple[int, int],
        estimate: float,
        neutral_ohms: float,
        branch: int,
        label: str,
    ) -> int:
        edge = self._builder.edge(*ends, (winding.ohms or estimate) / PHASES + neutral_ohms, branch=branch)
        if not winding.ohms:
            self._findings.defaults.add("no winding resistance; estimated from the AC resistance", label)
            self._builder.estimated_edge(
                edge, label, f"{winding.kv:g} kV winding resistance", FROM_RULE_OF_THUMB
            )
        return edge

    def _add_neutral(self, edge: int, blocked: bool, neutral_ohms: float) -> None:
        self._findings.count("neutral blockers", blocked)
        self._findings.count("neutral resistors", neutral_ohms > 0)
        self._neutrals[edge] = blocked


def _letters(group: str, count: int) -> list[str]:
    """One entry for each winding, or none if the text is not a vector group for that many."""
    text = group.lower().replace(" ", "").replace("+", "")
    letters = _LETTERS.findall(text) if _GROUP.fullmatch(text) else []
    # A buried tertiary has a letter but no bus.
    if len(letters) == 3 and count == 2 and letters[2] == "d":
        letters.pop()
    return letters if len(letters) == count else []


def _feeds_generator(network: CaseNetwork) -> Bools:
    """Buses that reach a generator without passing through transmission voltage."""
    b, is_low = network.branches, network.buses.base_kv < estimates.TRANSMISSION_KV
    inside = is_low[b.from_bus] & is_low[b.to_bus] & ~network.branch_left_out
    part = components(len(network.buses), b.from_bus[inside], b.to_bus[inside])
    return np.isin(part, part[network.generators.bus[~network.generator_left_out]])
