"""All that an output plugin needs. See docs/plugins.md."""

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.settings import Duration, Table, read_table
from opcua_rdr.offline.result_rows import ResultRows
from opcua_rdr.service.output import Command, Context, Health, History, Output, Step, StoredValue
from opcua_rdr.service.source_settings import read_sources
from opcua_rdr.service.ua.addresses import NodeAddress
from opcua_rdr.service.ua.certificates import Identity
from opcua_rdr.service.ua.connection import Connection
from opcua_rdr.service.ua.problems import Problems
from opcua_rdr.service.ua.secrets import Secret, SecretFile
from opcua_rdr.service.ua.security import Security
from opcua_rdr.service.ua.settings import ConnectionSettings, ServerUrl
from opcua_rdr.service.ua.trust import TrustList

__all__ = [
    "Command",
    "Connection",
    "ConnectionSettings",
    "Context",
    "Duration",
    "Health",
    "History",
    "Identity",
    "NodeAddress",
    "Output",
    "Problems",
    "ResultRows",
    "Secret",
    "SecretFile",
    "Security",
    "ServerUrl",
    "Step",
    "StoredValue",
    "Table",
    "TrustList",
    "did_you_mean",
    "read_sources",
    "read_table",
]
