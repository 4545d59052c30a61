"""Values by name, as `--seen` and `--decided` take them."""

import json
from pathlib import Path
from typing import Any

from robustdsl.errors import DataError


def read_assignments(words: list[str], flag: str) -> dict[str, Any]:
    """Each word is NAME=VALUE or a JSON file. A later value replaces an earlier one."""
    values: dict[str, Any] = {}
    for word in words:
        name, is_pair, text = word.rpartition("=")
        if not is_pair or word.endswith(".json"):
            values |= _in_file(Path(word), flag)
            continue
        try:
            values[name.strip()] = float(text)
        except ValueError:
            raise DataError(f"{flag} has {text!r} for {name}. Give a number.") from None
    return values


def _in_file(path: Path, flag: str) -> dict[str, Any]:
    remedy = f'Give {flag} NAME=VALUE, or a JSON file such as {{"NAME": 1.5}}.'
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. {remedy}") from None
    except json.JSONDecodeError as error:
        raise DataError(f"{path}, line {error.lineno}, is not JSON: {error.msg}. {remedy}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise DataError(f"{path} holds no values by name. {remedy}")
    # What `solve --json` prints.
    return dict(content["here_and_now"]) if isinstance(content.get("here_and_now"), dict) else content
