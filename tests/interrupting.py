"""Ctrl-C at a moment that does not depend on the machine's speed."""

import _thread

from robustdsl.programs.running import Watch


def press_ctrl_c_in_a_run(monkeypatch):
    """Once, when a solver first calls back."""
    answer, presses = Watch.must_stop, [_thread.interrupt_main]

    def press_once(watch, work):
        while presses:
            presses.pop()()
        return answer(watch, work)

    monkeypatch.setattr(Watch, "must_stop", press_once)
