"""DistilBERT, MiniLM and wav2vec2, beside their own processors. Each query is sent alone, and then all at once."""

import json
import shutil

import pytest

from tests.pretrained.serving import TASK, profile, served

pytestmark = [pytest.mark.pretrained, pytest.mark.timeout(1800)]


def data_flag(table, rows):
    table.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return f"--data={TASK}={table}"


def alone_and_batched(library, queries, scratch):
    """Pairs of a query and an answer."""
    with served(library, scratch, window="500ms") as fleet:
        answers = [*map(fleet.ask, queries), *fleet.ask_together(queries)]
    return zip(queries * 2, answers, strict=True)


def test_distilbert_gives_the_scores_of_its_pipeline(folder, reference, tmp_path):
    expected = reference("distilbert")
    rows = [{"text": text, "label": answer["labels"][0]} for text, answer in expected.items() if text.strip()]
    library = profile("Classification", folder / "distilbert", data_flag(tmp_path / "texts.jsonl", rows))
    assert library["spec"]["models"][0]["accuracy"] == {TASK: 1}
    for text, answer in alone_and_batched(library, list(expected), tmp_path):
        assert list(answer["labels"]) == expected[text]["labels"], text
        assert list(answer["scores"]) == pytest.approx(expected[text]["scores"], rel=1e-3), text


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("minilm-sentence-transformers", {}),
        # Xenova's files allow 512 tokens, and do not tell that Sentence Transformers cuts a text at 256.
        ("minilm", {"preprocess": [{"tokenize": {"maxLength": 256}}]}),
    ],
    ids=["its-authors-files", "xenovas-files"],
)
def test_minilm_gives_the_embeddings_of_sentence_transformers(name, fields, folder, reference, tmp_path):
    expected = reference("minilm")
    rows = [{"text": text} for text in expected if text.strip()]
    library = profile("Embedding", folder / name, data_flag(tmp_path / "texts.jsonl", rows), **fields)
    for text, answer in alone_and_batched(library, list(expected), tmp_path):
        assert list(answer["embedding"]) == pytest.approx(expected[text]["embedding"], abs=1e-5), text


def test_wav2vec2_gives_the_transcripts_of_its_processor(folder, reference, tmp_path):
    expected = reference("wav2vec2")
    sounds = shutil.copytree(folder / "sounds", tmp_path / "sounds")
    rows = [{"file_name": name, "text": answer["text"][0]} for name, answer in expected.items()]
    library = profile("Transcription", folder / "wav2vec2", data_flag(sounds / "metadata.jsonl", rows))
    assert library["spec"]["models"][0]["accuracy"] == {TASK: 1}
    for sound, answer in alone_and_batched(library, [sounds / name for name in expected], tmp_path):
        assert list(answer["text"]) == expected[sound.name]["text"] != [""], sound.name
