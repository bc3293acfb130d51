"""The sections of a PSS/E case, and the fields of each in RAW versions 30 to 35.

Columns keep PSS/E's names, but every status is STAT. An underscore is a field that is not used; docs/grids.md
says why for each.
"""

from dataclasses import dataclass

from adapters.cases.table import Table

VERSIONS = range(30, 36)
WINDINGS = ("transformer winding 1", "transformer winding 2", "transformer winding 3")
WINDING_OUT = (4, 2, 3)  # the status that takes out only the first, the second or the third winding
SHUNT_BLOCKS = range(1, 9)


@dataclass(frozen=True)
class Raw:
    """The further lines of a record have tables of their own, row for row with that of its first line."""

    source: str
    version: int
    base_mva: float
    tables: dict[str, Table]
    is_whole: bool  # the file shows that nothing is cut from its end

    def __getitem__(self, section: str) -> Table:
        return self.tables[section]


def columns_of(version: int) -> dict[str, list[str]]:
    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    node = since(35, "_")  # version 35 names a node after each regulated bus
    rates = "RATEA RATEB RATEC" + since(34, " _" * 9)
    owners = " _" * 8
    pairs = " ".join(f"R{pair} X{pair} SBASE{pair}" for pair in ("1-2", "2-3", "3-1"))
    blocks = " ".join(f"{since(35, f'S{n}')} N{n} B{n}" for n in SHUNT_BLOCKS)
    layouts = {
        "case identification": "IC SBASE REV XFRRAT NXFRAT",
        "bus": "I NAME BASKV IDE " + since(31, "_ _ _ VM VA NVHI NVLO", "GL BL _ _ VM VA"),
        "load": "I ID STAT _ _ PL QL IP IQ YP YQ _ _ _ DGENP DGENQ DGENF",
        "fixed shunt": "I ID STAT GL BL",
        "generator": f"I ID PG QG QT QB VS IREG {node} MBASE _ _ _ XT _ STAT RMPCT PT PB "
        f"{node} {owners} WMOD WPF",
        "branch": f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ STAT",
        "switching device": f"I J CKT X {rates} STAT _ _ _ NAME",
        "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT {owners} VECGRP ZCOD",
        "transformer impedance": f"{pairs} VMSTAR ANSTAR",
        **dict.fromkeys(WINDINGS, f"WINDV NOMV ANG {rates} COD _ {node} _ _ _ _ _ TAB"),
        "area": "I ISW",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD",
        **dict.fromkeys(("rectifier", "inverter"), "I"),
        "VSC DC": "NAME MDC",
        **dict.fromkeys(("VSC converter 1", "VSC converter 2"), "I TYPE _ DCSET"),
        "impedance correction": "I T F FI",  # a row for each point
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC VCONV",
        "multi-terminal converter": f"NAME I {' _' * 11} SETVL",  # after the name of its line
        "multi-section line": "I J ID",
        "FACTS device": "NAME I J MODE PDES QDES",
        "switched shunt": f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} _ _ _ {node} _ _ "
        f"BINIT {blocks}",
        "GNE device": "NAME I STAT",  # a row for each of its buses
        "induction machine": f"I ID STAT {' _' * 10} PSET",
        # These three start with the number of their substation.
        "substation node": "SUB NI NAME I STAT VM VA",
        "substation switch": "SUB NI NJ CKT NAME TYPE STAT",
        "substation terminal": "SUB I NI TYPE ID J K",
    }
    return {section: layout.split() for section, layout in layouts.items()}
