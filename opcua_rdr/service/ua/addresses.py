"""Node ids as a model file writes them, which outlast a server's order of namespaces."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import unquote
from uuid import UUID

from asyncua import ua
from pydantic_core import CoreSchema, core_schema

# OPC 10000-6, 5.3.1.10 and 5.3.1.11.
_FORM = re.compile(
    r"(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<identifier>.+)", re.DOTALL
)


@dataclass(frozen=True, slots=True)
class NodeAddress:
    """A node id whose namespace is a URI or an index. It can be the type of a setting."""

    namespace: str | int
    identifier: int | str | UUID | bytes

    @classmethod
    def parse(cls, text: object) -> Self:
        match = _FORM.fullmatch(text.lstrip()) if isinstance(text, str) else None
        identifier = _parse_identifier(match["kind"], match["identifier"]) if match else None
        if match is None or identifier is None:
            raise ValueError(
                f'{text!r} is not a node id. Write it as in "nsu=urn:plant;s=FT101.PV" or '
                '"ns=2;i=1001"; `opcua-rdr browse` lists them'
            )
        return cls(match["uri"] or int(match["index"] or 0), identifier)

    @classmethod
    def of(cls, node: ua.NodeId, namespaces: Sequence[str]) -> Self:
        index = node.NamespaceIndex
        if 0 < index < len(namespaces) and namespaces[index]:
            return cls(namespaces[index].replace(";", "%3B"), node.Identifier)
        return cls(index, node.Identifier)

    def resolve(self, namespaces: Sequence[str]) -> ua.NodeId | None:
        """The id on a server with these namespaces, or None if it lacks ours."""
        if isinstance(self.namespace, int):
            known = self.namespace < len(namespaces)
            return ua.NodeId(self.identifier, self.namespace) if known else None
        for uri in (self.namespace, unquote(self.namespace)):
            if uri in namespaces:
                return ua.NodeId(self.identifier, namespaces.index(uri))
        return None

    def __str__(self) -> str:
        key = "nsu" if isinstance(self.namespace, str) else "ns"
        prefix = f"{key}={self.namespace};" if self.namespace else ""
        return f"{prefix}{ua.NodeId(self.identifier).to_string()}"

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.parse)


def _parse_identifier(kind: str, text: str) -> int | str | UUID | bytes | None:
    try:
        if kind == "i":
            return int(text) if 0 <= int(text) < 2**32 else None
        if kind == "g":
            return UUID(text)
        if kind == "b":
            return base64.b64decode(text, validate=True)
    except ValueError:
        return None
    return text
