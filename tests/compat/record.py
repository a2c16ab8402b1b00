"""Record what the installed release does: ``python -I tests/compat/record.py``.

It writes a folder named after the version, for test_releases.py to replay. A recording is never
edited, except to correct a wrong result, so the helpers that its expressions call must not change.
"""

import base64
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np

import rgcrt
from rgcrt._cli import main

PAPER = [300, 500, 700]
FOUR = [300, 500, 700, 1100]
PAIR = [[108, 209], [92, 399], [397, 507]]
RADAR = [(70, 23), (80, 19), (110, 17), (130, 13)]
SEEN = [[(40.1, 16)], [(9.9, 8)], [(30, 4), (77, 9)], []]

CALLS = """
crt([2, 3, 6], [9, 10, 11])
crt([[29, 84], [5, 5]], [30, 85], bounds=(-255, 255))
crt([1, 2], [2**61 - 1, 2**61])
crt([0, 1], [30, 85])
generalized_crt([[69, 195], [95, 169], [69, 395]], PAPER)
generalized_crt([{2}, {2, 3}, {2, 9}], [7, 8, 11], bounds=(0, 18))
robust_crt([-9.1, 10.7], [19.9875, 26.65], bounds=(-39.975, 39.975))
robust_crt(rows(1, PAPER, 10500, 20), PAPER)
robust_crt(rows(1, PAPER, 10500, 20).astype("i4"), PAPER)
robust_crt(rows(1, PAPER, 10500, 20).astype("f4"), PAPER, workers=2)
robust_crt(rows(1, PAPER, 10500, 40), PAPER, tolerance=15)
robust_crt(rows(1, PAPER, 10500, 20), PAPER, weights=[1, 2, 4])
robust_crt(rows(1, [420, 450, 480], 19200, 6), [420, 450, 480], bounds=(0, 19200), tolerance=7)
robust_crt([[100, np.nan, 300], [100, 0, 300]], PAPER)
robust_crt(np.ma.masked_equal([[100, 7, 300], [100, 0, 300]], 7), PAPER)
robust_crt([100, 0, 300], PAPER, bounds=(0, 20000))
robust_crt([100, 0, 300], PAPER, out=robust_crt([1, 1, 1], PAPER))
robust_crt([100, 0], PAPER)
robust_crt([100, 0, 300], [300, -5, 700])
robust_generalized_crt(PAIR, PAPER)
robust_generalized_crt(residue_sets=PAIR, moduli=Moduli(PAPER), tolerance=5)
robust_generalized_crt(rows(2, PAPER, 2200, 12), PAPER)
robust_generalized_crt(rows(2, PAPER, 2200, 12), PAPER, method="cluster")
robust_generalized_crt(rows(2, PAPER, 2200, 25), PAPER, method="search")
robust_generalized_crt(rows(2, PAPER, 2200, 25), PAPER, weights=[4, 2, 1])
robust_generalized_crt(rows(2, PAPER, 2200, 10) - 900, PAPER, bounds=(-900, 1300), tolerance=11)
robust_generalized_crt(rows(2, EIGHT, 9000, 10), EIGHT, bounds=(0, 9000))
robust_generalized_crt(PAIR, PAPER, method="guess")
resolve([[6], [5, 6], [2, 6, 9]], [7, 8, 11], bounds=(0, 40), tolerance=0)
resolve(rows(2, EIGHT, 9000, 2)[:3], EIGHT, bounds=(0, 9000), tolerance=3, min_hits=6)
estimate_frequencies(tones(PAPER), PAPER)
estimate_frequencies(tones(PAPER, [8123.4]), PAPER, 1, bounds=(0, 10000), tolerance=1)
design_moduli(2000, 12)
design_moduli(5000, 2.5, channels=4, count=1)
explain(PAIR, PAPER)
str(explain(PAIR, PAPER))
[(m.values, m.gcd, m.cofactors, m.lcm) for m in map(Moduli, [PAPER, [19.9875, 26.65]])]
[(Moduli(PAPER).dynamic_range(count), Moduli(PAPER).error_bound(count)) for count in (1, 2)]
Moduli.from_cofactors(100, [3, 5, 7])
[(status.name, status.value) for status in Status]
robust_crt(rows(1, FOUR, 1400, 20), FOUR, bounds=(0, 1400), tolerance=12, min_hits=3)
robust_crt(rows(1, FOUR, 1400, 9), FOUR, bounds=(0, 1400), sigma=[3, 4, 5, 6], min_hits=3)
robust_crt(rows(1, PAPER, 10500, 40), PAPER, sigma=12)
robust_crt(rows(1, PAPER, 10500, 9), PAPER, sigma=3 + scatter(11, 3, seed=3))
robust_crt(rows(1, PAPER, 10500, 20), PAPER, tolerance=10 + 10 * scatter(11, 3, seed=3))
robust_crt(rows(1, PAPER, 10500, 40), PAPER, tolerance=[10, 15, 20], guess=False)
robust_crt(rows(1, PAPER, 10500, 20), PAPER, circular=True)
robust_crt(rows(1, PAPER, 10500, 20), PAPER, around=30000 * scatter(11, seed=3))
robust_crt([920, 538], [1499, 1875], bounds=(0, 7400), tolerance="widest")
robust_generalized_crt(rows(2, PAPER, 2200, 12), PAPER, sigma=5)
robust_generalized_crt(rows(2, EIGHT, 9000, 10), EIGHT, bounds=(0, 9000), tolerance=8, min_hits=7)
unwrap([5.09, 1.40, 5.24], periods=[42, 45, 48], bounds=(0, 1920))
unwrap([[3188, 2046], [1, 4095]], [360 / 64, 360 / 63], turn=4096, around=700)
unwrap([[5.1], [5.5], [5.6]], [9.375, 1.875, 1.25], offset=[0.1, -0.2, 0.3], sigma=0.1, axis=0)
resolve(SEEN, RADAR, bounds=[(0, 500), (-50, 50)], sigma=(0.2, 0.1), min_hits=3)
estimate_frequencies([wave.real for wave in tones(PAPER, [1098.3])], PAPER, count=1)
design_moduli(2000, 12, channels=4, count=1, min_hits=3)
[Moduli(PAPER).error_bound(1, bounds=(0, 1000), min_hits=hits) for hits in (1, 2, 3)]
sorted(export(PAPER, name="pair", bounds=(0, 2000), tolerance=12))
""".strip().splitlines()

