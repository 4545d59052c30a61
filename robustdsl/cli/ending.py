"""What `solve` does between the solve and its report: saving, refining and drawing."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass

import robustdsl as rd
from robustdsl.cli.refining import Refinement, draw, mean_cost, samples_for
from robustdsl.cli.stopping import Stop
from robustdsl.cli.streams import output_to_stderr
from robustdsl.errors import DataError, ModelError
from robustdsl.files import write_atomically
from robustdsl.status import Status


@dataclass
class Ending:
    """Keeps what each step achieved, so that neither a fault nor a request to stop loses the steps before it."""

    result: "rd.Result"
    arguments: Namespace
    stop: Stop
    refined: Refinement | None = None
    error: str = ""

    @property
    def policy(self) -> "rd.Policy | None":
        return self.result.policy if self.refined is None else self.refined.policy

    def complete(self) -> None:
        try:
            with suppress(KeyboardInterrupt):
                if self.arguments.refine_on is None or self.result.status is Status.INTERRUPTED or self.policy is None:
                    self._save()
                else:
                    self._refine(self.policy)
        except (ModelError, DataError) as error:
            self.error = str(error)

    def _save(self) -> None:
        target = self.arguments.save
        if target is not None and self.policy is None:
            print(f"robustdsl: there is no policy, so {target} was not written.", file=sys.stderr)
        elif target is not None and self.policy is not None:
            try:
                self.policy.save(target)
            except KeyboardInterrupt:
                raise DataError(f"{target} was not written, as the save was interrupted.") from None

    def _refine(self, solved: "rd.Policy") -> None:
        arguments = self.arguments
        # A file holds the solved policy meanwhile. The reader of a pipe expects one policy only.
        if arguments.save is not None and (arguments.save.is_file() or not arguments.save.exists()):
            self._save()
        try:
            with self._cancellable():
                samples = samples_for(solved, arguments.refine_on)
                self.refined = Refinement(self.result.refine(samples, arguments.slack or 0.0, arguments.time_limit))
        finally:
            self._save()
        with self._cancellable():
            best = self.refined.policy
            self.refined = Refinement(best, mean_cost(best, samples), mean_cost(solved, samples))
            picture = None if arguments.plot is None else draw(self.result, samples, arguments, self.stop)
        if picture is not None:
            write_atomically(arguments.plot, picture)

    @contextmanager
    def _cancellable(self) -> Iterator[None]:
        with output_to_stderr() if self.arguments.json else nullcontext(), self.stop.allowed():
            yield
