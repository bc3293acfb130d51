"""Writes records as PSS/E files. The layouts are kept apart from the reader's, so that each checks the other.

A case is a dict of sections, each a list of records, with the names that RAWX gives to sections and fields.
"""

import json

_OWNERS = "o1=1 f1=1 o2=0 f2=1 o3=0 f3=1 o4=0 f4=1"
_CONVERTER = (
    "ip# nb#=1 anmx#=20 anmn#=10 rc#=0 xc#=10 ebas#=345 tr#=1 tap#=1 tmx#=1.5 tmn#=0.5 stp#=0.01 "
    "ic#=0 35:nd#=0 if#=0 it#=0 id#='1' xcap#=0"
)
_VSC = (
    "ibus# type# mode#=1 dcset# acset#=1 aloss#=0 bloss#=0 minloss#=0 smax#=0 imax#=0 pwf#=1 "
    "maxq#=999 minq#=-999 vsreg#=0 35:nreg#=0 rmpct#=100"
)


def _rates(prefix):
    return " ".join(f"{'34:' * (n > 3)}{prefix}rate{n}=0" for n in range(1, 13))


def _winding(n):
    return (
        f"windv#=1 nomv#=0 ang#=0 {_rates('wdg#')} cod#=0 cont#=0 35:node#=0 rma#=1.1 rmi#=0.9 vma#=1.1 "
        "vmi#=0.9 ntp#=33 tab#=0 cr#=0 cx#=0 32:cnxa#=0"
    ).replace("#", str(n))


# A string for each line of a record. "33:" marks a field that came with version 33, and "<31:" one that went.
_LAYOUTS = {
    "bus": [
        "ibus name='' baskv ide=1 <31:gl=0 <31:bl=0 area=1 zone=1 31:owner=1 vm=1 va=0 <31:owner=1 "
        "33:nvhi=1.1 33:nvlo=0.9 33:evhi=1.1 33:evlo=0.9"
    ],
    "load": [
        "ibus loadid='1' stat=1 area=1 zone=1 pl=0 ql=0 ip=0 iq=0 yp=0 yq=0 owner=1 31:scale=1 33:intrpt=0 "
        "34:dgenp=0 34:dgenq=0 34:dgenm=0 35:loadtype=''"
    ],
    "fixshunt": ["ibus shntid='1' stat=1 gl=0 bl=0"],
    "generator": [
        "ibus machid='1' pg qg qt=9999 qb=-9999 vs ireg=0 35:nreg=0 mbase=100 zr=0 zx=1 rt=0 xt=0 gtap=1 "
        f"stat=1 rmpct=100 pt=9999 pb=-9999 35:baslod=0 {_OWNERS} 31:wmod=0 31:wpf=1"
    ],
    "acline": [
        f"ibus jbus ckt='1' rpu xpu bpu=0 34:name='' {_rates('')} gi=0 bi=0 gj=0 bj=0 stat=1 31:met=1 "
        f"len=0 {_OWNERS}"
    ],
    "sysswd": [f"ibus jbus ckt='1' xpu=0.0001 {_rates('')} stat=1 nstat=1 met=1 stype=2 name=''"],
    "transformer": [
        f"ibus jbus kbus=0 ckt='1' cw=1 cz=1 cm=1 mag1=0 mag2=0 nmet=2 name='' stat=1 {_OWNERS} "
        "33:vecgrp='' 35:zcod=0",
        "r1_2 x1_2 sbase1_2=100 r2_3=0 x2_3=0 sbase2_3=100 r3_1=0 x3_1=0 sbase3_1=100 vmstar=1 anstar=0",
        *map(_winding, (1, 2, 3)),
    ],
    "area": ["iarea isw=0 pdes=0 ptol=10 arname=''"],
    "twotermdc": [
        "name mdc=1 rdc setvl vschd vcmod=0 rcomp=0 delti=0 met='I' dcvmin=0 cccitmx=20 cccacc=1",
        *(_CONVERTER.replace("#", end) for end in "ri"),
    ],
    "vscdc": ["name mdc=1 rdc=1 " + _OWNERS, *(_VSC.replace("#", end) for end in "12")],
    "impcor": [],
    "ntermdc": [],
    "msline": ["ibus jbus mslid='&1' 31:met=1 dum1"],
    "zone": ["izone zoname=''"],
    "iatrans": [],
    "owner": ["iowner owname=''"],
    "facts": [
        "name ibus jbus=0 mode=1 pdes=0 qdes=0 vset=1 shmx=9999 trmx=9999 vtmn=0.9 vtmx=1.1 vsmx=1 imx=0 "
        "linx=0.05 rmpct=100 owner=1 set1=0 set2=0 vsref=0 31:fcreg=0 35:nreg=0 31:mname=''"
    ],
    "swshunt": [
        "ibus 35:shntid='1' modsw=0 32:adjm=0 32:stat=1 vswhi=1.1 vswlo=0.9 swreg=0 35:nreg=0 rmpct=100 "
        "rmidnt='' binit 35:s1=1 n1 b1 35:s2=1 n2=0 b2=0"
    ],
    "gne": [],
    "indmach": [
        "ibus imid='1' stat=1 sc=1 dc=2 area=1 zone=1 owner=1 tc=1 bc=1 mbase=100 ratekv=0 pcode=1 pset"
    ],
    "sub": ["isub name='' lati=0 long=0 srg=0.1"],
    "subnode": ["inode name='' ibus stat=1 vm=1 va=0"],
    "subswd": ["inode jnode swdid='1' name='' type=2 stat=1 nstat=1 xpu=0.0001 rate1=0 rate2=0 rate3=0"],
    "subterm": ["ibus inode type jbus=0 kbus=0 eqid='1'"],
}
_SINCE = {"fixshunt": 31, "sysswd": 34, "gne": 32, "indmach": 33, "sub": 34}
_IN_SUBSTATION = ("subnode", "subswd", "subterm")


