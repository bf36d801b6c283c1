"""What a pipeline file may say. Everything is checked before any scene is opened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from nlxr.errors import NlxrError, suggestion
from nlxr.filtering.options import Options
from nlxr.io.areas import Area
from nlxr.io.parts import FIELD
from nlxr.io.readers import Radiometry
from nlxr.io.storage.location import Location, is_url
from nlxr.io.storage.signing import patcher
from nlxr.io.writers.formats import format_for
from nlxr.jobs.cluster.settings import ClusterSettings
from nlxr.pipeline import paths
from nlxr.products.adding import checked_products
from nlxr.products.changes.search import OPTIONS, Search
from nlxr.toml_file import Table, read_toml, table

# Format 2 added the keys for stacks.
FORMAT_VERSION = 2
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_MEASURED = ("looks", "correlation", "region")

Text = Annotated[str, Field(min_length=1), AfterValidator(paths.plain)]
PathText = Annotated[Text, AfterValidator(paths.with_slashes)]
Pattern = Annotated[Text, AfterValidator(paths.pattern)]
_ONE_OR_MANY = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)


class Input(Table):
    patterns: Annotated[list[Pattern], _ONE_OR_MANY] = Field(min_length=1)
    group_by: Annotated[str, AfterValidator(paths.plain)] | None = None
    files_per_scene: int | None = Field(None, ge=1)
    min_age: float = Field(0, ge=0)
    group: str | None = None
    # Their values are checked by `Radiometry` and `Area`.
    radiometry: Any = None
    thermal_noise: Any = None
    bbox: Any = None
    window: Any = None
    patch_url: Text | None = None
    storage_options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("group_by")
    @classmethod
    def _captures(cls, expression: str) -> str:
        try:
            captures = re.compile(expression).groups
        except re.error as error:
            raise ValueError(f"it is not a regular expression ({error})") from None
        if not captures:
            raise ValueError("put brackets around the part that a scene's files share")
        return expression

    def opening(self) -> dict[str, Any]:
        """The keywords of `nlxr.open`, checked."""
        Radiometry.of(self.radiometry, self.thermal_noise)
        Area.of(self.bbox, self.window)
        patcher(self.patch_url)
        return self.model_dump(exclude={"patterns", "group_by", "files_per_scene", "min_age"})


class Noise(Table):
    shared: PathText | None = None
    # Their values are checked by `Options`.
    looks: Any = None
    noise_floor: Any = None
    correlation: Any = None
    domain: Any = None
    region: Any = None


class Output(Table):
    path: PathText
    format: str | None = None
    zarr_format: Literal[2, 3] = 3
    products: Annotated[list[Text], _ONE_OR_MANY] = Field(default_factory=list)
    products_only: bool = False
    tile: int | None = Field(None, ge=16, le=8192)
    overwrite: bool = False
    report: PathText | None = None
    storage_options: dict[str, Any] = Field(default_factory=dict)


_TABLES: dict[str, type[Table]] = {
    "input": Input,
    "noise": Noise,
    "output": Output,
    "cluster": ClusterSettings,
    "changes": Search,
}


@dataclass(frozen=True)
class Pipeline:
    path: Path
    input: Input
    noise: Noise
    filter: Mapping[str, Any]
    output: Output
    cluster: ClusterSettings
    # If given, the outputs are maps of change instead of filtered images.
    changes: Search | None

    @classmethod
    def load(cls, given: str | Path) -> "Pipeline":
        path = Path(given).expanduser()
        document = read_toml(path, FORMAT_VERSION)
        _check_placement(document, path)
        _respell_paths(document, path)
        pipeline = cls(
            path.absolute(),
            table(Input, document, "input", path),
            table(Noise, document, "noise", path),
            document.get("filter", {}),
            table(Output, document, "output", path),
            table(ClusterSettings, document, "cluster", path).anchored(path.absolute().parent),
            table(Search, document, "changes", path) if "changes" in document else None,
        )
        checks = {
            "input": pipeline.input.opening,
            "noise": lambda: Options.parse(pipeline.noise.model_dump(exclude={"shared"})),
            "filter": pipeline.options,
            "output": pipeline._check_output,
            "changes": pipeline._check_changes,
        }
        for name, check in checks.items():
            try:
                check()
            except NlxrError as error:
                raise NlxrError(f"{path}, [{name}]: {error}") from None
        if pipeline.noise.shared and is_url(pipeline.noise.shared):
            raise NlxrError(f"{path}, [noise]: the shared model is a local file: give a path.")
        if pipeline.noise.shared and not pipeline.options().speckled:
            raise NlxrError(
                f"{path}, [noise]: a shared model is for speckle: drop it, and give the parameters "
                "of the noise_law in [filter]."
            )
        return pipeline

    def resolve(self, name: str) -> str:
        """A path in the file, which is relative to the file."""
        return name if is_url(name) else str(self.path.parent / Path(name).expanduser())

    def options(self, model: Any = None) -> Options:
        """The options for estimating the noise, or for filtering with a shared `model`."""
        left_out = {"shared", *(_MEASURED if model else ())}
        if Options.parse({"looks": self.noise.looks}).varying_looks is not None:
            left_out.discard("looks")  # A model holds no map.
        keywords = {**self.filter, **self.noise.model_dump(exclude=left_out), "noise": model}
        if isinstance(keywords.get("prior"), str):
            keywords["prior"] = self.resolve(keywords["prior"])
        return Options.parse(keywords)

    @property
    def report(self) -> str:
        return self.resolve(self.output.report or f"./{self.path.stem}.report.json")

    @property
    def report_file(self) -> Location:
        return Location.of(self.report, self.output.storage_options, resolve=True)

    @cached_property
    def history(self) -> int | None:
        return self.options().history

    @property
    def shared(self) -> str | None:
        """The file of the noise model. Dates that follow one another always share one."""
        default = None if self.history is None else f"./{self.path.stem}.noise.json"
        return self.noise.shared or default

    @cached_property
    def joins_dates(self) -> bool:
        return self.changes is not None or self.options().together

    @property
    def names_dates(self) -> bool:
        """Whether the output's path has a field for the date that `group_by` does not fill."""
        return not self.left_fields.isdisjoint({"date", "time"})

    @cached_property
    def left_fields(self) -> set[str]:
        """The fields of the output's path that no file's name fills."""
        return {*PLACEHOLDER.findall(self.output.path)} - {"scene", *self._named_groups}

    @property
    def _named_groups(self) -> list[str]:
        return [*re.compile(self.input.group_by or "").groupindex]

    def _check_changes(self) -> None:
        if self.changes is None:
            return
        unused = [key for key in self.filter if key not in OPTIONS]
        if unused := unused + ["products"] * bool(self.output.products):
            raise NlxrError(
                f"changes are found in the unfiltered stack, so {unused[0]!r} has no effect: "
                "drop it, or filter in a pipeline of its own."
            )

    def _check_output(self) -> None:
        format_for(self.output.path, self.output.format)
        checked_products(self.output.products, self.output.products_only)
        known = ["scene", *self._named_groups]
        for name in PLACEHOLDER.findall(self.output.path):
            if name not in known and not FIELD.fullmatch(f"{{{name}}}"):
                raise NlxrError(f"path has the unknown field {name!r}. {suggestion(name, known)}")
        if self.output.report and not self.output.report.lower().endswith(".json"):
            raise NlxrError("the report is replaced on every run, so its name must end in .json.")
        if self.shared and self.resolve(self.shared) == self.report:
            raise NlxrError("the report would replace the noise model: give it another name.")


