"""Redraw the two figures of the paper's section V, and print their numbers."""

import argparse
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from tqdm import tqdm

from benchmarks._timing import race, report
from rgcrt import Moduli, robust_generalized_crt

Array = NDArray[Any]

ERROR_LEVELS = [0, 3, 6, 9, 12, 15]
SNRS = list(range(-22, -5))  # dB
# The first three have similar rates. The last has the cofactors of the first, at twice the rates.
RATES = [
    Moduli.from_cofactors(100, (3, 5, 7)),
    Moduli.from_cofactors(40, (7, 13, 17)),
    Moduli.from_cofactors(10, (31, 49, 71)),
    Moduli.from_cofactors(200, (3, 5, 7)),
]


def decode(sets: Array, moduli: Moduli, high: int, method: str) -> Array:
    """Values below `high`. Where the method has no guess, it is the middle of the range."""
    values = robust_generalized_crt(sets, moduli, bounds=(0, high), method=method).values
    return np.where(values < 0, high // 2, values)


def non_robust(sets: Array, moduli: Moduli, high: int) -> Array:
    """Average the common remainders in the order given, and go on as if they were exact."""
    common = np.rint((sets % moduli.gcd).mean(axis=-2, keepdims=True)).astype(int)
    quotients = np.rint((sets - common) / moduli.gcd).astype(int)
    return decode(quotients * moduli.gcd + common, moduli, high, "cluster")


METHODS = {
    "search": partial(decode, method="search"),
    "robust": partial(decode, method="cluster"),
    "non-robust": non_robust,
}


def noisy(rng: np.random.Generator, trials: int, tau: int) -> tuple[Array, Array]:
    """Pairs of integers below 2000, and their residue sets with errors up to τ."""
    values = np.sort(rng.integers(0, 2000, (trials, 2)))
    sets = values[:, None] + rng.integers(-tau, tau, (trials, 3, 2), endpoint=True)
    return values, np.sort(sets % np.array(RATES[0].values)[:, None])


def errors_against_tau(rng: np.random.Generator, trials: int) -> Array:
    """The absolute errors of the paper's algorithm: (τ, trial, value)."""
    errors = []
    for tau in tqdm(ERROR_LEVELS, desc="Figure 1"):
        values, sets = noisy(rng, trials, tau)
        errors.append(np.abs(decode(sets, RATES[0], 2000, "cluster") - values))
    return np.array(errors)


def detect(rng: np.random.Generator, tones: Array, rate: int) -> Array:
    """The two highest bins of one second's DFT, at each SNR: (SNR, trial, 2).

    Where the highest stands a whole tone above the next, it more likely holds both tones.
    """
    turns = tones[..., None] * np.arange(rate) % rate / rate
    signal = np.fft.fft(np.exp(2j * np.pi * turns).sum(axis=1))
    noise = np.fft.fft(rng.normal(0, 0.5**0.5, (len(tones), 2 * rate)).view(complex))
    sets = []
    for snr in SNRS:
        heights = np.abs(signal + 10 ** (-snr / 20) * noise)
        bins = np.argpartition(heights, -2)[:, -2:]
        second, first = np.take_along_axis(heights, bins, axis=1).T
        sets.append(np.sort(np.where((first - second > rate)[:, None], bins[:, 1:], bins)))
    return np.array(sets)


def errors_against_snr(rng: np.random.Generator, trials: int, rates: Moduli) -> dict[str, Array]:
    """Each method's mean relative error, and its share of inexact trials: (2, SNR)."""
    high = math.ceil(2 * rates.gcd * math.prod(rates.cofactors) ** 0.5)
    tones = np.sort(rng.integers(1, high, (trials, 2)))
    blocks = np.array_split(tones, max(trials // 500, 1))
    sets = np.hstack(
        [
            np.stack([detect(rng, block, rate) for rate in rates], axis=2)
            for block in tqdm(blocks, desc=f"Figure 2, {label(rates)}")
        ]
    )
    curves = {}
    for name, method in METHODS.items():
        errors = np.abs(method(sets, rates, high) / tones - 1)
        curves[name] = np.array([errors.mean(axis=(1, 2)), errors.any(axis=2).mean(axis=1)])
    return curves


def label(rates: Moduli) -> str:
    return f"M = {rates.gcd}, m = {rates.cofactors}"


def draw_against_tau(errors: Array) -> Figure:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(ERROR_LEVELS, errors.mean(axis=(1, 2)), "o-", label="mean error $E_N$")
    axes.plot(ERROR_LEVELS, ERROR_LEVELS, "k--", linewidth=1, label="τ")
    axes.axvline(RATES[0].error_bound(2), color="0.5", linestyle=":", label="M / 8")
    axes.set(xlabel="Largest remainder error τ", ylabel="Error", xticks=ERROR_LEVELS)
    axes.set_title(label(RATES[0]), size="medium")
    axes.legend()
    return figure


def draw_against_snr(curves: dict[Moduli, dict[str, Array]]) -> Figure:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    panels = figure.subplots(2, len(curves), sharex=True, sharey="row")
    for column, (rates, by_method) in zip(panels.T, curves.items(), strict=True):
        for (method, pair), style in zip(by_method.items(), ["o-", "+-", "^:"], strict=True):
            for axes, curve in zip(column, np.where(pair, pair, np.nan), strict=True):
                axes.semilogy(SNRS, curve, style, fillstyle="none", linewidth=1, label=method)
                axes.grid(True, color="0.9")
        column[0].set_title(label(rates), size="medium")
        column[1].set(xlabel="SNR (dB)", xticks=SNRS[::4])
    panels[0, 0].set_ylabel("Mean relative error $E_f$")
    panels[1, 0].set_ylabel("Share of trials with any error")
    figure.legend(handles=panels[0, 0].lines, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs/images")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    args.output.mkdir(parents=True, exist_ok=True)

    errors = errors_against_tau(rng, args.trials)
    draw_against_tau(errors).savefig(args.output / "error_against_tau.png", dpi=110)
    curves = {rates: errors_against_snr(rng, args.trials, rates) for rates in RATES}
    draw_against_snr(curves).savefig(args.output / "error_against_snr.png", dpi=110)

    print(" tau  mean error  largest  trials beyond tau")
    for tau, some in zip(ERROR_LEVELS, errors, strict=True):
        print(f"{tau:4}{some.mean():12.2f}{some.max():9}{(some > tau).any(axis=1).sum():19}")
    for rates, by_method in curves.items():
        print(f"\n{label(rates)}: mean relative error (trials with any error)")
        print(" SNR" + "".join(f"{method:>20}" for method in by_method))
        for snr, *row in zip(SNRS, *(pair.T for pair in by_method.values()), strict=True):
            print(f"{snr:4}" + "".join(f"{error:10.2g} ({share:7.2%})" for error, share in row))

    _, sets = noisy(rng, args.trials, 12)
    times = race({name: partial(method, sets, RATES[0], 2000) for name, method in METHODS.items()})
    report("\nTime of the search over that of the robust method", times["search"] / times["robust"])


if __name__ == "__main__":
    main()
