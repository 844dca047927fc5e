"""A Griffe extension for what the reference cannot learn by reading the source alone."""

import inspect
import re
from typing import Any

import griffe

from jaxparafac.value import Value


class Signatures(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        # Griffe shows only a section named in the plural as code.
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """A `Value` becomes a dataclass as it is defined. Results are not built by the user."""
        real = griffe.dynamic_import(cls.path) if "<locals>" not in cls.path else None
        if not (isinstance(real, type) and issubclass(real, Value)):
            if "Args:" not in (cls.docstring.value if cls.docstring else ""):
                cls.members.pop("__init__", None)
            return
        parameters = [
            griffe.Parameter(
                one.name,
                kind=griffe.ParameterKind[one.kind.name.lower()],
                default=None if one.default is one.empty else repr(one.default),
            )
            for one in inspect.signature(real.__init__).parameters.values()
        ]
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        )
