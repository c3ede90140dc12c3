"""The keys that name a user's own code."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

from hh4b_coffea.config.names import free_method_names
from hh4b_coffea.config.resolving import Resolvable
from hh4b_coffea.plugins import finding
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.sections import Names, Section


def _name_or_function(given: Any) -> Any:
    if not (isinstance(given, str | Plugin) or callable(given)):
        raise ValueError("must be file.py:function or package.module:function; or in Python, the function itself")
    return given


def _name_of(code: Any) -> str:
    return getattr(code, "name", str(code))


# A name or a function as the user gives it, and a ``Plugin`` once the config is loaded. In JSON it is a name.
Code = Annotated[Any, BeforeValidator(_name_or_function), PlainSerializer(_name_of, when_used="json-unless-none")]


def _plugin(key: str, code: str | Callable[..., Any], folder: Path, files: list[Path]) -> Plugin:
    try:
        if isinstance(code, str):
            return finding.from_name(key, code, folder, files)
        return finding.from_function(key, code, files)
    except (ValueError, OSError) as error:
        raise ValueError(f"{key} {error}") from None


class Plugins(Section):
    """A user's functions, and the data ``files`` that they read. docs/extending.md says what each is given.

    ``columns`` makes branches before the selection, and ``variables`` makes variables after the pairing. ``methods``
    are further background methods. ``fvt`` and ``svb`` make classifiers, in place of the built-in network.
    """

    columns: Code = None
    variables: Code = None
    methods: Annotated[dict[str, Code], AfterValidator(free_method_names)] = {}
    fvt: Code = None
    svb: Code = None
    files: Names = []

    @property
    def of_selection(self) -> list[Plugin]:
        """The plug-ins that the selection calls."""
        return [plugin for plugin in (self.columns, self.variables) if plugin]

    def without_later_stages(self) -> "Plugins":
        """A copy with only the plug-ins of the selection."""
        return self.model_copy(update={"methods": {}, "fvt": None, "svb": None})

    def loaded(self, folder: Path, files: list[Path]) -> "Plugins":
        """A copy with a ``Plugin`` for each name or function. Their code and the ``files`` are read, but not run."""
        update: dict[str, Any] = {}
        for key in ("columns", "variables", "fvt", "svb"):
            code = getattr(self, key)
            if code is not None:
                update[key] = _plugin(f"plugins.{key}", code, folder, files)
        update["methods"] = {
            name: _plugin(f"plugins.methods.{name}", code, folder, files) for name, code in self.methods.items()
        }
        update["files"] = [str(file) for file in files]
        return self.model_copy(update=update)


class PluginSettings(Resolvable):
    """The one key that both the selection and the background models read."""

    plugins: Plugins = Plugins()
