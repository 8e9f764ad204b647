"""Whatever the model, each caller in a batch gets what it would have got alone."""

import numpy as np
import pytest

from tests.server import models
from tierwise_server.batching.slices import MAX_RUN_BYTES, MAX_RUN_ROWS
from tierwise_server.runtime.model import CannotRun, Model
from tierwise_server.task import Task
from tierwise_steps.errors import ModelError, RequestError


class CountingModel(Model):
    runs = 0

    def run(self, inputs, outputs):
        self.runs += 1
        return super().run(inputs, outputs)


@pytest.fixture
def load(tmp_path):
    def load(graph):
        model = CountingModel(models.save(tmp_path, graph))
        return model, Task("task", model, ["y"])

    return load


def floats(*queries):
    return [{"x": np.array(values, np.float32)} for values in queries]


def answers(task, queries):
    return [outcome["y"].tolist() for outcome in task.answer(queries)]


@pytest.mark.parametrize("axis", ["n", "?"])
def test_queries_of_any_number_of_rows_take_one_run(load, axis):
    model, task = load(f"(float[{axis},2] x) => (float[{axis},2] y) {{ y = Add(x, x) }}")
    queries = floats([[1, 2]], [[3, 4], [5, 6]], [[7, 8]])
    task.answer(queries)  # the rehearsal
    model.runs = 0
    assert answers(task, queries) == [[[2, 4]], [[6, 8], [10, 12]], [[14, 16]]]
    assert model.runs == 1


NOT_ROW_BY_ROW = {
    "a scalar": "(float y) { y = ReduceSum<keepdims=0>(x) }",
    "a sum over the batch": "(float[1,2] y) <int64[1] a = {0}> { y = ReduceSum(x, a) }",
    "time first": "(float[2,n] y) { y = Transpose(x) }",
    "centred": "(float[n,2] y) { m = ReduceMean<axes=[0]>(x) y = Sub(x, m) }",
    "scaled by the maximum": "(float[n,2] y) { m = ReduceMax(x) y = Div(x, m) }",
    "a sequence": "(float[n,2] y) <int64 a = {0}> { y = CumSum(x, a) }",
    "pairwise": "(float[n,n] y) { t = Transpose(x) y = MatMul(x, t) }",
    "flattened": "(float[m] y) <int64[1] s = {-1}> { y = Reshape(x, s) }",
    # Every made-up row passes this filter, so only looking at the operators can tell.
    "filtered": """(float[m,2] y) <float limit = {5}> {
        top = ReduceMax<axes=[1], keepdims=0>(x) keep = Less(top, limit) y = Compress<axis=0>(x, keep) }""",
    "dynamically quantised": "(float[n,2] y) { q, s, z = DynamicQuantizeLinear(x) y = DequantizeLinear(q, s, z) }",
}


@pytest.mark.parametrize("graph", NOT_ROW_BY_ROW.values(), ids=NOT_ROW_BY_ROW)
def test_a_model_that_mixes_rows_is_never_batched(load, graph):
    model, task = load(f"(float[n,2] x) => {graph}")
    queries = floats([[1, 2]], [[300, 4000]])
    assert answers(task, queries) == [model.run(query, ["y"])["y"].tolist() for query in queries]
    assert not task.batches


def test_queries_of_different_widths_share_a_window(load):
    _, task = load("(float[n,w] x) => (float[n,w] y) { y = Neg(x) }")
    assert answers(task, floats([[1]], [[2, 3]], [[4]], [[5, 6]])) == [[[-1]], [[-2, -3]], [[-4]], [[-5, -6]]]
    assert task.batches


def test_a_fixed_batch_is_filled_up_and_split(load):
    _, task = load("(float[4,1] x) => (float[4,1] y) { y = Neg(x) }")
    task.check_shape("x", [1, 1])
    assert answers(task, floats([[1]])) == [[[-1]]]
    assert answers(task, floats([[1], [2], [3]], [[4], [5]])) == [[[-1], [-2], [-3]], [[-4], [-5]]]
    with pytest.raises(RequestError, match=r"\[4, 2\] does not fit the model's \[4, 1\]"):
        task.check_shape("x", [4, 2])


def test_a_fixed_first_axis_that_is_no_batch_is_not_filled_up(load):
    _, task = load("(float[2,1] x) => (float[2,1] y) { y = Softmax<axis=0>(x) }")
    short, whole = task.answer(floats([[1]], [[3], [3]]))
    assert isinstance(short, RequestError)
    assert whole["y"].tolist() == [[0.5], [0.5]]


def test_a_batch_size_of_one_runs_each_alone(load):
    model, task = load("(float[1,1] x) => (float[1,1] y) { y = Neg(x) }")
    assert answers(task, floats([[1]], [[2]])) == [[[-1]], [[-2]]]
    assert model.runs == 2


def test_a_batch_size_of_one_takes_a_query_of_several_rows(load):
    _, task = load("(float[1,1] x) => (float[1,1] y) { y = Neg(x) }")
    task.check_shape("x", [3, 1])
    assert answers(task, floats([[1], [2], [3]])) == [[[-1], [-2], [-3]]]


def test_rows_too_large_to_share_a_run_are_not_taken_for_independent(load):
    _, task = load("(float[n,w] x) => (float[n,w] y) { y = Softmax<axis=0>(x) }")
    (answer,) = task.answer([{"x": np.zeros((2, MAX_RUN_BYTES // 4), np.float32)}])
    assert (answer["y"] == 0.5).all()


def test_values_that_break_a_run_fail_only_their_caller(load):
    model, task = load(models.LOOKUP)
    outcomes = task.answer([{"x": np.array([99 if caller == 20 else caller % 3])} for caller in range(64)])
    assert "cannot run on this input" in str(outcomes.pop(20))
    assert [outcome["y"][0] for outcome in outcomes] == [10 + caller % 3 for caller in range(64) if caller != 20]
    assert model.runs < 20


def test_a_shape_that_the_model_cannot_take_does_not_end_batching(load):
    _, task = load("(float[n,w] x) => (float[n,1] y) <float[2,1] m = {1, 1}> { y = MatMul(x, m) }")
    outcomes = task.answer(floats([[1]], [[1]], [[1, 2]], [[3, 4]]))
    assert [type(outcome) for outcome in outcomes] == [CannotRun, CannotRun, dict, dict]
    assert task.batches


def test_inputs_with_different_rows_are_not_stacked(load):
    _, task = load("(float[n] x, float[m] z) => (float[k] y) { y = Add(x, z) }")
    pairs = [([1, 2], [10]), ([3], [20, 30])]
    queries = [{"x": np.float32(x), "z": np.float32(z)} for x, z in pairs]
    assert answers(task, queries) == [[11, 12], [23, 33]]


def test_a_huge_query_runs_in_slices(load):
    model, task = load(models.DOUBLE)
    values = np.arange(6 * MAX_RUN_ROWS).reshape(-1, 2)
    task.answer(floats(values))
    model.runs = 0
    assert answers(task, floats(values)) == [(2 * values).tolist()]
    assert model.runs == 3


def test_a_task_cannot_name_an_output_that_the_model_lacks(load):
    model, _ = load(models.DOUBLE)
    with pytest.raises(ModelError, match=r"'detect' needs the outputs \['boxes'\].*\['y', 'negated'\]"):
        Task("detect", model, ["boxes"])
