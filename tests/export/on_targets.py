"""What needs the tools that .ci/jobs/export.sh installs. pytest runs this only when it is named."""

import re

import pytest
from exported import EXPORTS, HERE, STRICT, run, stated, write

pytestmark = pytest.mark.once

CHIPS = {  # the board, and the flags
    "M0": ("mps2-an385", "-mcpu=cortex-m0 -Os"),
    "M4F": ("mps2-an386", "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16 -O2"),
    "M7": ("mps2-an500", "-mcpu=cortex-m7 -mfloat-abi=hard -mfpu=fpv5-d16 -O2 -ffp-contract=fast"),
}
SOME = [
    *(f"{name}, {real}" for name in ("pair", "pair, by channel") for real in ("double", "float")),
    *("pair, 20 channels, double", "pair, 3 of 4, float", "one, 10 channels, double"),
    *("one, 5 of 8, float", "one, circular, float", "one, 3 of 4, no gcd, double"),
    *("pair, no gcd, double", "pair, 32 channels, double", "one, any fit, double"),
]


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("name", SOME)
def test_on_a_cortex_m(name, chip, tmp_path):
    header, (board, flags) = write(tmp_path, "it", EXPORTS[name]), CHIPS[chip]
    compiler = ["arm-none-eabi-gcc", "-std=c99", "-mthumb", *flags.split(), *STRICT, "-I."]
    run(tmp_path, *compiler, "-c", "it.c")

    # No variables, and nothing from outside but libm and what the compiler itself calls.
    for kind, symbol in re.findall(r"(\w) (\S+)\n", run(tmp_path, "arm-none-eabi-nm", "it.o")):
        needed = re.fullmatch(r"fmodf?|sqrtf?|memcpy|memset|__aeabi_\w+|__gnu_\w+", symbol)
        assert kind in "trT" or (kind == "U" and needed), symbol
        assert kind != "T" or symbol.startswith("it_")
        assert name.endswith("double") or not re.match("__aeabi_d|fmod$|sqrt$", symbol)

    layout = "-Wl,--section-start=.vectors=0,-Ttext=0x100,--entry=reset"
    sources = HERE / "cortex_m.c", "it.o", "it_test.c"
    run(tmp_path, *compiler, "-nostartfiles", layout, *sources, "-o", "image", "-lm")
    emulator = f"timeout 60 qemu-system-arm -M {board} -nodefaults -display none -kernel image"
    console = "-chardev file,id=out,path=stack -semihosting-config enable=on,chardev=out"
    run(tmp_path, *emulator.split(), *console.split())
    stack = int((tmp_path / "stack").read_text())
    print(f"{name}, on the {chip}: {stack} bytes of stack")
    assert 0 < stack <= stated(header, r"at most (\d+) bytes")


@pytest.mark.parametrize("compiler", ["gcc -std=c99", "clang -std=c99", "g++ -x c++"])
@pytest.mark.parametrize("name", SOME)
def test_the_frames_on_the_host_add_up_to_less_than_is_stated(name, compiler, tmp_path):
    header = write(tmp_path, "it", EXPORTS[name])
    run(tmp_path, *compiler.split(), *STRICT, "-O2", "-fstack-usage", "-c", "it.c")
    frames = [line.split("\t") for line in (tmp_path / "it.su").read_text().splitlines()]
    assert all(kind in ("static", "dynamic,bounded") for *_, kind in frames)
    assert 0 < sum(int(size) for _, size, _ in frames) <= stated(header, r"at most (\d+) bytes")


@pytest.mark.parametrize("source", ["it.c", "it_test.c"])
def test_double_refuses_constants_in_single_precision(source, tmp_path):
    write(tmp_path, "it", EXPORTS["pair, rounded moduli, double"])
    with pytest.raises(AssertionError, match="constants_need_the_precision_of_double"):
        run(tmp_path, "gcc", "-fsingle-precision-constant", "-c", source)
