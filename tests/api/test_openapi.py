import subprocess
import sys

from polyarm.client import Client
from tests.support import play
from tests.support.servers import threaded_server


def test_the_examples_work(http):
    paths, sent = http.get("/openapi.json").json()["paths"], 0
    for method, path in [
        ("put", "/models/{model}"),
        ("post", "/select"),
        ("post", "/reward"),
        ("post", "/select/batch"),
        ("post", "/reward/batch"),
        *(("post", f"/models/{{model}}/{route}") for route in ("import", "rebuild", "evaluate")),
    ]:
        for media, content in paths[path][method]["requestBody"]["content"].items():
            single = {"": {"value": content["example"]}} if "example" in content else {}
            for name, example in content.get("examples", single).items():
                body = {"json" if media == "application/json" else "content": example["value"]}
                target = path.format(model=name if method == "put" else "banner")
                response = http.request(method, target, headers={"Content-Type": media}, **body)
                assert response.is_success, response.text
                sent += 1
    assert sent == 10


def test_schemathesis_finds_no_crash_and_no_undocumented_answer(database, tmp_path):
    checks = ["not_a_server_error", "status_code_conformance", "content_type_conformance"]
    checks += ["response_schema_conformance", "response_headers_conformance"]
    with threaded_server(database) as url:
        with Client(url) as client:
            for model, policy, named in [("banner", "auto", True), ("0", "sme_ofu", False)]:
                play.create(client, model, policy, named)
                play.play(client, range(10), model, named)
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url}/openapi.json"]
        command += ["--seed=1", "--max-examples=25", "--no-color", f"--checks={','.join(checks)}"]
        command += ["--phases=examples,coverage,fuzzing", "--suppress-health-check=all"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0 and "Tested: 24" in result.stdout, result.stdout + result.stderr
