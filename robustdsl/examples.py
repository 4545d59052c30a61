"""Stands for the folder `examples` in a clone. A wheel carries that folder here instead."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[1] / "examples")]
