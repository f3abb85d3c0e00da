"""Send series to a live service, killing it midway, and collect the events that it keeps."""

import json
from contextlib import contextmanager

from websockets.sync.client import connect


@contextmanager
def over_rest(service):
    def send(stream, message):
        url = f"/v1/streams/{stream}/points"
        return service.http.post(url, json=message).raise_for_status().json()

    yield send


@contextmanager
def over_websocket(service):
    with connect(service.ws_url, proxy=None) as socket:

        def send(stream, message):
            socket.send(json.dumps({"stream": stream, **message}))
            return json.loads(socket.recv(60))

        yield send


def replay_through_a_kill(service, transfers):
    """Send half of each transfer's messages, SIGKILL the service, start it, and send the rest.

    A transfer is a stream, a transport and messages. The batch before the kill and the last batch
    are each sent twice. Returns each stream's replies.
    """
    replies = {stream: [] for stream, _, _ in transfers}

    def send_each(choose):
        for stream, transport, messages in transfers:
            with transport(service) as send:
                replies[stream] += [send(stream, message) for message in choose(messages)]

    send_each(lambda messages: messages[: len(messages) // 2])
    service.kill()
    service.start()
    send_each(lambda messages: [*messages[len(messages) // 2 - 1 :], messages[-1]])
    return replies
