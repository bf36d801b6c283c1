"""What became of each scene, and the file that says so."""

import json
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from nlxr.errors import NlxrError
from nlxr.io.destination import OutputExists
from nlxr.io.storage.claim import Busy
from nlxr.io.storage.retries import cause
from nlxr.jobs.cluster.engines import ClusterError
from nlxr.pipeline.definition import Pipeline
from nlxr.redaction import redacted
from nlxr.version import __version__

REPORT_FORMAT = 1


@dataclass
class Outcome:
    """Its names are those for show, without secrets."""

    scene: str
    inputs: list[str]
    output: str
    # Then one of: done, skipped (finished earlier), waiting (for files or another job), failed.
    status: str = "pending"
    message: str | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None
    tiles: int | None = None
    resumed_tiles: int | None = None
    summary: list[str] = field(default_factory=list)
    # Only in a dry run.
    core_hours: float | None = None

    def end(self, status: str, message: object = None) -> None:
        self.status, self.message = status, None if message is None else redacted(message)

    @contextmanager
    def at_stake(self) -> Iterator[None]:
        """Time a step. Whatever goes wrong in it ends this scene and no other."""
        start = time.monotonic()
        try:
            yield
        except ClusterError:
            raise
        except (Busy, OutputExists) as error:
            # An output can only be in the way if an overlapping run has just finished it.
            self.end("waiting", error)
        except NlxrError as error:
            self.end("failed", error)
        except Exception as error:
            if os.environ.get("NLXR_DEBUG"):
                raise
            self.end("failed", f"{type(error).__name__}: {cause(error)}.")
        self.seconds = round((self.seconds or 0) + time.monotonic() - start, 3)


class Report:
    """It is only ever written, so a damaged one does no harm."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._started = pipeline, _now()
        self.outcomes: list[Outcome] = []
        self.error: str | None = None
        self.exit_code = 0

    def counts(self) -> dict[str, int]:
        return dict(Counter(outcome.status for outcome in self.outcomes))

    def save(self, finished: bool) -> None:
        report: dict[str, Any] = {
            "format": REPORT_FORMAT,
            "nlxr": __version__,
            "pipeline": str(self._pipeline.path),
            "started": self._started,
            "finished": _now() if finished else None,
            "exit_code": self.exit_code if finished else None,
            "error": self.error,
            "counts": self.counts(),
            "scenes": [vars(outcome) for outcome in self.outcomes],
        }
        file = self._pipeline.report_file
        try:
            file.parent.make_folder()
            file.write(json.dumps(report, indent=2).encode() + b"\n", flush=True)
        except Exception as error:
            raise NlxrError(
                f"Cannot write the report {file} ({cause(error)}): check [output] report."
            ) from error


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
