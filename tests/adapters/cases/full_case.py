"""One small PSS/E case with a record in every section that is read. Its numbers are invented."""

from tests.adapters.cases.writers import as_gic


def _bus(number, kv, kind=1):
    return {"ibus": number, "name": f"BUS {number}", "baskv": kv, "ide": kind}


def _line(start, end, **more):
    return {"ibus": start, "jbus": end, "rpu": 0.003, "xpu": 0.04, "bpu": 0.3, "rate1": 900} | more


def full_case(version=35):
    converters = {"ibus1": 2, "type1": 1, "dcset1": 300, "ibus2": 3, "type2": 2, "dcset2": 20}
    three = {"x2_3": 0.03, "x3_1": 0.05, "r2_3": 0.001, "r3_1": 0.001}
    bays = [("B", 2, 0, "1"), ("B", 8, 0, "1"), ("3", 5, 7, "1"), ("F", 0, 0, "1"), ("A", 0, 0, "STAT")]
    return {
        "bus": [
            *(_bus(1, 20, 3), _bus(2, 345), _bus(3, 345), _bus(4, 345), _bus(5, 161), _bus(6, 20, 2)),
            *(_bus(7, 13.8), _bus(8, 345), _bus(9, 345)),
        ],
        "load": [{"ibus": 5, "pl": 200, "ql": 40, "ip": 10, "yq": -5}, {"ibus": 9, "pl": 20}],
        "fixshunt": [{"ibus": 4, "bl": -40}],
        "generator": [
            {"ibus": 1, "pg": 150, "qg": 0, "vs": 1.02, "pt": 400, "pb": 0},
            {"ibus": 6, "pg": 90, "qg": 0, "vs": 1.01, "ireg": 3, "pt": 100, "pb": 0, "wmod": 2, "wpf": 0.95},
        ],
        "acline": [
            _line(2, 3),
            _line(2, 4),
            _line(3, 8),
            _line(8, 4),
            _line(2, 9),
            _line(2, 3, ckt="2", stat=0),
        ],
        "sysswd": [{"ibus": 3, "jbus": 9, "stat": 0}],
        "transformer": [
            {"ibus": 2, "jbus": 1, "r1_2": 0.0004, "x1_2": 0.02, "tab1": int(version < 34), "wdg1rate1": 500},
            {"ibus": 3, "jbus": 6, "cw": 2, "cz": 2, "r1_2": 0.002, "x1_2": 0.1, "windv1": 345, "windv2": 20},
            {"ibus": 4, "jbus": 5, "kbus": 7, "r1_2": 0.0005, "x1_2": 0.03} | three,
        ],
        "area": [{"iarea": 1, "isw": 1}],
        "twotermdc": [{"name": "LINK", "rdc": 5, "setvl": 50, "vschd": 250, "ipr": 2, "ipi": 4}],
        "vscdc": [{"name": "VSC"} | converters],
        "impcor": ["1,0.9,1.1,1.1,0.9" if version < 34 else "1,0.9,1.1,0,1.1,0.9,0,0,0,0"],
        "ntermdc": [
            "'MULTI',2,2,1,1,3\n2,1,20,10,0,10,345,1,1,1.5,0.5,0.01,30,1,0,1\n"
            "3,1,20,10,0,10,345,1,1,1.5,0.5,0.01,250,1,0,1\n1,2\n2,3\n1,2,'1',1,5"
        ],
        "msline": [{"ibus": 3, "jbus": 4, "dum1": 8}],
        "zone": [{"izone": 1}],
        "owner": [{"iowner": 1}],
        "facts": [{"name": "STAT", "ibus": 4}, {"name": "UPFC", "ibus": 9, "jbus": 8, "pdes": 10}],
        "swshunt": [{"ibus": 3, "binit": -30, "n1": 2, "b1": -30, "n2": 3, "b2": 20}],
        "gne": ["'GNE','MODEL',1,5,1,0,0\n1,1,5\n0.5"],
        "indmach": [{"ibus": 7, "pset": 4}],
        "sub": [{"isub": 1}],
        "subnode": [{"isub": 1, "inode": node, "ibus": 4} for node in range(1, 7)],
        "subswd": [{"isub": 1, "inode": 1, "jnode": node} for node in range(2, 7)],
        "subterm": [
            {"isub": 1, "ibus": 4, "inode": node, "type": kind, "jbus": j, "kbus": k, "eqid": label}
            for node, (kind, j, k, label) in enumerate(bays, 2)
        ],
    }


def full_gic(version=4):
    sections = [
        [[1, "A", 0, 44.1, -93.8, 0.2], [2, "B", 0, 44.9, -92.7, 0], [3, "C", 0, 43.9, -92.2, 0.3]],
        [[1, 1], [2, 1], [3, 2], [6, 2], [9, 2], [4, 3], [5, 3], [7, 3]],
        [
            [2, 1, 0, "1", 0.2, 0.002, 0, 0, 0, 0, "YNd1", 3, 0, 0.5, 0, 0, 0],
            [3, 6, 0, "1", 0, 0, 0, 0, 0, 0, ""],
            [4, 5, 7, "1", 0.2, 0.1, 0.01, 0, 0, 0, "YNa0d1", 0, 1.1],
        ],
        [[4, "1", 2.5, 0]],
        [[2, 3, "1", 3.5], [2, 4, "1", 0, *["", "", 3.0, 0] * (version == 4)]],
        [],
    ]
    return as_gic(sections + [[[3, "1", 4.0, 0]], [["LINK", 2, "1", 0.3, 0]]] * (version == 4), version)