EXPORT = 'export(PAPER, name="pair", bounds=(0, 2000), tolerance=12)'

PICKLES = """
Moduli(PAPER)
Moduli([19.9875, 26.65])
Status.AMBIGUOUS
robust_generalized_crt(rows(2, PAPER, 2200, 12)[:2], PAPER)
resolve([[6], [5, 6], [2, 6, 9]], [7, 8, 11], bounds=(0, 40), tolerance=0)
explain(PAIR, PAPER)
robust_crt(rows(1, FOUR, 1400, 9)[:2], FOUR, bounds=(0, 1400), sigma=4, min_hits=3)
resolve(SEEN, RADAR, bounds=[(0, 500), (-50, 50)], sigma=(0.2, 0.1), min_hits=3)
""".strip().splitlines()

PLANS = """
numba.plan(PAPER, dtype="int64")
numba.plan(PAPER, 2, dtype="int64", bounds=(0, 2000), tolerance=12, method="search")
numba.plan(PAPER, dtype="int64", bounds=(0, 2000), sigma=4, min_hits=3, guess=False)
""".strip().splitlines()

COMMANDS = """
solve --moduli 300,500,700 108,209 92,399 397,507
solve --moduli 300,500,700 --tolerance 5 --method search 108,209 92,399 397,507
solve --moduli 300.0,500,700 --weights 1,2,4 205 3 394
solve --moduli 19.9875,26.65 --bounds -39.975,39.975 -9.1 10.7
solve --moduli 300,500,700 --input pairs.csv --output values.csv --force --workers 2
solve --moduli 300,500,700 --input log.csv --columns r300,r500,r700
solve --moduli 300,500,700 --input log.csv --columns 3,4,2 --skip 2 --decimal ,
solve --moduli 300,500,700 --input pairs.npy
solve --moduli 300,500,700 --input absent.csv
design --range 2000 --error 12
design --range 5000 --error 2.5 --channels 4 --count 1
frequencies --rates 300,500,700 300.npy 500.npy 700.npy
frequencies --rates 300,500,700 --count 2 --bounds 0,2000 --tolerance 1 300.npy 500.npy 700.npy
solve --moduli 300,500,700,1100 --bounds 0,1400 --sigma 3 --min-hits 3 103 250 298 1001
solve --moduli 1499,1875 --bounds 0,7400 --tolerance widest 920 538
solve --moduli 300,500,700 --input log.csv --columns r300,r500,r700 --keep time
unwrap --periods 30,50,70 --turn 360 120 0 154
unwrap --periods 30,50,70 --turn 360 --offset 1,2,3 --sigma 2 --output values.csv 120 0 154
check --moduli 300,500,700,1100 --bounds 0,1400 --count 1
""".strip().splitlines()
SKY = "resolve --prfs 10300,11100,12700,13600 --wavelength 0.03 --bounds 0,100e3 -700,700"
COMMANDS += [
    f"{SKY} --sigma 12 0.5 --min-hits 3 --input sky.csv --output values.csv",
    f"{SKY} --tolerance 40 2 --min-hits 3 --input sky.csv",
]
DETECTIONS = """prf,range,velocity
10300,8207,35.2
10300,3630,51.3
11100,8191,34.6
11100,6795,87.9
12700,8204,35.1
12700,2950,140.0
13600,8198,35.3
13600,3209,199.8
"""


