"""Whatever a web server, CDN or store may answer."""

import gzip
import zlib

import pytest

from tests.fetch.models import as_served, export, lone, tar
from tests.fetch.origin import answer, digest
from tierwise_server.fetch.main import main
from tierwise_server.fetch.transport import retry

PAGE = b"<!DOCTYPE html>\n<title>Sign in</title>"
MODEL = {"model.onnx": lone()}
DATE = "Mon, 01 Jan 2001 00:00:00 GMT"


@pytest.fixture
def get(pod, origin):
    """Fetches a model from a server that gives these answers first, and behaves from then on."""

    def get(*answers, flags=(), path="/net.onnx"):
        origin.files[path], origin.scripts[path] = lone(), list(answers)
        return pod(f"{origin.url}{path}", *flags)

    return get


@pytest.fixture
def waits(monkeypatch):
    monkeypatch.setattr(retry, "sleep", (waits := []).append)
    return waits


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (PAGE, "is an HTML page, not a model; use the address of the raw file"),
        (b"\xef\xbb\xbf\n\n<!-- portal -->\n<HTML lang=en>", "is an HTML page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", "is a Git LFS pointer"),
        (b'{"error": "token expired"}', "is JSON, not an ONNX model"),
        (b"<?xml version='1.0'?><ListBucketResult/>", "is XML"),
        (lone()[:-100], "is cut short"),
        (gzip.compress(lone()), "is compressed, but not as an archive"),
        (b"", "is empty"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
@pytest.mark.parametrize("flags", [[], [f"--sha256={digest(lone())}"]], ids=["", "hashed"])
def test_what_is_no_model_is_named_and_not_kept(get, cached, body, message, flags):
    assert message in get(answer(200, body), flags=cached + flags).error
    assert get(flags=cached + flags).files == MODEL


def test_check_recognises_a_page(origin, capsys):
    origin.scripts["/m"] = [answer(200, PAGE)]
    assert main([f"--uri={origin.url}/m", "--check"]) == 1
    assert "is an HTML page" in capsys.readouterr().err


def test_other_runtimes_may_have_models_in_json(pod, origin):
    origin.files["/booster.json"] = b'{"learner": {}}'
    assert pod(f"{origin.url}/booster.json", output="model.json").files == {"model.json": b'{"learner": {}}'}


@pytest.mark.parametrize(
    "busy",
    [
        answer(429, Retry_After=25),
        answer(503, Retry_After="Mon, 01 Jan 2001 00:00:25 GMT", Date=DATE),
        answer(403, Retry_After=25),
        answer(202, Retry_After=25),
    ],
    ids=["429", "date", "403", "202"],
)
def test_retry_after_is_obeyed(get, waits, busy):
    assert get(*[busy] * 5).files == MODEL
    assert waits == [25] * 5


@pytest.mark.parametrize(
    ("status", "headers"),
    [
        (429, {"RateLimit": '"resolvers";r=0;t=25', "RateLimit_Policy": '"fixed window";"resolvers";q=3000;w=300'}),
        (429, {"RateLimit": '"day";r=900;t=80000, "second";r=0;t=1, "minute"; r=0; t=25'}),
        (429, {"RateLimit": '"api";r=3;t=25'}),
        (429, {"RateLimit": "limit=100, remaining=0, reset=25"}),
        (429, {"RateLimit_Reset": 25}),
        (429, {"RateLimit": '"api";r=0;t=99', "Retry_After": 25}),
        (429, {"X_Rate_Limit_Reset": 1_000_000_025_000, "Date": "Sun, 09 Sep 2001 01:46:40 GMT"}),
        (403, {"X_RateLimit_Remaining": 0, "X_RateLimit_Reset": 1_000_000_025, "Date": "09 Sep 2001 01:46:40 GMT"}),
    ],
)
def test_rate_limit_headers_are_obeyed(get, waits, status, headers):
    assert get(*[answer(status, **headers)] * 5).files == MODEL
    assert waits == [25] * 5


def test_a_quota_that_is_not_used_up_is_no_reason_to_wait(get, waits):
    assert get(answer(500, RateLimit='"api";r=499;t=200')).files == MODEL
    assert "HTTP 403" in get(answer(403, X_RateLimit_Remaining=59, X_RateLimit_Reset=200)).error
    assert not any(waits)


def test_retry_after_has_a_limit(get, waits):
    assert "asks for a wait of 3600 s; the limit is 300 s" in get(answer(429, Retry_After=3600)).error
    assert "the limit is 300 s" in get(*[answer(429, Retry_After=100)] * 4).error
    assert waits == [100] * 3


@pytest.mark.parametrize(
    "first",
    [
        b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + answer(200, lone()),
        answer(203, lone()),
        answer(200, lone(), Content_Length=None),
        answer(200, b"%x\r\n%b\r\n0\r\n\r\n" % (len(lone()), lone()), Content_Length=None, Transfer_Encoding="chunked"),
        answer(206, lone(), Content_Range=f"bytes 0-{len(lone()) - 1}/{len(lone())}"),
        answer(200, gzip.compress(lone()), Content_Encoding="gzip"),
        answer(200, gzip.compress(lone()[:9]) + gzip.compress(lone()[9:]), Content_Encoding="x-gzip"),
        answer(200, zlib.compress(lone()), Content_Encoding="deflate"),
        answer(200, lone(), Content_Encoding="aws-chunked"),
        answer(200, lone(), Content_Type="text/html"),
    ],
    ids=range(10),
)
def test_an_unusual_but_whole_answer_is_taken(get, origin, first):
    assert get(first, flags=[f"--sha256={digest(lone())}"]).files == MODEL
    assert len(origin.requests) == 1


@pytest.mark.parametrize(
    "first",
    [
        answer(429, Retry_After="soon"),
        answer(502, PAGE),
        answer(200, Content_Length=1000),
        answer(200, b"ffff\r\n" + lone()[:2000], Content_Length=None, Transfer_Encoding="chunked"),
        answer(206, lone()[5:], Content_Range=f"bytes 5-{len(lone()) - 1}/{len(lone())}"),
        answer(308, Location="/net.onnx?again"),
        b"not HTTP\r\n",
        b"",
    ],
    ids=range(8),
)
def test_a_bad_first_answer_is_overcome(get, first):
    assert get(first).files == MODEL


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([answer(204)], "HTTP 204"),
        ([answer(304)], "HTTP 304"),
        ([answer(302, Location="/net.onnx")] * 9, "in a circle"),
        ([answer(301, X_Amz_Bucket_Region="eu-west-3")], "the bucket needs AWS_REGION=eu-west-3"),
        ([answer(200, b"\x1b\x00", Content_Encoding="br")], "Content-Encoding: br"),
        ([answer(200, gzip.compress(lone())[:-9], Content_Encoding="gzip")], "is cut short"),
    ],
    ids=range(6),
)
def test_an_answer_without_a_model_is_explained(get, answers, message):
    assert message in get(*answers).error


