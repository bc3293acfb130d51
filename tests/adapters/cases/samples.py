"""NERC's six-bus GIC example in each format, and ways to load and alter it.

The coordinates and DC resistances are those of NERC's application guide "Computing Geomagnetically-Induced
Current in the Bulk-Power System". The example has no AC data, so that is made up.
"""

from dataclasses import fields, replace

import numpy as np

from adapters.cases.load import load_case
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from optimizer.physics.power_flow import respond

MATPOWER = """function mpc = six
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 10 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
 20 1 0 0 0 0 1 1 0 345 1 1.1 0.9;
 30 1 0 0 0 0 1 1 0 345 1 1.1 0.9;
 40 1 0 0 0 0 1 1 0 500 1 1.1 0.9;
 50 1 0 0 0 0 1 1 0 500 1 1.1 0.9;
 60 1 100 20 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
 10 100 0 300 -300 1 100 1 400 0;
];
mpc.branch = [
 20 30 0.003 0.03 0.5 900 0 0 0 0 1 -20 25;
 40 50 0.002 0.02 1.6 900 0 0 0 0 1 0 0;
 10 20 0.0002 0.01 0 500 0 0 1.02 0 1 -360 360;
 30 40 0.0002 0.02 0 500 550 0 1 0 1 0 0;
 50 60 0.0002 0.03 0 500 550 600 1 0 1 0 0;
];
mpc.gencost = [
 2 0 0 3 0.01 20 5;
];
%column_names% parent_index status g_gnd name
mpc.gmd_bus = {
 1 1 5 'Sub 1';
 2 1 5 'Sub 2';
 3 1 5 'Sub 3';
 20 1 0 'bus 20';
 30 1 0 'bus 30';
 40 1 0 'bus 40';
 50 1 0 'bus 50';
};
%column_names% f_bus t_bus parent_index br_status br_r br_v name
mpc.gmd_branch = {
 4 5 1 1 1.175 999 'L1';
 6 7 2 1 1.555 999 'L2';
 4 1 3 1 0.1666667 0 'T1';
 6 5 4 1 0.0666667 0 'T2 series';
 5 2 4 1 0.0666667 0 'T2 common';
 7 3 5 1 0.1666667 0 'T3';
};
%column_names% hi_bus lo_bus gmd_br_hi gmd_br_lo gmd_k gmd_br_series gmd_br_common type config
mpc.branch_gmd = {
 20 30 -1 -1 -1 -1 -1 'line' 'none';
 40 50 -1 -1 -1 -1 -1 'line' 'none';
 20 10 3 -1 1.8 -1 -1 'xfmr' 'gwye-delta';
 40 30 -1 -1 1.8 4 5 'xfmr' 'gwye-gwye-auto';
 50 60 6 -1 1.8 -1 -1 'xfmr' 'gwye-delta';
};
%column_names% lat lon
mpc.bus_gmd = {
 33.613499 -87.373673;
 33.613499 -87.373673;
 34.310437 -86.365765;
 34.310437 -86.365765;
 33.955058 -84.679354;
 33.955058 -84.679354;
};
"""

GIC = """GICFILEVRSN=3
1,'Sub 1',0,33.613499,-87.373673,0.2,''
2,'Sub 2',0,34.310437,-86.365765,0.2,''
3,'Sub 3',0,33.955058,-84.679354,0.2,''
0 / End of substation data
10,1
20,1
30,2
40,2
50,3
60,3
0 / End of bus substation data
10,20,0,'1',0.001,0.5,0,0,0,0,'Dyn1',0,1.1,0,0,0,0
30,40,0,'1',0.2,0.2,0,0,0,0,'YNa0',0,1.1,0,0,0,0
50,60,0,'1',0.5,0.001,0,0,0,0,'YNd1',0,1.1,0,0,0,0
0 / End of transformer data
0 / End of fixed shunt data
20,30,'1',3.525, ,
40,50,'1',4.665, ,
0 / End of branch data
0 / End of earth model data
Q
"""

BUSES = """10,'GEN',20.0,3,1,1,1,1.0,0.0,1.1,0.9
20,'WEST',345.0,1,1,1,1,1.0,0.0,1.1,0.9
30,'MID 345',345.0,1,1,1,1,1.0,0.0,1.1,0.9
40,'MID 500',500.0,1,1,1,1,1.0,0.0,1.1,0.9
50,'EAST',500.0,1,1,1,1,1.0,0.0,1.1,0.9
60,'LOAD',20.0,1,1,1,1,0.98,0.0,1.1,0.9"""

