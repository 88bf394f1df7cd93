from polyarm.features.layout import Layout
from polyarm.features.tokens import tokenize
from polyarm.features.vocabulary import MAX_VALUES, Vocabulary


def test_every_json_type_has_a_meaning():
    features = {"n": 2, "on": False, "v": [1.5, 2], "tags": ["b", "a"], "o": {"k": "x"}, "no": None}
    expected = {"n": 2, "on=false": 1, "v[0]": 1.5, "v[1]": 2, "tags=a": 1, "tags=b": 1, "o.k=x": 1}
    assert tokenize(features) == expected


def test_order_never_matters():
    first, second = (
        {"a": 1, "b": {"x": ["p", "q"], "y": 2}},
        {"b": {"y": 2, "x": ["q", "p"]}, "a": 1},
    )
    assert list(tokenize(first).items()) == list(tokenize(second).items())


def test_no_name_or_text_can_pose_as_another_token():
    assert tokenize({"a=b": 3}).keys().isdisjoint(tokenize({"a": "b"}))
    assert "%id=a" not in tokenize({"%id": "a"})
    assert "n=%absent" not in tokenize({"n": "%absent"})


def test_long_texts_stay_distinct_in_little_space():
    first, second = (next(iter(tokenize({"prompt": "x" * 5000 + end}))) for end in "ab")
    assert first != second and len(first) < 200


def test_a_change_of_type_is_two_features_and_a_warning():
    vocabulary = Vocabulary(10)
    vocabulary.observe(tokenize({"hour": "14"}))
    vocabulary.observe(tokenize({"hour": 14}))
    assert vocabulary.tokens == ["hour=14", "hour"]
    (notice,) = vocabulary.notices("context")
    assert notice.code == "feature_changed_type" and "'hour'" in notice.message
    for count, is_warned in [(50, True), (500, False)]:
        vocabulary.observe(["hour"] * count)
        vocabulary.review()
        assert bool(vocabulary.notices("context")) == is_warned


def test_an_id_keeps_only_its_frequent_values():
    layout = Layout(128, 128)
    for step in range(3000):
        layout.observe({f"user={'regular' if step % 10 == 0 and step > 999 else step}": 1.0}, {})
        assert len(layout.context.tokens) <= MAX_VALUES
    assert layout.names() == ["bias", "context.user=regular"]
    assert [notice.code for notice in layout.notices()] == ["feature_has_many_values"]
