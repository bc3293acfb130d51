"""Random small grids whose power flow and GIC are known without the code under test.

The voltages are drawn first, and each bus is given the load or output that balances them. The GIC comes from
a dense nodal calculation. The writers then choose at random among a format's ways of saying the same thing.
"""

import cmath
import math
import random
from dataclasses import dataclass

import numpy as np

from tests.adapters.cases.writers import as_gic, as_raw, as_rawx

BASE_MVA = 250
FORMATS = (30, 31, 32, 33, 34, 35, "rawx", "m")
KFACTOR = 0.9


@dataclass
class Bus:
    number: int
    kv: float
    site: int
    voltage: complex
    shunt_mvar: float = 0.0
    has_unit: bool = False
    drawn: complex = 0j  # MW and Mvar


@dataclass
class Branch:
    start: Bus
    end: Bus
    circuit: str
    z: complex
    ohms: tuple[float, ...]  # per phase: the line's, or each winding's
    group: str = ""  # a transformer's; its high side is at the start
    charging: float = 0.0
    tap: float = 1.0
    shift_deg: float = 0.0
    closed: bool = True

    @property
    def id(self):
        return f"branch:{self.start.number}-{self.end.number}:{self.circuit}"


class RandomGrid:
    """Each substation has a 345 kV bus, and a step-up or an autotransformer. The first has the swing unit."""

    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.sites = [
            (draw.uniform(43, 45), draw.uniform(-94, -91), draw.uniform(0.1, 1))
            for _ in range(draw.randint(3, 6))
        ]
        self._numbers = draw.sample(range(1, 99_999), 2 * len(self.sites))
        self.buses, self.branches = [], []
        high = [self._bus(345, site) for site in range(len(self.sites))]
        low = [self._transformer(bus) for bus in high]
        for bus in high[1:]:
            self._line(bus, draw.choice(high[: bus.site]))
        for closed in (True, True, False):
            self._line(*draw.sample(high, 2), closed)
        if len(low := [bus for bus in low if not bus.has_unit]) > 1:
            self._line(*draw.sample(low, 2))
        for bus in draw.sample(high, 2):
            bus.shunt_mvar = draw.uniform(10, 80)
        self._balance()

    def _bus(self, kv, site):
        voltage = cmath.rect(self.random.uniform(0.99, 1.03), self.random.uniform(-0.04, 0.04))
        self.buses.append(Bus(self._numbers.pop(), kv, site, voltage))
        return self.buses[-1]

    def _transformer(self, high):
        uniform, steps_up = self.random.uniform, high.site == 0 or self.random.random() < 0.4
        low = self._bus(20 if steps_up else 161, high.site)
        low.has_unit = steps_up
        z, ohms = complex(uniform(0.001, 0.003), uniform(0.04, 0.1)), (uniform(0.1, 0.5), uniform(0.1, 0.3))
        tap, shift = uniform(0.96, 1.04), self.random.choice([0, uniform(-3, 3)])
        self.branches.append(Branch(high, low, "1", z, ohms, "YNd1" if steps_up else "YNa0", 0, tap, shift))
        return low

    def _line(self, start, end, closed=True):
        uniform, ends = self.random.uniform, {start.number, end.number}
        circuit = 1 + sum({b.start.number, b.end.number} == ends for b in self.branches)
        z = complex(uniform(0.003, 0.01), uniform(0.05, 0.15))
        line = Branch(start, end, str(circuit), z, (uniform(1, 6),), charging=uniform(0, 0.2), closed=closed)
        self.branches.append(line)

    def _balance(self):
        for bus in self.buses:
            bus.drawn = 1j * bus.shunt_mvar * abs(bus.voltage) ** 2
        for b in (b for b in self.branches if b.closed):
            near, far = b.start.voltage / cmath.rect(b.tap, math.radians(b.shift_deg)), b.end.voltage
            for bus, here, there in ((b.start, near, far), (b.end, far, near)):
                bus.drawn -= BASE_MVA * here * ((here - there) / b.z + 0.5j * b.charging * here).conjugate()

    @property
    def swing(self):
        return self.branches[0].end

    def gic_a(self, north_v_per_km, east_v_per_km):
        """Each transformer's effective amps per phase, with distances as in NERC's application guide."""
        node = {bus.number: len(self.sites) + row for row, bus in enumerate(self.buses)}
        matrix = np.diag([1 / ohms for *_, ohms in self.sites] + [1e-12] * len(self.buses))
        injected = np.zeros(len(matrix))

        def join(start, end, ohms, volts=0.0):
            matrix[np.ix_([start, end], [start, end])] += 3 / ohms * np.array([[1, -1], [-1, 1]])
            injected[[start, end]] += 3 / ohms * volts * np.array([-1, 1])
            return start, end, ohms

        windings = {}
        for b in (b for b in self.branches if b.closed):
            start, end, ratio = node[b.start.number], node[b.end.number], b.end.kv / b.start.kv
            if b.group == "YNd1":
                windings[b.id] = [(join(start, b.start.site, b.ohms[0]), 1)]
            elif b.group:
                series, common = join(start, end, b.ohms[0]), join(end, b.end.site, b.ohms[1])
                windings[b.id] = [(series, 1 - ratio), (common, ratio)]
            else:
                (lat1, lon1, _), (lat2, lon2, _) = self.sites[b.start.site], self.sites[b.end.site]
                twice = math.radians(lat1 + lat2)
                north = (111.133 - 0.56 * math.cos(twice)) * (lat2 - lat1)
                east = (111.5065 - 0.1872 * math.cos(twice)) * math.cos(twice / 2) * (lon2 - lon1)
                join(start, end, b.ohms[0], north * north_v_per_km + east * east_v_per_km)
        volts = np.linalg.solve(matrix, injected)
        return {
            name: abs(sum(turns * (volts[a] - volts[b]) / ohms for (a, b, ohms), turns in paths))
            for name, paths in windings.items()
        }

    def write(self, folder, form):
        """Returns the case's path."""
        if form == "m":
            path, text = folder / "random.m", self._matpower()
        elif form == "rawx":
            path, text = folder / "random.rawx", as_rawx(self.records(35), BASE_MVA)
        else:
            path = folder / "random.raw"
            text = as_raw(self.records(form), form, BASE_MVA, self.random.choice([",", ", ", "  "]))
        path.write_text(text)
        (folder / "random.gic").write_text(self._gic())
        return path

    def _kind(self, bus):
        return 3 if bus is self.swing else 1 + bus.has_unit

    def records(self, version):
        case = {name: [] for name in ("bus", "load", "fixshunt", "generator", "acline", "transformer")}
        case |= {name: [] for name in ("swshunt", "sub", "subnode", "subswd", "subterm")}
        for bus in self.buses:
            at, vm, va = {"ibus": bus.number}, abs(bus.voltage), math.degrees(cmath.phase(bus.voltage))
            named = {"name": f"B {bus.number}", "baskv": bus.kv, "ide": self._kind(bus), "vm": vm, "va": va}
            case["bus"].append(at | named)
            if bus.has_unit:
                case["generator"].append(at | {"pg": -bus.drawn.real, "qg": -bus.drawn.imag, "vs": vm})
            else:
                case["load"].append(at | {"pl": bus.drawn.real, "ql": bus.drawn.imag})
                case["load"].append(at | {"loadid": "2", "stat": 0, "pl": 77})
            if bus.shunt_mvar and self.random.random() < 0.5:
                case["fixshunt"].append(at | {"bl": bus.shunt_mvar})
            elif bus.shunt_mvar:
                case["swshunt"].append(at | {"binit": bus.shunt_mvar, "n1": 2, "b1": bus.shunt_mvar})
        for b in self.branches:
            ends = {"ibus": b.start.number, "jbus": b.end.number, "ckt": b.circuit}
            if b.group:
                case["transformer"].append(ends | self._windings(b))
            else:
                status = int(b.closed or version >= 34)
                case["acline"].append(
                    ends | {"rpu": b.z.real, "xpu": b.z.imag, "bpu": b.charging, "stat": status}
                )
        if version >= 34:
            self._open_by_breakers(case, next(b for b in self.branches if not b.closed))
        return case

    def _windings(self, b):
        """Any winding code, any impedance code, and a second winding that is off its nominal ratio too."""
        cw, cz, second, mva = (*self.random.choices((1, 2, 3), k=2), self.random.uniform(0.95, 1.05), 600)
        record = {"cw": cw, "cz": cz, "sbase1_2": mva, "ang1": b.shift_deg, "wdg1rate1": 900}
        for n, bus, ratio in ((1, b.start, b.tap * second), (2, b.end, second)):
            record |= {f"windv{n}": ratio * (bus.kv if cw == 2 else 1), f"nomv{n}": bus.kv * (cw == 3)}
        z = b.z / second**2 * (1 if cz == 1 else mva / BASE_MVA)
        r, x = (z.real * mva * 1e6, abs(z)) if cz == 3 else (z.real, z.imag)
        return record | {"r1_2": r, "x1_2": x}

    def _open_by_breakers(self, case, line):
        """At the line's two buses, each piece of equipment has a bay, and the line's breaker is open."""
        for bus in (line.start, line.end):
            at = {"isub": bus.site + 1, "ibus": bus.number}
            bays = [
                ({"type": "2" if b.group else "B", "jbus": far.number, "eqid": b.circuit}, b.closed)
                for b in self.branches
                for near, far in ((b.start, b.end), (b.end, b.start))
                if near is bus
            ]
            bays += [
                ({"type": kind, "eqid": record.get("loadid", "1")}, record.get("stat", 1))
                for section, kind in (("load", "L"), ("fixshunt", "F"), ("swshunt", "S"))
                for record in case[section]
                if record["ibus"] == bus.number
            ]
            case["sub"].append(at)
            case["subnode"].append(at | {"inode": 1})
            for node, (terminal, closed) in enumerate(bays, 2):
                case["subnode"].append(at | {"inode": node})
                case["subswd"].append(at | {"inode": 1, "jnode": node, "stat": int(closed)})
                case["subterm"].append(at | {"inode": node} | terminal)

    def _gic(self):
        lines, transformers = [], []
        for b in self.branches:
            ends, ohms, group = [b.start.number, b.end.number], list(b.ohms), b.group
            if self.random.random() < 0.5:  # the record may name the buses the other way round
                ends, ohms, group = ends[::-1], ohms[::-1], {"YNd1": "Dyn1"}.get(group, group)
            if group:
                transformers.append([*ends, 0, b.circuit, *ohms, 0, 0, 0, 0, group, 0, KFACTOR])
            else:
                lines.append([*ends, b.circuit, *ohms])
        sites = [[row, f"S {row}", 0, *site] for row, site in enumerate(self.sites, 1)]
        return as_gic([sites, [[bus.number, bus.site + 1] for bus in self.buses], transformers, [], lines])

    def _matpower(self):
        node = {bus.number: len(self.sites) + row for row, bus in enumerate(self.buses, 1)}
        buses, units, branches, paths, kinds = [], [], [], [], []
        for bus in self.buses:
            vm, va = abs(bus.voltage), math.degrees(cmath.phase(bus.voltage))
            load, made = (0j, -bus.drawn) if bus.has_unit else (bus.drawn, 0j)
            power = [load.real, load.imag, 0, bus.shunt_mvar]
            buses.append([bus.number, self._kind(bus), *power, 1, vm, va, bus.kv, 1, 1.1, 0.9])
            units += [[bus.number, made.real, made.imag, 9999, -9999, vm, 100, 1, 9999, -9999]] * bus.has_unit
        for row, b in enumerate(self.branches, 1):
            ends, start, end = [b.start.number, b.end.number], node[b.start.number], node[b.end.number]
            tap, at, earth = b.tap * bool(b.group), len(paths) + 1, b.start.site + 1
            branches.append(
                [*ends, b.z.real, b.z.imag, b.charging, 900, 0, 0, tap, b.shift_deg, int(b.closed)]
            )
            joined, *kind = {
                "": ([(start, end)], -1, -1, -1, "line", "none"),
                "YNd1": ([(start, earth)], at, -1, -1, "xfmr", "gwye-delta"),
                "YNa0": ([(start, end), (end, earth)], -1, at, at + 1, "xfmr", "gwye-gwye-auto"),
            }[b.group]
            paths += [[*nodes, row, ohms / 3] for nodes, ohms in zip(joined, b.ohms, strict=False)]
            kinds.append([ends[0], -1, KFACTOR * 1.63299, *kind])
        nodes = [[-1, 1 / ohms] for *_, ohms in self.sites] + [[bus.number, 0] for bus in self.buses]
        windings = "gmd_br_hi gmd_br_series gmd_br_common"
        return f"function mpc = random\nmpc.baseMVA = {BASE_MVA};\n" + "".join(
            self._table(*table)
            for table in (
                ("bus", buses),
                ("gen", units),
                ("branch", branches),
                ("gmd_bus", nodes, "parent_index g_gnd"),
                ("gmd_branch", paths, "f_bus t_bus parent_index br_r"),
                ("branch_gmd", kinds, f"hi_bus gmd_br_lo gmd_k {windings} type config"),
                ("bus_gmd", [self.sites[bus.site][:2] for bus in self.buses], "lat lon"),
            )
        )

    def _table(self, name, rows, columns=""):
        order, heading = range(len(rows[0])), ""
        if names := columns.split():
            order = self.random.sample(order, len(order))
            heading = f"%column_names% {' '.join(names[at] for at in order)}\n"
        body = "".join("\t".join(repr(row[at]) for at in order) + ";\n" for row in rows)
        return f"{heading}mpc.{name} = [\n{body}];\n"
