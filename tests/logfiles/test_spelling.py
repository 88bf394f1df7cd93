"""A file's context has to be spelled as /select's is."""

import pytest

from polyarm.client import InvalidRequestError

WAREHOUSE = b"VARIANT,CONVERTED,DEVICE_TYPE,HOMETOWN\nsale,1,phone,Bern\n"
NAMED = {"arm": "variant", "reward": "converted", "dry_run": True}


@pytest.mark.parametrize(
    ("header", "sent", "options", "advice"),
    [
        (b"VARIANT,CONVERTED", ["device_type", "hometown"], {"context_case": "lower"}, None),
        (b"ARM,REWARD", ["DEVICE_TYPE", "HOMETOWN"], {"context_case": "keep"}, None),
        (
            b"VARIANT,CONVERTED",
            ["deviceType", "homeTown"],
            {"rename": ["DEVICE_TYPE=deviceType", "HOMETOWN=homeTown"]},
            "rename=DEVICE_TYPE=deviceType and rename=HOMETOWN=homeTown",
        ),
    ],
)
def test_a_note_says_how_to_match_what_the_model_is_sent(client, header, sent, options, advice):
    file = WAREHOUSE.replace(b"VARIANT,CONVERTED", header)
    named = NAMED if file == WAREHOUSE else {"dry_run": True}
    client.create_model("m")
    client.select("m", ["sale"], context=dict.fromkeys(sent, "x"))
    advice = advice or f"context_case={options['context_case']}"
    assert f"To match them, set {advice}." in client.import_decisions("m", file, **named).notes[-1]
    matched = client.import_decisions("m", file, **named, **options)
    assert list(matched.rows[0].context) == sent
    assert matched.notes == [f"Other columns read: {', '.join(sent)}."]


def test_capitals_get_a_note_until_the_model_is_sent_them(client):
    client.create_model("m")
    assert "context_case=lower" in client.import_decisions("m", WAREHOUSE, **NAMED).notes[-1]
    client.select("m", ["sale"], context={"DEVICE_TYPE": "phone", "HOMETOWN": "Bern"})
    assert "context_case" not in " ".join(client.import_decisions("m", WAREHOUSE, **NAMED).notes)


@pytest.mark.parametrize(
    ("rename", "message"),
    [("device", "COLUMN=NAME"), ("device=d", "No column"), ("hometown=DEVICE_TYPE", "two columns")],
)
def test_a_rename_that_cannot_be_done_is_refused(client, rename, message):
    client.create_model("m")
    with pytest.raises(InvalidRequestError, match=message):
        client.import_decisions("m", WAREHOUSE, rename=[rename], **NAMED)
