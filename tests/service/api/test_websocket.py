from tests.support.series import as_detected, body, expected_events, stepped


def test_messages_sent_ahead_for_several_streams_are_answered_in_order(client):
    series = {"one": stepped(1000), "three": stepped(1000, 3)}
    messages = [
        {"stream": stream, **body(values, at, at + 50)}
        for at in range(0, 1000, 50)
        for stream, values in series.items()
    ]
    with client.websocket_connect("ws://127.0.0.1:8000/v1/ws") as socket:
        for message in messages:
            socket.send_json(message)
        replies = [socket.receive_json() for _ in messages]
    assert [(r["stream"], r["next_offset"]) for r in replies] == [
        (m["stream"], m["offset"] + 50) for m in messages
    ]
    for stream, values in series.items():
        events = [event for r in replies if r["stream"] == stream for event in r["events"]]
        assert as_detected(events) == expected_events(values) != []


def test_a_bad_message_gets_an_error_and_the_socket_stays_open(make_client):
    bad = [
        ("not JSON", None, 400, "body"),
        ("", None, 400, "body"),
        ("[1]", None, 422, "body"),
        ('{"values": [1]}', None, 422, "stream"),
        ('{"stream": "a b", "values": [1]}', None, 422, "stream"),
        ('{"stream": ["s"], "values": [1]}', None, 422, "stream"),
        ('{"stream": "s", "values": ["x"]}', "s", 422, "values[0]"),
        ('{"stream": "s", "values": [1], "offset": 4}', "s", 409, "offset"),
        (" " * 1001, None, 413, "body"),
    ]
    client = make_client(max_body_bytes=1000)
    with client.websocket_connect("ws://127.0.0.1:8000/v1/ws") as socket:
        for text, *expected in bad:
            socket.send_text(text)
            reply = socket.receive_json()
            assert [reply["stream"], reply["error"]["status"], reply["error"]["field"]] == expected
        socket.send_bytes(b'{"stream": "s", "values": [1]}')
        assert socket.receive_json()["next_offset"] == 1
