"""The problems that the tests export, and the means to compile and run them."""

import math
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from problems import PAPER, PRIMES, times

import rgcrt

HERE = Path(__file__).parent
# A compiler, with its flags. .ci/jobs/export.sh tries several.
COMPILER = shlex.split(os.environ.get("RGCRT_EXPORT_CC", "cc -std=c99"))
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
DTYPES = {"double": np.float64, "float": np.float32}

PRFS = (1030, 1110, 1190, 1270, 1370, 1490, 1570, 1690)
NO_GCD = (100 * math.pi, 100 * math.e, 300 * math.sqrt(2), 487.3)
NO_COMMON_FACTOR = (42187, 38543, 40954, 38075, 47614)
FRINGES = tuple(1920 / count for count in (14, 15, 29, 32, 47, 59, 68, 70))
SMALL = (10, 40, 130, 410, 370, 310, 190, 290, 170, 50, 30, 70)


def case(moduli, count, bounds, tolerance, **options):
    return {"moduli": moduli, "count": count, "bounds": bounds, "tolerance": tolerance, **options}


CASES = {
    "pair": case(PAPER, 2, (0, 2000), 12),
    "pair, defaults": case(PAPER, 2, None, None),
    "pair, near the lcm": case(PAPER, 2, (-5000, 5480), 3),
    "pair, equal moduli": case((360, 360, 360), 2, (0, 360), 10),
    "pair, 20 channels": case(times(16, PRIMES), 2, (0, 30000), 1),
    "pair, rounded moduli": case((0.3, 0.5, 0.7), 2, (-1, 1), 0.01),
    "pair, beyond the bound": case(PAPER, 2, (0, 900), 30),
    "pair, widest": case(PAPER, 2, (0, 900), "widest"),
    "pair, by channel": case(PAPER, 2, (0, 2000), (4, 8, 16)),
    "pair, shared factors": case((120, 180, 300, 420), 2, (-200, 900), 6),
    "pair, no gcd": case(NO_GCD, 2, (0, 2000), 3),
    "pair, 3 of 4": case((*PAPER, 1100), 2, (0, 1200), (5, 6, 7, 8), min_hits=3),
    "pair, uneven": case((*PAPER, 1100), 2, (0, 2000), (0.02, 1, 40, 40)),
    "one, defaults": case(PAPER, 1, None, None),
    "one, exact": case((7, 9, 11), 1, (-300, 393), 0),
    "one, one channel": case((360,), 1, (0, 360), 5),
    "one, by channel": case((1100, *PAPER), 1, (0, 5000), (40, 3, 10, 400)),
    "one, any fit": case(PAPER, 1, (0, 1000), 260),
    "one, widest": case((20, 26.67), 1, (-39, 39), "widest"),
    "one, 5 of 8": case(PRFS, 1, (0, 20000), 4, min_hits=5),
    "one, 4 of 6, wide": case(times(40, PRIMES[:6]), 1, (0, 40000), 4, min_hits=4),
    "one, 3 of 4, no gcd": case(NO_GCD, 1, (-900, 3000), (1, 2, 3, 4), min_hits=3),
    "one, 7 of 8 fringes": case(FRINGES, 1, (0, 1920), 0.5, min_hits=7),
    "one, circular": case((360 / 15, 360 / 16), 1, (-180, 180), "widest", circular=True),
    "one, circular, 2 of 3": case(
        (72, 45, 40), 1, (0, 360), (1, 0.5, 0.25), min_hits=2, circular=True
    ),
}
IN_DOUBLE = {
    "pair, 12 channels": case(times(100, PRIMES[:12]), 2, None, 12),
    "pair, 32 channels": case(tuple(range(1000, 4200, 100)), 2, (0, 400000), 14),
    "pair, 4 of 5, gcd 1": case(NO_COMMON_FACTOR, 2, (0, 730000), 5, min_hits=4),
    "pair, 9 of 12": case(SMALL, 2, (0, 173), 3, min_hits=9),
    "pair, gcd 1": case(NO_COMMON_FACTOR, 2, (0, 4_700_000), 150),
    "pair, far from zero": case(PAPER, 2, (10**12, 10**12 + 2000), 12),
    "one, 31 of 32 channels": case(tuple(range(100, 420, 10)), 1, (0, 9000), 2, min_hits=31),
    "one, 20 of 24 channels": case(
        tuple(149.896229 / n for n in range(1, 25)), 1, (0, 100), 0.3, min_hits=20
    ),
    "one, gcd 1": case(NO_COMMON_FACTOR, 1, (0, 47_000_000), 150),
    "one, 10 channels": case(times(100, PRIMES[:10]), 1, None, 20),
}
EXPORTS = {
    f"{name}, {real}": {**options, "type": real}
    for real, cases in (("double", CASES | IN_DOUBLE), ("float", CASES))
    for name, options in cases.items()
}


def write(folder, name, options):
    """Export into `folder`, and return the header."""
    files = rgcrt.export(name=name, **options)
    for file, text in files.items():
        (folder / file).write_text(text)
    return files[f"{name}.h"]


def run(folder, *command):
    child = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert child.returncode == 0, f"{command} gave {child.returncode}\n{child.stderr}"
    return child.stdout


def build(folder, *arguments):
    if not shutil.which(COMPILER[0]):
        pytest.skip(f"no {COMPILER[0]} to compile with; RGCRT_EXPORT_CC names another")
    run(folder, *COMPILER, *STRICT, "-I.", *arguments, "-o", "program", "-lm")
    return folder / "program"


def stated(header, pattern):
    """A number from the header's comment."""
    return float(re.search(pattern, re.sub(r"\n \* +", " ", header))[1])


class Program:
    """An exported decoder, in tests/export/host.c."""

    def __init__(self, folder, options):
        self.folder, self.options, self.dtype = folder, options, DTYPES[options["type"]]
        self.header, source = write(folder, "it", options), folder / "it.c"
        source.write_text(
            source.read_text().replace("/* one step */", "extern long steps; steps++;")
        )
        self.path = build(folder, f"-DREAL={options['type']}", HERE / "host.c", "it.c", "it_test.c")
        self.rounding = stated(self.header, r"Rounding +(\S+)")
        promised = re.search(r"Tolerance +(.*?), in", re.sub(r"\n \* +", " ", self.header))[1]
        self.tolerances = np.array(promised.split(", "), float) * np.ones(len(options["moduli"]))

    def decode(self, sets):
        """Rows of shape (K, count). The run checks the self-test and the stated work too."""
        sets.astype(self.dtype).tofile(self.folder / "readings")
        self.steps = int(run(self.folder, self.path, str(len(sets)), "readings", "results"))
        assert 0 < self.steps <= stated(self.header, r"at most (\d+) steps")
        with open(self.folder / "results", "rb") as results:
            values = np.fromfile(results, self.dtype, len(sets) * sets.shape[-1])
            residual = np.fromfile(results, self.dtype, len(sets))
            status = np.fromfile(results, np.uint8)
        return rgcrt.Estimate(values.reshape(len(sets), -1), status, residual)

    def in_python(self, sets, **changes):
        options = {**self.options, "guess": False, **changes}
        moduli, count, _ = (options.pop(key) for key in ("moduli", "count", "type"))
        if count == 2:
            return rgcrt.robust_generalized_crt(sets, moduli, **options)
        values, status, residual = rgcrt.robust_crt(sets[..., 0], moduli, **options)
        return rgcrt.Estimate(values[..., None], status, residual)
