from loadtest.fuzz import fuzz
from tests.support.tokens import TOKENS


def test_schemathesis_finds_no_server_error(serve, capfd):
    service = serve(token=TOKENS["admin"], redis_timeout=60)
    status = fuzz(service, "--phases=examples,coverage,fuzzing", "--max-examples=10", "--seed=1")
    assert status == 0, capfd.readouterr().out + service.log
    # The token worked, so the requests got past the gate.
    assert 'status="200"' in service.http.get("/metrics", auth=("", TOKENS["admin"])).text
    assert '"level": "error"' not in service.log
