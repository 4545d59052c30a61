"""Ctrl-C at a moment that does not depend on the machine's speed."""

import _thread

from robustdsl.programs.running import Watch


def press_ctrl_c_in(callback, monkeypatch):
    """Once, when HiGHS first calls this method of `Watch`."""
    answer, presses = getattr(Watch, callback), [_thread.interrupt_main]

    def press_once(watch, event):
        while presses:
            presses.pop()()
        answer(watch, event)

    monkeypatch.setattr(Watch, callback, press_once)