def test_a_tar_gz_that_is_labelled_as_encoded_keeps_its_hash(get):
    archive = tar(export())
    for body in (archive, gzip.compress(archive)):
        result = get(answer(200, body, Content_Encoding="gzip"), path="/model.tar.gz")
        assert (result.files, result.report["sha256"]) == (as_served(export()), digest(archive))


def test_ranges_may_be_short_and_say_little(get, origin):
    model = lone()
    start = answer(200, model[:2000], Content_Length=len(model), Last_Modified=DATE)
    middle = answer(206, model[2000:3000], Content_Range="bytes 2000-2999/*")
    end = answer(206, model[3000:], Content_Range=f"bytes 3000-{len(model) - 1}/{len(model)}")
    assert get(start, middle, end).files == MODEL
    assert [(r["Range"], r["If-Range"]) for r in origin.requests[1:]] == [("bytes=2000-", DATE), ("bytes=3000-", DATE)]


def test_a_page_in_the_middle_of_a_download_costs_nothing_of_it(get, origin, cached):
    start = answer(200, lone()[:2000], Content_Length=len(lone()), ETag=f'"{digest(lone())}"')
    assert "is an HTML page" in get(start, answer(200, PAGE), flags=cached).error
    assert get(flags=cached).files == MODEL
    assert origin.bytes_sent == len(lone()) - 2000


def test_a_cookie_from_a_redirect_is_sent_back(get, origin):
    assert get(answer(302, Location="/net.onnx?confirmed", Set_Cookie="visit=1")).files == MODEL
    assert origin.requests[1]["Cookie"] == "visit=1"
