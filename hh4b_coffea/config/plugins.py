"""The keys that name a user's own code."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

from hh4b_coffea.config.resolving import Resolvable
from hh4b_coffea.config.samples import require_free_method_names
from hh4b_coffea.plugins import finding
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.sections import Names, Section


def _name_or_function(given: Any) -> Any:
    if not (isinstance(given, str | Plugin) or callable(given)):
        raise ValueError("must be file.py:function or package.module:function; or in Python, the function itself")
    return given


# A ``Plugin``, once the config is loaded.
Code = Annotated[
    Any,
    BeforeValidator(_name_or_function),
    PlainSerializer(lambda one: getattr(one, "name", str(one)), when_used="json-unless-none"),
]


class Plugins(Section):
    """``files`` are the data files that the code reads."""

    columns: Code = None
    variables: Code = None
    methods: Annotated[dict[str, Code], AfterValidator(require_free_method_names)] = {}
    fvt: Code = None
    svb: Code = None
    files: Names = []

    @property
    def of_selection(self) -> list[Plugin]:
        return [one for one in (self.columns, self.variables) if one]

    def found(self, folder: Path, files: list[Path]) -> "Plugins":
        """With the code and the ``files`` read, but nothing run."""

        def find(key: str, code: str | Callable[..., Any]) -> Plugin:
            try:
                if isinstance(code, str):
                    return finding.named(key, code, folder, files)
                return finding.given(key, code, files)
            except (ValueError, OSError) as error:
                raise ValueError(f"{key} {error}") from None

        single = {key: getattr(self, key) for key in ("columns", "variables", "fvt", "svb")}
        update = {key: find(f"plugins.{key}", code) for key, code in single.items() if code is not None}
        methods = {name: find(f"plugins.methods.{name}", code) for name, code in self.methods.items()}
        return self.model_copy(update=update | {"methods": methods, "files": list(map(str, files))})


class PluginSettings(Resolvable):
    """The one key that both the selection and the background models read."""

    plugins: Plugins = Plugins()
