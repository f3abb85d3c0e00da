"""Asking another worker, and answering it, through the inboxes in the store."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from copy import copy
from functools import cache
from itertools import count
from typing import Any

import msgspec

from shiftwatch_service.errors import Problem, unavailable
from shiftwatch_service.ingest.dispatch.ownership import TICK_SECONDS, Ownership
from shiftwatch_service.ingest.dispatch.requests import MOVED, AnyRequest, Reply
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.inboxes import Inboxes

log = logging.getLogger(__name__)

# An owner may wait for a lock and then for Redis. A long batch takes longer by its size.
_TIMEOUTS_TO_WAIT, _SECONDS_PER_BYTE = 2, 5e-6


class _Question(msgspec.Struct, tag=True):
    sender: str
    number: int
    request: AnyRequest


class _Answer(msgspec.Struct, tag=True):
    number: int
    reply: msgspec.Raw


def _encode_problem(problem: object) -> object:
    if isinstance(problem, Problem):
        return vars(problem)
    raise NotImplementedError(type(problem))


def _decode_problem(_: type, members: dict[str, Any]) -> Problem:
    problem = Problem(members["status"], members["code"], members["detail"])
    vars(problem).update(members)
    return problem


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_encode_problem)
_DECODER = msgspec.msgpack.Decoder(_Question | _Answer)


@cache
def _reply_decoder(result: Any) -> msgspec.msgpack.Decoder[Reply[Any]]:
    return msgspec.msgpack.Decoder(Reply[result], dec_hook=_decode_problem)


class Forwarder:
    def __init__(
        self,
        database: Database,
        ownership: Ownership,
        serve: Callable[[AnyRequest], Awaitable[Reply[Any]]],
    ) -> None:
        self._inboxes, self._ownership, self._serve = Inboxes(database), ownership, serve
        self._timeout, self._numbers = database.timeout, count()
        self._waiting: dict[int, asyncio.Future[msgspec.Raw]] = {}
        self._answering: set[asyncio.Task[None]] = set()

    async def ask(self, worker: str, request: AnyRequest) -> Reply[Any]:
        """Raises `MOVED` if the worker has ended, and the request can go to its successor."""
        number = next(self._numbers)
        message = _ENCODER.encode(_Question(self._ownership.name, number, request))
        answer = self._waiting[number] = asyncio.get_running_loop().create_future()
        patience = _TIMEOUTS_TO_WAIT * self._timeout + _SECONDS_PER_BYTE * len(message)
        deadline = time.monotonic() + patience
        try:
            await self._inboxes.post(worker, message)
            while worker in self._ownership.live and time.monotonic() < deadline:
                if (await asyncio.wait([answer], timeout=TICK_SECONDS / 5))[0]:
                    break
            is_unread = not answer.done() and await self._inboxes.take_back(worker, message)
        finally:
            del self._waiting[number]
        if answer.done():
            return _reply_decoder(request.result).decode(answer.result())
        if worker not in self._ownership.live and (is_unread or request.is_repeatable()):
            raise copy(MOVED)
        raise unavailable("the worker that owns the stream did not answer")

    async def listen(self) -> None:
        while True:
            try:
                message = await self._inboxes.take(self._ownership.name)
            except StoreError:  # the store has logged it
                await asyncio.sleep(TICK_SECONDS / 5)
                continue
            if message is not None:
                self._receive(message)

    async def finish(self, seconds: float) -> None:
        """Give the questions that have been taken so long to be answered."""
        if self._answering:
            _, late = await asyncio.wait(self._answering, timeout=seconds)
            for task in late:
                task.cancel()

    def _receive(self, data: bytes) -> None:
        try:
            message = _DECODER.decode(data)
        except msgspec.DecodeError as error:
            log.warning("Another worker's message cannot be read", extra={"error": str(error)})
            return
        if isinstance(message, _Question):
            self._answering.add(task := asyncio.create_task(self._answer(message)))
            task.add_done_callback(self._answering.discard)
        elif (answer := self._waiting.get(message.number)) and not answer.done():
            answer.set_result(message.reply)

    async def _answer(self, question: _Question) -> None:
        try:
            reply = await self._serve(question.request)
        except Exception:
            log.exception("Another worker's request failed")
            failure = Problem(500, "internal", "the worker that owns the stream failed")
            reply = Reply(refusals=dict.fromkeys(range(len(question.request.partitions)), failure))
        answer = _Answer(question.number, msgspec.Raw(_ENCODER.encode(reply)))
        with suppress(StoreError):  # the sender gives up waiting
            await self._inboxes.post(question.sender, _ENCODER.encode(answer))
