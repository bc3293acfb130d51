"""Coverage-guided fuzzing of one case reader: python -m tests.adapters.cases.fuzz READER [SECONDS] [FOLDER]

It needs the `fuzz` extra. A case may be refused with an `InputError`. Any other exception, a warning, or
an input that takes longer than 20 s stops the run, and the input is saved in FOLDER beside the corpus.
"""

import random
import re
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["adapters"], enable_loader_override=False):
    from adapters.cases.load import load_case
    from adapters.cases.ranking import rank_estimates

from optimizer.errors import InputError
from tests.adapters.cases import samples
from tests.adapters.cases.full_case import full_case, full_gic
from tests.adapters.cases.writers import as_raw, as_rawx

HANG_SECONDS = 20
_FIELD = re.compile(rb"'[^'\n]*'|\"[^\"\n]*\"|[^\s,;\[\]{}]+")
_VALUES = [b"", *b"0 1 2 3 4 5 -1 -0 0.5 99 1e-9 1e14 -1e14 1e308 nan inf -Inf x '' \"\" null Q / ,".split()]
_MORE_TABLES = """mpc.dcline = [30 50 1 10 9 1 2];
mpc.bus_name = {'A'; 'B'; 'C'; 'D'; 'E'; 'F'};
%column_names% gmd_bus status
mpc.gmd_blocker = {1 1};
%column_names% bus_i gen_sid
mpc.gen_sourceid = {10 'G'};
"""


def seeds(reader):
    if reader == "raw":
        return [as_raw(full_case(version), version) for version in range(30, 36)]
    if reader == "rawx":
        return [as_rawx(full_case())]
    if reader == "gic":
        return [full_gic(3), full_gic(4)]
    curve, pieces = "400 0 0 400 -200 200 -90 90;", "1 0 0 3 0 0 100 2000 400 9000"
    fuller = samples.changed(samples.MATPOWER, "400 0;", curve, "2 0 0 3 0.01 20 5", pieces)
    return [samples.MATPOWER, fuller + _MORE_TABLES]


def mutate(data, most, seed):
    """Mostly whole fields and lines, since few changes of single bytes get past the syntax."""
    draw = random.Random(seed)
    fields, lines = list(_FIELD.finditer(data)), data.split(b"\n")
    if not fields or (choice := draw.random()) < 0.25:
        return atheris.Mutate(data, most)
    if choice < 0.8:
        field, value = draw.choice(fields), draw.choice([draw.choice(_VALUES), draw.choice(fields)[0]])
        return (data[: field.start()] + value + data[field.end() :])[:most]
    at, count = draw.randrange(len(lines)), draw.randint(1, 5)
    lines[at : at + count] = lines[at : at + count] * draw.choice([0, 2])
    return b"\n".join(lines)[:most]


def main(reader, seconds=600, folder="results/fuzz"):
    corpus = Path(folder) / reader
    corpus.mkdir(parents=True, exist_ok=True)
    for number, text in enumerate(seeds(reader)):
        (corpus / f"seed-{number}").write_text(text)
    scratch = Path(tempfile.mkdtemp(dir=folder))
    (scratch / "case.raw").write_text(as_raw(full_case(), 35))
    (scratch / "case.gic").write_text(full_gic())
    warnings.simplefilter("error")

    def read(data):
        (scratch / f"case.{reader}").write_bytes(data)
        try:
            case = load_case(scratch / f"case.{'raw' if reader == 'gic' else reader}")
            rank_estimates(case.grid, case.estimates)
        except InputError:
            pass

    limits = [f"-max_total_time={seconds}", f"-timeout={HANG_SECONDS}", "-max_len=16384"]
    limits.append("-rss_limit_mb=8192")  # under Atheris's tracing, memory grows with every run
    options = [*limits, f"-artifact_prefix={corpus}-", "-print_final_stats=1", str(corpus)]
    atheris.Setup([sys.argv[0], *options], read, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    if sys.argv[1:2] not in (["raw"], ["rawx"], ["gic"], ["m"]):
        sys.exit(f"{__doc__}\nREADER is raw, rawx, gic or m.")
    main(*sys.argv[1:])
