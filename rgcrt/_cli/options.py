"""Argument types that the subcommands share."""

import argparse


def number(text: str) -> float:
    """An int where `text` spells one, so that it stays exact, and otherwise a float."""
    try:
        return int(text)
    except ValueError:
        pass
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, got {text!r}") from None


def numbers(text: str) -> list[float]:
    """Numbers separated by commas."""
    return [number(part) for part in text.split(",")]