def scatter(*shape, seed):
    """Numbers in [0, 1) that are the same on every platform and with every NumPy."""
    prime = 1_000_003
    return (
        np.reshape([pow(7, 1000 * seed + 97 * i, prime) for i in range(np.prod(shape))], shape)
        / prime
    )


def rows(count, moduli, high, noise):
    """Eleven noisy measurements of `count` values below `high`."""
    values = high * scatter(11, 1, count, seed=1)
    errors = noise * (2 * scatter(11, len(moduli), count, seed=2) - 1)
    readings = (values + errors) % np.c_[moduli]
    return readings[..., 0] if count == 1 else readings


def tones(rates, frequencies=(1098.3, 1898.7)):
    return [np.exp(2j * np.pi * np.outer(frequencies, np.arange(r) / r)).sum(0) for r in rates]


def evaluate(expression):
    names = {**vars(rgcrt), **globals(), "EIGHT": [100 * p for p in (3, 5, 7, 11, 13, 17, 19, 23)]}
    if expression.startswith("numba."):
        names["numba"] = importlib.import_module("rgcrt.numba")
    return eval(expression, names)


def plain(value):
    """A result in the types of JSON."""
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "array": value.tolist()}
    if isinstance(value, rgcrt.Moduli):
        return {"Moduli": list(value.values)}
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if hasattr(value, "_fields"):  # as a list too, since programs unpack it
        return {
            "fields": list(value._fields),
            "items": plain([*value]),
            "ok": plain(np.array(value.ok)),
            **{name: plain(array) for name, array in vars(value).items() if array is not None},
        }
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def outcome(expression):
    try:
        return plain(evaluate(expression))
    except (TypeError, ValueError) as error:
        return {"raises": "TypeError" if isinstance(error, TypeError) else "ValueError"}


def run(line):
    """Run a command among the files that it may read. Standard error is free to change."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("pairs.csv").write_text(
            "a300,b300,a500,b500,a700,b700\n108,209,92,399,397,507\n69,,95,169,69,395\n"
        )
        Path("log.csv").write_text("Run 7\ntime;r700;r300;r500\n12:00:00;394,5;205,5;3\n")
        Path("sky.csv").write_text(DETECTIONS)
        np.save("pairs.npy", rows(2, PAPER, 2200, 12))
        for rate, samples in zip(PAPER, tones(PAPER), strict=True):
            np.save(f"{rate}.npy", samples)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            status = main(line.split())
        written = [path.read_text() for path in Path().glob("values.csv")]
    return {"status": status, "printed": printed.getvalue(), "written": written}


def parameters(function):
    return [
        [p.name, p.kind.name, p.default is p.empty]
        for p in inspect.signature(function).parameters.values()
    ]


def pickled(value):
    return base64.b64encode(pickle.dumps(value, 4)).decode()


def record():
    embedded = [f"numba.{name}" for name in evaluate("numba.__all__")]
    names = [*rgcrt.__all__, *embedded]
    functions = [name for name in names if not inspect.isclass(evaluate(name))]
    return {
        "calls": {call: outcome(call) for call in CALLS},
        "commands": {line: run(line) for line in COMMANDS},
        "signatures": {name: parameters(evaluate(name)) for name in functions},
        # Numba pickles a compiled function by value, for its own release alone.
        "names": {name: pickled(evaluate(name)) for name in [*rgcrt.__all__, "numba.plan"]},
        "objects": {call: [pickled(evaluate(call)), outcome(call)] for call in PICKLES},
        "plans": {call: pickled(evaluate(call)) for call in PLANS},
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / rgcrt.__version__
    folder.mkdir()
    shutil.copy(Path(rgcrt.get_include(), "rgcrt.h"), folder)
    shutil.copy(Path(rgcrt.__file__).with_name("capi.pxd"), folder)
    (folder / "pair.h").write_text(evaluate(EXPORT)["pair.h"])
    for kind, cases in record().items():
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in cases.items()]
        (folder / f"{kind}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
