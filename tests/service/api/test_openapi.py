def test_every_example_of_the_stream_routes_works(client):
    paths = client.get("/openapi.json").json()["paths"]
    events = []
    for path, method in [("/v1/streams/{id}", "put"), ("/v1/streams/{id}/points", "post")]:
        examples = paths[path][method]["requestBody"]["content"]["application/json"]["examples"]
        for example in examples.values():
            reply = client.request(method, path.format(id="example"), json=example["value"])
            events += reply.raise_for_status().json().get("events", [])
    assert [(event["index"], event["kind"]) for event in events] == [(130, "level")]


def test_the_docs_page_and_the_probes_answer(client):
    assert "/openapi.json" in client.get("/docs").text
    assert client.get("/healthz").json() == client.get("/readyz").json() == {"status": "ok"}


def test_errors_of_routing_are_problem_documents(client):
    assert client.get("/v1/nothing").json()["code"] == "not_found"
    assert client.patch("/v1/events").json()["code"] == "method_not_allowed"