def _respell_paths(document: Mapping[str, Any], path: Path) -> None:
    """The paths in tables that other parts of nlxr define."""
    for name, key in (("filter", "prior"), ("cluster", "address")):
        if isinstance(given := document.get(name, {}).get(key), str):
            try:
                document[name][key] = paths.with_slashes(paths.plain(given))
            except ValueError as error:
                raise NlxrError(f"{path}, [{name}]: {key} is not valid: {error}.") from None


def _check_placement(document: Mapping[str, Any], path: Path) -> None:
    """Refuse unknown tables, and send a key that is in the wrong table to the right one."""
    homes = dict.fromkeys(set(Options.names()) - {"noise"}, "filter")
    for name, model in _TABLES.items():
        homes |= dict.fromkeys(model.model_fields, name)
    del homes["window"]  # Some methods have a parameter of that name.
    tables = [*_TABLES, "filter"]
    for name, values in document.items():
        if name not in tables:
            hint = suggestion(name, [*tables, "format"])
            hint = f"It belongs under [{homes[name]}]." if name in homes else hint
            raise NlxrError(f"{path}: Unknown key {name!r}. {hint}")
        if not isinstance(values, dict):
            raise NlxrError(f"{path}: {name!r} must be a table that starts with [{name}].")
        own = _TABLES[name].model_fields if name in _TABLES else ()
        for key in values:
            if key == "noise":
                raise NlxrError(f"{path}, [{name}]: name a noise model as shared, under [noise].")
            if key not in own and homes.get(key, name) != name:
                raise NlxrError(f"{path}, [{name}]: {key!r} belongs under [{homes[key]}].")
