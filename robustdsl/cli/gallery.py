"""Finds and runs the examples."""

import ast
import importlib
import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from robustdsl import examples
from robustdsl.errors import DataError, suggestion


def descriptions() -> dict[str, str]:
    """Each example's name, with the first line of its docstring."""
    folder = _folder()
    sources = {path.stem: path for path in folder.glob("[!_]*.py")}
    sources |= {path.parent.name: path for path in folder.glob("*/__init__.py")}
    return {
        name: (ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or "").partition("\n")[0]
        for name, path in sorted(sources.items())
    }


def run_example(name: str, arguments: list[str], as_json: bool) -> int:
    """An example that has no `--json` of its own gets its report wrapped in JSON."""
    name, known = name.replace("-", "_"), descriptions()
    if name not in known:
        raise DataError(f"There is no example {name!r}.{suggestion(name, known)} Choose from: {', '.join(known)}.")
    if not as_json or _has_json(name) or {"-h", "--help"} & set(arguments):
        return _run(name, arguments + ["--json"] * (as_json and _has_json(name)))
    with redirect_stdout(io.StringIO()) as report:
        code = _run(name, arguments)
    print(json.dumps({"example": name, "exit_code": code, "report": report.getvalue().splitlines()}, indent=2))
    return code


def _has_json(name: str) -> bool:
    sources = [*_folder().glob(f"{name}.py"), *_folder().glob(f"{name}/*.py")]
    return any('"--json"' in path.read_text(encoding="utf-8") for path in sources)


def _run(name: str, arguments: list[str]) -> int:
    # The example's own usage line is headed by the command that the user typed.
    typed, sys.argv = sys.argv, [f"robustdsl example {name}", *arguments]
    try:
        return int(importlib.import_module(f"{examples.__name__}.{name}").main(arguments))
    finally:
        sys.argv = typed


def _folder() -> Path:
    return Path(examples.__path__[0])
