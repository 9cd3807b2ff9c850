"""The methods that a client may call. Only an operator's can change anything."""

from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import ServiceError

from opcua_rdr import InputError
from opcua_rdr.outputs import Context
from rdr_plugins.server.announcer import Announcer
from rdr_plugins.server.layout import COMMANDS, SERVICE
from rdr_plugins.server.sessions import Session

log = structlog.get_logger(__name__)

Code = ua.StatusCodes
Type = ua.VariantType

_ACKNOWLEDGE = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
_REFRESH = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh)
_REFRESH_ONE_ITEM = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh2)
_LONGEST_COMMENT = 1000


class Methods:
    def __init__(self, context: Context, announcer: Announcer, namespace: int) -> None:
        self._context = context
        self._announcer = announcer
        self._commands = {
            ua.NodeId(f"{SERVICE}.{name}", namespace): command for name, command in COMMANDS.items()
        }

    async def call(self, session: Session, request: ua.CallMethodRequest) -> ua.CallMethodResult:
        try:
            await self._dispatch(session, request)
        except ServiceError as refusal:
            return ua.CallMethodResult(ua.StatusCode(refusal.code))
        return ua.CallMethodResult()

    async def _dispatch(self, session: Session, request: ua.CallMethodRequest) -> None:
        method = request.MethodId
        if method == _REFRESH:
            await self._refresh(session, *_arguments(request, Type.UInt32))
        elif method == _REFRESH_ONE_ITEM:
            await self._refresh(session, *_arguments(request, Type.UInt32, Type.UInt32))
        elif not session.user.is_operator:
            raise ServiceError(Code.BadUserAccessDenied)
        elif method == _ACKNOWLEDGE:
            await self._acknowledge(session.user.name, request)
        elif method in self._commands:
            await self._command(session.user.name, request)
        else:
            raise ServiceError(Code.BadMethodInvalid)

    async def _refresh(self, session: Session, subscription: int, item: int | None = None) -> None:
        items = session.items_by_subscription().get(subscription)
        if items is None:
            raise ServiceError(Code.BadSubscriptionIdInvalid)
        if item is not None and item not in items.event_items:
            raise ServiceError(Code.BadMonitoredItemIdInvalid)
        await self._announcer.refresh(items, items.event_items if item is None else [item])

    async def _acknowledge(self, user: str, request: ua.CallMethodRequest) -> None:
        event_id, comment = _arguments(request, Type.ByteString, Type.LocalizedText)
        text = (comment.Text or "")[:_LONGEST_COMMENT]
        alarm = await self._announcer.acknowledge(request.ObjectId, event_id or b"", user, text)
        log.info("An alarm was acknowledged.", source=alarm.source, user=user, comment=text)

    async def _command(self, user: str, request: ua.CallMethodRequest) -> None:
        (sensor,) = _arguments(request, Type.String)
        try:
            await self._context.command(self._commands[request.MethodId], sensor or "", user)
        except InputError:
            raise ServiceError(Code.BadNotFound) from None


def _arguments(request: ua.CallMethodRequest, *types: ua.VariantType) -> list[Any]:
    given = request.InputArguments or []
    if len(given) != len(types):
        too_few = len(given) < len(types)
        raise ServiceError(Code.BadArgumentsMissing if too_few else Code.BadTooManyArguments)
    for argument, expected in zip(given, types, strict=True):
        # Some clients cannot send a number of a chosen width.
        is_count = expected is Type.UInt32 and type(argument.Value) is int
        if argument.is_array or not (argument.VariantType == expected or is_count):
            raise ServiceError(Code.BadInvalidArgument)
    return [argument.Value for argument in given]