T1 = "10,20,0,'1',1,1,1,0,0,2,'T1',1\n0.0002,0.01,100\n1.02,0,0,500\n1.0,0"
T2 = "30,40,0,'1',1,1,1,0,0,2,'T2',1\n0.0002,0.02,100\n1.0,0,0,500,550\n1.0,0"
T3 = "50,60,0,'1',1,1,1,0,0,2,'T3',1\n0.0002,0.03,100\n1.0,0,0,500,550,600\n1.0,0"


def raw(version=33, **replaced):
    """The example's .raw file, with any section's records replaced."""
    name, rates = ("''", "900" + ",0" * 11) if version >= 34 else (None, "900,0,0")
    node = ",0" if version == 35 else ""
    lines = [
        f"{start},{name + ',' if name else ''}{rates},0,0,0,0,1"
        for start in ("20,30,'1',0.003,0.03,0.5", "40,50,'1',0.002,0.02,1.6")
    ]
    sections = {
        "system": 'GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1", "SET 1"' if version >= 34 else None,
        "bus": BUSES,
        "load": "60,'1',1,1,1,100.0,20.0",
        "fixed_shunt": "",
        "generator": f"10,'1',100,0,300,-300,1.0,0{node},100,0,1,0,0,1,1,100,400,0",
        "branch": "\n".join(lines),
        "switch": "" if version >= 34 else None,
        "transformer": f"{T1}\n{T2}\n{T3}",
        **dict.fromkeys(("area", "dc", "vsc", "correction", "multi_terminal", "multi_section", "zone"), ""),
        **dict.fromkeys(("transfer", "owner", "facts", "switched_shunt", "gne", "induction"), ""),
    } | replaced
    body = "".join(
        f"{text}\n0 / END OF {key} DATA\n".lstrip() for key, text in sections.items() if text is not None
    )
    comment = "@!IC,SBASE,REV\n" if version >= 34 else ""
    return f"{comment}0, 100.0, {version}, 0, 0, 60.0 / saved today\nSix buses, NERC's example\n\n{body}Q\n"


def changed(text, *pairs):
    """Replaces each old string, which must be there, by the new one after it."""
    for old, new in zip(pairs[0::2], pairs[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    return text


def load_matpower(folder, text=MATPOWER):
    (folder / "six.m").write_text(text, encoding="utf-8")
    return load_case(folder / "six.m")


def load_psse(folder, raw_text=None, gic_text=GIC):
    (folder / "six.raw").write_text(raw() if raw_text is None else raw_text, encoding="utf-8")
    (folder / "six.gic").write_text(gic_text, encoding="utf-8")
    return load_case(folder / "six.raw", folder / "six.gic")


def eastward(grid, v_per_km=10.0, state=None):
    return compute_gic(grid, state or GridState.of_case(grid), Field.uniform(v_per_km, 90))


def noted(notes, words):
    """The items of the notes that contain these words."""
    return [item for note in notes if words in note.message for item in note.items or ("",)]


def assert_same_grid(first, second):
    for table in (f.name for f in fields(first) if f.name not in ("name", "base_mva")):
        for column in fields(getattr(first, table)):
            a, b = (getattr(getattr(grid, table), column.name) for grid in (first, second))
            if isinstance(a, tuple):
                assert [text.lower() for text in a] == [text.lower() for text in b]
            else:
                np.testing.assert_allclose(a, b, rtol=1e-9, err_msg=f"{table}.{column.name}")


def voltages(grid, state=None):
    """Each bus's complex voltage by our power flow with no field, starting from flat voltages."""
    size = len(grid.buses)
    flat = replace(grid, buses=replace(grid.buses, vm_pu=np.ones(size), va_deg=np.zeros(size)))
    point = respond(flat, state or GridState.of_case(grid), None)
    return point.vm_pu * np.exp(1j * np.radians(point.va_deg))


def differences(ours, theirs):
    """The largest in per unit and in degrees, over the buses that are live in both. Any bus may be at 0."""
    live = (np.abs(ours) > 0) & (np.abs(theirs) > 0)
    assert live.mean() > 0.8
    turn = ours[live] / theirs[live]
    return np.abs(np.abs(ours) - np.abs(theirs))[live].max(), np.abs(np.angle(turn / turn[0], deg=True)).max()


def stored_voltages(grid):
    return grid.buses.vm_pu * np.exp(1j * np.radians(grid.buses.va_deg))
