import json

import pytest

from shiftwatch_service.analysis import computations, files


def read(client, content, settings=None, **reading):
    options = json.dumps({"reading": reading, "settings": settings or {}})
    return client.post("/dashboard/read", content=content, params={"options": options})


def test_only_the_dashboard_s_own_files_are_served(client):
    page = client.get("/")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert client.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    assert "MIT" in client.get("/static/vendor/uplot/LICENSE").text
    assert client.get("/static/%2e%2e/routes.py").status_code == 404


def test_a_file_is_read_with_the_given_options(client):
    reply = read(client, "t;x;y\n1.2.2024;1,5;7\n2.2.2024;NA;8\n", columns="x").json()
    [series] = reply["series"]
    assert series["values"] == [[1.5], [None]]
    assert series["timestamps"][1] == "2024-02-02T00:00:00.000000Z"
    assert reply["description"] == "2 points of 'x'; time from 't'; 1 missing value"


def test_a_name_with_a_comma_is_given_in_quotes(client):
    text = '"host, dc",disk,"a, b",c\nx,1,1,2\ny,1,3,4\n'
    reply = read(client, text, columns='"a, b", c', by='"host, dc",disk').json()
    assert [each["values"] for each in reply["series"]] == [[[1, 2]], [[3, 4]]]
    assert "no column" in read(client, text, columns="c\nd").json()["detail"]


@pytest.mark.parametrize("options", [{"order": "sideways"}, {"skip": "x"}])
def test_a_bad_option_is_named(client, options):
    reply = read(client, "1\n", **options)
    assert (reply.status_code, reply.json()["field"]) == (422, f"reading.{min(options)}")


@pytest.mark.parametrize("settings", [{"arl": "x"}, {"season": "1d"}, {"season": [1]}, {"dim": 2}])
def test_a_bad_setting_is_named(client, settings):
    reply = read(client, "1\n", settings)
    assert reply.status_code == 422
    assert min(settings) in reply.json()["detail"]


def test_a_file_that_takes_too_long_is_sent_to_the_command_line(client, monkeypatch):
    monkeypatch.setattr(computations, "MAX_DETECT_SECONDS", -1)
    reply = read(client, "1.5\n" * 500).json()
    assert reply["code"] == "too_much_work"
    assert "shiftwatch detect" in reply["detail"]


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_CELLS", "max_batch_points"])
def test_a_large_file_is_sent_to_the_command_line(make_client, monkeypatch, limit):
    if limit.isupper():
        monkeypatch.setattr(files, limit, 100)
    client = make_client() if limit.isupper() else make_client(**{limit: 100})
    reply = read(client, "1.5\n" * 101)
    assert reply.status_code == 413
    assert "shiftwatch detect" in reply.json()["detail"]