def _values(layout, record, version):
    values = {}
    for item in layout.split():
        versions, _, item = item.rpartition(":")
        if versions and (version >= int(versions[1:]) if versions[0] == "<" else version < int(versions)):
            continue
        name, _, default = item.partition("=")
        values[name] = record[name] if name in record else json.loads(default.replace("'", '"'))
    return values


def _line(values, separator):
    return separator.join(f"'{value}'" if isinstance(value, str) else repr(value) for value in values)


def _record(section, record, version, separator):
    lines = [list(_values(layout, record, version).values()) for layout in _LAYOUTS[section]]
    if section == "transformer" and not record.get("kbus"):
        lines = [lines[0], lines[1][:3], lines[2], lines[3][:2]]
    if section == "subterm":
        lines = [[*lines[0][:3], *filter(None, lines[0][3:])]]
    return [_line(line, separator) for line in lines]


def as_raw(case, version, base_mva=100, separator=","):
    """For sections with no layout here, records are given as text."""
    order = [name for name in _LAYOUTS if version >= _SINCE.get(name, 0) and name not in _IN_SUBSTATION]
    if version == 30:
        order.insert(order.index("impcor"), order.pop(order.index("swshunt")))
        shunts = {shunt["ibus"]: shunt for shunt in case.get("fixshunt", ()) if shunt.get("stat", 1)}
        case = case | {"bus": [shunts.get(bus["ibus"], {}) | bus for bus in case["bus"]]}
    heading = _line([0, base_mva, version, 0, 0, 60][: 2 if version == 30 else 6], separator)
    lines = [f"{heading} / PSS(R)E-{version}.0", "A TITLE", ""]
    if version >= 34:
        lines += ["GENERAL, THRSHZ=0.0001, PQBRAK=0.7, BLOWUP=5.0", "0 / END OF SYSTEM-WIDE DATA"]
    for section in order:
        for record in case.get(section, ()):
            lines += [record] if isinstance(record, str) else _record(section, record, version, separator)
            for part in _IN_SUBSTATION if section == "sub" else ():
                inside = [each for each in case[part] if each["isub"] == record["isub"]]
                lines += [*(_record(part, each, version, separator)[0] for each in inside), "0"]
        lines.append(f"0 / END OF {section.upper()} DATA")
    return "\n".join([*lines, "Q", ""])


def as_rawx(case, base_mva=100):
    fields = ["ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq", "title1", "title2"]
    tables = [f'"caseid": {json.dumps({"fields": fields, "data": [0, base_mva, 35, 0, 0, 60, "", ""]})}']
    for section, records in case.items():
        if records and _LAYOUTS[section]:
            layout = " ".join(["isub"] * (section in _IN_SUBSTATION) + _LAYOUTS[section])
            rows = [_values(layout, record, 35) for record in records]
            data = ",\n".join(json.dumps(list(row.values())) for row in rows)
            tables.append(f'"{section}": {{"fields": {json.dumps(list(rows[0]))}, "data": [\n{data}\n]}}')
    return '{"network": {\n' + ",\n".join(tables) + "\n}}\n"


def as_gic(sections, version=3):
    """`sections` holds the rows of each section, in the file's order. Those left off the end are empty."""
    lines = [f"GICFILEVRSN={version}"]
    for rows in [*sections, *[()] * (6 - len(sections))]:
        lines += [*(_line(row, ",") for row in rows), "0 / END OF DATA"]
    return "\n".join([*lines, "Q", ""])
